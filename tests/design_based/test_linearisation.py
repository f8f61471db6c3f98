"""Scores are the derivatives of their estimates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sae_core.data.survey_design import SurveyDesign
from sae_core.design_based.linearisation import LogitLimits, gini_scores
from sae_core.design_based.survey import Survey, SurveySpec
from sae_core.indicators.catalogue import select
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import NO_LINE

Y = np.array([7.0, 2, 11, 4, 20])
WEIGHTS = np.array([1.0, 3, 2, 5, 1.5])


def small_survey():
    spec = SurveySpec(
        table=pd.DataFrame({"y": Y, "w": WEIGHTS, "area": 1}),
        outcome="y",
        domains="area",
        design=SurveyDesign(weights="w"),
        threshold=NO_LINE,
        measures=Measures(select("Mean")),
        na_rm=False,
    )
    return Survey.of(spec)


def gini(weights):
    return weights @ np.abs(Y[:, None] - Y) @ weights / (2 * weights.sum() * (weights @ Y))


def derivatives(function, step=1e-6):
    """By the logarithm of each row's weight."""
    nudges = step * np.diag(WEIGHTS)
    return [(function(WEIGHTS + x) - function(WEIGHTS - x)) / (2 * step) for x in nudges]


def test_scores_of_the_mean():
    _, scores = small_survey().mean_scores(Y)
    assert scores == pytest.approx(derivatives(lambda weights: np.average(Y, weights=weights)))


def test_scores_of_the_gini_coefficient():
    scores = gini_scores(small_survey(), np.array([gini(WEIGHTS)]))
    assert scores == pytest.approx(derivatives(gini))


def test_logit_limits_and_none_at_a_rate_of_zero():
    limits = LogitLimits(
        rates=pd.DataFrame({"rate": [0.5, 0]}),
        variances=pd.DataFrame({"rate": [0.01, 0]}),
        freedom=np.array([10, 10]),
    )
    lower, upper = limits(0.9)
    odds = np.exp(stats.t.ppf(0.95, 10) * 0.1 / 0.25)
    assert [lower.rate[0], upper.rate[0]] == pytest.approx([1 / (1 + odds), odds / (1 + odds)])
    assert np.isnan(upper.rate[1])
