"""A mean needs no poverty line, and a yes-or-no outcome works in every estimator."""

import numpy as np
import pytest

import sae_core as sae
from tests.examples import run_here, warned, write_config

FORMULA = "poor ~ assets + hh_size"
MODELS = {
    "direct": {"y": "poor"},
    "horvitz_thompson": {"y": "poor"},
    "synthetic": {"y": "poor", "by": "education"},
    "broad_area_ratio": {"y": "poor", "broad_area": "region"},
    "composite": {"y": "poor", "by": "education", "rule": "mse"},
    "reallocate_weights": {"y": "poor", "controls": "~ hh_size"},
    "fh": {"y": "poor", "fixed": "Mean ~ assets", "mse": True},
    "regression_synthetic": {"y": "poor", "fixed": "Mean ~ assets", "weighting": "none"},
    "eblup_bhf": {"formula": FORMULA},
    "ebp": {"fixed": FORMULA, "transformation": "no"},
    "ell": {"fixed": FORMULA, "transformation": "no"},
}


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.3, 0.7])
@pytest.mark.parametrize("kind", MODELS)
def test_the_mean_of_a_yes_or_no_outcome_is_its_share(survey, tmp_path, kind, rate):
    survey["poor"] = survey.income < survey.income.quantile(rate)
    survey.astype({"poor": int}).to_csv(tmp_path / "survey.csv", index=False)
    model = {"kind": kind, "fixed": None, "threshold": None} | MODELS[kind]
    release = run_here(write_config(tmp_path, survey={"path": "survey.csv"}, model=model))
    assert release.publication.headline in ("Mean", "FH", "Estimate")
    own = release.estimates.query(
        "estimator == @kind and indicator == @release.publication.headline"
    )
    assert own.estimate.mean() == pytest.approx(
        rate, abs=0.3 if kind == "horvitz_thompson" else 0.08
    )
    assert kind == "horvitz_thompson" or own.estimate.between(0, 1).all()
    assert "Head_Count" not in set(release.estimates.indicator)
    assert warned(release, "does not suit") == (kind in ("ebp", "ell"))


def test_m_quantile_names_a_yes_or_no_outcome_as_the_cause_of_its_failure(survey, census):
    survey["poor"] = survey.income < survey.income.quantile(0.7)
    with pytest.raises(sae.FitError, match="outcome is 0 or 1"):
        sae.m_quantile(FORMULA, census, "district", survey, "district", transformation="no")


def test_poverty_indicators_of_a_yes_or_no_outcome_are_empty(survey):
    result = sae.direct("rich", survey.assign(rich=survey.income > 8000), "district")
    assert result.estimates.Head_Count.isna().all()
    assert result.threshold is None
    assert warned(result, "no poverty line")


def test_a_mostly_zero_outcome_has_a_mean(survey, census):
    survey["income"] = survey.income.where(survey.income > survey.income.quantile(0.7), 0)
    tables = "income", survey, "district"
    means = survey.groupby("district").income.mean()
    assert np.allclose(sae.direct(*tables, indicators=["Mean"]).estimates.Mean, means)
    synthetic = sae.synthetic(*tables, census, "district", indicators=["Total"])
    assert np.allclose(
        synthetic.estimates.Total, survey.income.mean() * census.groupby("district").size()
    )
    with pytest.raises(sae.OptionError, match="such as Mean"):
        sae.direct(*tables)
