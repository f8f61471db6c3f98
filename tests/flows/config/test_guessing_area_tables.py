"""What `sae init` makes of tables with a row per area."""

import tomllib

import numpy as np
import pytest

import sae_core as sae
from tests.examples import model_rows, run_here
from tests.flows.config.guessing_examples import (
    area_tables,
    country,
    guessed,
    problems_of,
    without_names,
    written,
)

pytestmark = pytest.mark.filterwarnings("ignore::sae_core.errors.SaeWarning")


def model_of(template):
    return tomllib.loads(template.text())["model"]


@pytest.mark.parametrize("needs_steps", [False, True])
def test_two_area_tables_give_the_estimates_of_fay_herriot(tmp_path, needs_steps):
    direct, covariates = area_tables()
    other = direct[["mean"]].assign(code=direct.district, se=direct.variance**0.5)
    template = guessed(tmp_path, other if needs_steps else direct, covariates)
    assert set(tomllib.loads(template.text())) == {"name", "output", "seed", "model", "report"}
    table = sae.combine_data(covariates, "district", direct)
    expected = sae.fh("mean ~ lights + schooled", "variance", table, "district")
    estimates = model_rows(run_here(written(tmp_path, template))).estimate
    np.testing.assert_allclose(estimates, expected.estimates.FH)


@pytest.mark.parametrize(
    ("name", "precision", "variance"),
    [
        ("se", lambda x: x.variance**0.5, "se^2"),
        ("erro padrão", lambda x: x.variance**0.5, "`erro padrão`^2"),
        ("cv", lambda x: x.variance**0.5 / x["mean"], "(cv * mean)^2"),
        ("cv", lambda x: 100 * x.variance**0.5 / x["mean"], "(cv * mean / 100)^2"),
        ("v3", lambda x: x.variance**0.5, "v3^2"),
    ],
)
def test_another_measure_of_precision_is_turned_into_a_variance(
    tmp_path, name, precision, variance
):
    direct, covariates = area_tables()
    direct = direct.assign(**{name: precision}).drop(columns="variance")
    model = model_of(guessed(tmp_path, direct, covariates))
    assert model["combined_data"][1]["prepare"] == [{"derive": {model["vardir"]: variance}}]


def test_a_key_under_two_names_gets_one(tmp_path):
    direct, covariates = area_tables()
    model = model_of(guessed(tmp_path, direct.rename(columns={"district": "code"}), covariates))
    assert model["domains"] == "district"
    assert model["combined_data"][1]["prepare"] == [{"derive": {"district": "code"}}]


@pytest.mark.parametrize("seed", range(3))
def test_without_names_sizes_tell_the_estimate_from_its_variance(tmp_path, seed):
    direct, covariates, new = without_names(*area_tables(seed))
    model = model_of(guessed(tmp_path, direct, covariates))
    assert (model["domains"], model["vardir"]) == (new["district"], new["variance"])
    assert model["fixed"] == f"{new['mean']} ~ {new['lights']} + {new['schooled']}"


def test_each_estimate_keeps_the_variance_that_is_named_after_it(tmp_path):
    direct, covariates = area_tables()
    direct = direct[["district"]].assign(
        var_rent=direct.variance / 9, gain=direct["mean"], var_gain=direct.variance
    )
    model = model_of(guessed(tmp_path, direct, covariates.assign(gain=covariates.lights**2)))
    assert (model["fixed"].split()[0], model["vardir"]) == ("gain_smp", "var_gain")


def test_check_names_the_key_for_variances_that_were_not_found(tmp_path):
    direct, covariates = area_tables()
    (problem,) = problems_of(tmp_path, guessed(tmp_path, direct[["district", "mean"]], covariates))
    assert "vardir" in problem


def test_check_names_the_key_for_areas_that_do_not_match(tmp_path):
    direct, covariates = area_tables()
    template = guessed(tmp_path, direct.assign(district=direct.district + 100), covariates)
    assert "domains" in " ".join(problems_of(tmp_path, template))


def test_households_with_covariates_by_area_give_fay_herriot_from_microdata(tmp_path):
    survey, census = country()
    means = census.groupby("district", as_index=False)[["urban", "age"]].mean()
    template = guessed(tmp_path, survey, means)
    model = model_of(template)
    assert (model["kind"], model["y"], model["fixed"]) == ("fh", "income", "Mean ~ urban + age")
    assert problems_of(tmp_path, template) == []


@pytest.mark.parametrize(("effect", "sizes"), [(1, "n"), (2, "effective_size"), (0.1, None)])
def test_shares_with_sample_sizes_get_the_binomial_model(tmp_path, effect, sizes):
    direct, covariates = area_tables()
    rate = np.random.default_rng(0).uniform(0.1, 0.5, len(direct))
    direct = direct[["district", "n"]].assign(
        rate=rate, var_rate=effect * rate * (1 - rate) / (direct.n - 1)
    )
    template = guessed(tmp_path, direct, covariates)
    model = model_of(template)
    assert model.get("eff_smpsize") == sizes
    assert model.get("likelihood") == ("binomial" if sizes else None)
    assert ("n / 2" in template.text()) == (effect == 2)
    assert problems_of(tmp_path, template) == []


def test_a_yes_or_no_outcome_with_covariates_by_area_gets_the_binomial_model(tmp_path):
    survey, census = country()
    means = census.groupby("district", as_index=False)[["urban", "age"]].mean()
    survey["poor"] = (survey.income < survey.income.median()).astype(int)
    template = guessed(tmp_path, survey, means, outcome="poor")
    model = model_of(template)
    assert (model["method"], model["likelihood"]) == ("hb", "binomial")
    assert problems_of(tmp_path, template) == []
