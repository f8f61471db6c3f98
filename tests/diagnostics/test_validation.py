"""Under the model, the reported precision is true; and this check can tell when it is not."""

from dataclasses import replace

import numpy as np
import pytest

import sae_core as sae
from sae_core.registry import names_where
from sae_core.simulation.surveys import Surveys
from sae_core.unit_level.nested_error.bootstrap import Refitting
from tests.speed.survey_and_areas import lattice

pytestmark = pytest.mark.slow

FORMULA = "income ~ assets + hh_size + education"


@pytest.fixture(scope="module")
def country():
    return sae.synthetic_country(sizes=[150] * 150)


def under_the_model(country, replicates, **options):
    survey, census = country.tables()
    options = {"estimators": ["ebp"], "model": {"transformation": "log", "B": 100}} | options
    return sae.validate(
        FORMULA,
        census,
        "district",
        survey,
        "district",
        threshold=9000,
        replicates=replicates,
        **options,
    )


def is_honest(table):
    return bool(
        table.mse_ratio.between(0.9, 1.1).all() and table.coverage.between(0.93, 0.97).all()
    )


def test_ebp_is_honest_in_sampled_and_unsampled_domains(country):
    table = under_the_model(country, 80)
    assert len(table) == 6
    assert is_honest(table), table


@pytest.mark.parametrize(("factor", "low", "high"), [(0, 0, 0.5), (2, 1.5, np.inf)])
def test_a_bootstrap_that_drops_or_doubles_the_area_effect_is_caught(
    country, monkeypatch, factor, low, high
):
    honest = Refitting.of

    def faulty(spec, data, **options):
        found = honest(spec, data, **options)
        truth = found.surveys.truth
        truth = replace(truth, areas=replace(truth.areas, variance=factor * truth.areas.variance))
        return replace(found, surveys=Surveys.of(truth, data.sample_households()))

    monkeypatch.setattr(Refitting, "of", faulty)
    table = under_the_model(country, 10)
    assert not is_honest(table)
    assert low < table.query("domains == 'unsampled'").mse_ratio.mean() < high


def test_fay_herriot_is_honest():
    areas = lattice(20)[0].assign(mean=lambda t: t["mean"].where(t.index % 4 > 0))
    table = sae.validate_fh(sae.fh("mean ~ urban + assets", "var_mean", areas, "district"), 300)
    assert len(table) == 2
    assert is_honest(table), table


def test_m_quantile_mse_is_of_the_right_size():
    table = under_the_model(
        sae.synthetic_country(sizes=[100] * 50), 24, estimators=["m_quantile"], model={"B": 10}
    )
    assert table.mse_ratio.between(0.6, 1.6).all(), table


def test_repeated_cluster_samples_judge_every_estimator():
    census = sae.synthetic_country(sizes=[400] * 20).population()
    design = {"design": "sample", "psu": "village", "psus": 3, "households": 8, "replicates": 3}
    table = sae.validate(
        FORMULA,
        census,
        "district",
        estimators=names_where(lambda x: x.setup and not x.has_families),
        model={"B": 3},
        **design,
    )
    rmse = table.query("indicator == 'Mean'").set_index("estimator").rmse
    assert set(rmse.index) == set(names_where(lambda x: x.setup and not x.has_families))
    assert rmse["ebp"] < rmse["direct"] < rmse["synthetic"]


def test_left_out_areas_are_predicted_as_unsampled(country):
    options = {"design": "leave_out", "weights": "weight", "replicates": 4, "estimators": ["ebp"]}
    table = sae.validate(FORMULA, smp_data=country.tables()[0], smp_domains="district", **options)
    assert set(table.domains) == {"unsampled"}
    assert table.mse_ratio.between(0.7, 1.4).all(), table
