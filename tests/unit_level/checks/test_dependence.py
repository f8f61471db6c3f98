"""Rows that are not independent households make the MSE too small, and the user is told."""

import numpy as np
import pandas as pd

from sae_core.unit_level.checks.dependence import rows_sharing_an_income
from tests.examples import ebp, warned


def test_each_of_three_persons_shares_an_income_with_two():
    assert rows_sharing_an_income(np.arange(40.0).repeat(3), np.arange(4).repeat(30)) == 2


def test_distinct_incomes_and_income_classes_are_not_shared():
    domains = np.arange(4).repeat(30)
    assert rows_sharing_an_income(np.arange(120.0), domains) == 0
    assert rows_sharing_an_income(np.arange(12.0).repeat(10), domains) == 0


def test_clusters_are_warned_of_until_they_are_modelled(survey, census):
    rng = np.random.default_rng(1)
    survey["income"] *= rng.lognormal(0, 0.2, 999)[pd.factorize(survey.village)[0]]
    assert warned(ebp(survey, census, psu="village"), "MSE is too small.*clusters")
    assert not warned(
        ebp(survey, census, psu="village", pop_subdomains="village", smp_subdomains="village"),
        "too small",
    )
    arbitrary = ebp(
        survey.assign(village=rng.integers(200, size=len(survey))), census, psu="village"
    )
    assert not warned(arbitrary, "too small")
    assert any("cannot use the survey's strata and PSUs" in note for note in arbitrary.notes)


def test_one_psu_in_each_domain_is_warned_of(survey, census):
    first = survey[survey.village == survey.groupby("district").village.transform("first")]
    assert warned(ebp(first, census, psu="village"), "Each domain has one PSU")
    assert not warned(ebp(survey, census, psu="district"), "PSU")


def test_persons_who_share_an_income_are_told_from_rounded_incomes(survey, census):
    persons = survey.loc[survey.index.repeat(survey.hh_size)].sample(frac=1, random_state=1)
    assert warned(ebp(persons, census), "persons of a household share one")
    assert not warned(ebp(survey.assign(income=survey.income.round(-2)), census), "share one")
