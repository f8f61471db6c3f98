"""`where` on a survey picks a subpopulation: the PSUs that it empties stay in the design."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from tests.examples import assert_same
from tests.preparation.tables import prepared


@pytest.fixture
def households():
    """Two strata of four PSUs. Only some PSUs have farms: one, in the second stratum."""
    psu = np.repeat(np.arange(8), 3)
    return pd.DataFrame(
        {
            "district": "A",
            "stratum": psu // 4,
            "psu": psu,
            "hh": np.arange(24),
            "weight": 10.0 + psu,
            "farm": np.isin(psu, [0, 1, 5]) & (np.arange(24) != 1),
            "income": np.random.default_rng(3).lognormal(5, 1, 24),
        }
    )


def variance_of_mean(rows, inside, clusters):
    """The textbook's: a score of 0 for each row outside, and m / (m - 1) in each stratum."""
    weights = rows.weight * inside
    scores = weights * (rows.income - np.average(rows.income, weights=weights)) / weights.sum()
    totals = scores.groupby([rows.stratum, rows[clusters]]).sum().groupby("stratum")
    return (totals.var() * totals.size()).sum()


def direct_variance(table, **design):
    result = sae.direct(
        "income",
        table,
        "district",
        "weight",
        threshold=1,
        var=True,
        var_type="taylor",
        indicators=["Mean"],
        **design,
    )
    return result.tidy().mse.item()


@pytest.mark.parametrize("psu", ["psu", None])
def test_variance_is_that_of_a_subpopulation(households, psu):
    farms, _ = prepared(households, {"where": "farm"})
    expected = variance_of_mean(households, households.farm, psu or "hh")
    assert direct_variance(farms, strata="stratum", psu=psu) == pytest.approx(expected)


@pytest.mark.parametrize("psu", ["cluster", None])
def test_the_design_may_be_made_by_later_steps(households, psu):
    persons = pd.concat([households.assign(visitor=1, income="n/a"), households.assign(visitor=0)])
    persons = persons[["hh", "psu", "farm", "visitor", "income"]].reset_index(drop=True)
    persons.loc[len(persons)] = [None, None, False, 1, "Total"]
    farms, warnings = prepared(
        persons,
        {"where": "visitor == 0 & farm"},
        {"collapse": "hh", "columns": {"income": "sum(income)", "cluster": "first(psu)"}},
        {"join": households, "on": "hh", "columns": ["district", "weight"]},
        {"derive": {"stratum": "cluster %/% 4"}},
    )
    assert not warnings
    expected = variance_of_mean(households, households.farm, "psu" if psu else "hh")
    assert direct_variance(farms, strata="stratum", psu=psu) == pytest.approx(expected)


def test_two_calls_remember_both_conditions(households):
    farms, _ = prepared(prepared(households, {"where": "psu != 2"})[0], {"where": "farm"})
    expected = variance_of_mean(households, households.farm, "psu")
    assert direct_variance(farms, strata="stratum", psu="psu") == pytest.approx(expected)


def test_the_bootstrap_draws_the_empty_psus_too(households):
    def bootstrap(table):
        return sae.direct(
            "income",
            table,
            "district",
            "weight",
            threshold=1,
            var=True,
            var_type="bootstrap",
            B=20,
            strata="stratum",
            psu="psu",
            na_rm=True,
        )

    blanked = households.assign(income=households.income.where(households.farm))
    assert_same(bootstrap(prepared(households, {"where": "farm"})[0]), bootstrap(blanked))


def test_a_design_column_from_elsewhere_is_warned_of(households):
    farms, _ = prepared(households, {"where": "farm"})
    with pytest.warns(sae.SaeWarning, match="have no 'village', so their PSUs are lost"):
        direct_variance(farms.assign(village=farms.psu), psu="village")


def test_a_saved_table_holds_no_row_that_was_left_out(households, tmp_path):
    prepared(households, {"where": "farm"})[0].to_parquet(tmp_path / "farms.parquet")
    assert pd.read_parquet(tmp_path / "farms.parquet").attrs["left_out"] == {"rows": 16, "kept": 8}
