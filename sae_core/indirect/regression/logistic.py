"""A logistic regression of the class that each area is in."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from sae_core.arrays import FloatArray
from sae_core.data.areas import Areas
from sae_core.data.columns import Columns
from sae_core.errors import OptionError, listing, phrase, warn
from sae_core.formulas.terms import parse_formula
from sae_core.indicators.facts import SHARE
from sae_core.indirect.regression.generalised import fit_generalised
from sae_core.indirect.regression.results import LogisticResult
from sae_core.options import is_number
from sae_core.results import Level
from sae_core.stages import keeps_warnings

NOTES = (
    phrase("No MSE exists; `variance` and the limits measure the fitted curve only."),
    phrase(
        "The deviance test is not valid for 0/1 data. The classification rates are in-sample, so optimistic."
    ),
)


@keeps_warnings
def logistic_regression(
    fixed: str,
    combined_data: pd.DataFrame,
    domains: Columns | None = None,
    cutoff: float | None = None,
) -> LogisticResult:
    """The chance that an area is in a class. It is not a share of the area's people.

    Args:
        fixed: The model; its response is 0 or 1 for each sampled area.
        combined_data: A row per area.
        domains: Its column of labels.
        cutoff: The chance from which an area is classed 1. The default misclassifies the fewest.

    Returns:
        The column Probability for every area, without an MSE; each area's class, as `classes`; and
        the regression's coefficients and tests.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> areas = pd.DataFrame({"urban": [0, 0, 0, 0, 1, 1, 1, 1], "poor": [1, 1, 1, 0, 1, 0, 0, 0]})
        >>> result = sae.logistic_regression("poor ~ urban", areas, cutoff=0.5)
        >>> result.estimates["Probability"].round(2).tolist()
        [0.75, 0.75, 0.75, 0.75, 0.25, 0.25, 0.25, 0.25]
        >>> result.classes.tolist()
        [1, 1, 1, 1, 0, 0, 0, 0]
    """
    areas = Areas.of(parse_formula(fixed, response=True), combined_data, domains)
    y = areas.y
    index = areas.labels.values
    areas.refuse(
        ~np.isin(y, (0, 1)) | (np.ptp(y) == 0),
        "the response is not 0 or 1, or never varies,",
        "Correct it.",
    )
    fit = fit_generalised(areas, "binomial")
    links = areas.x_all @ fit.beta
    chances = expit(links)
    sampled_chances = chances[areas.sampled]
    if (certain := np.minimum(sampled_chances, 1 - sampled_chances) < 1e-8).any():
        warn(
            f"The covariates separate the classes: the fitted chance is 0 or 1 in "
            f"{listing(index[areas.sampled][certain])}, and the standard errors mean nothing."
        )

    if cutoff is None:
        cutoff = best_cutoff(sampled_chances, y)
    elif not is_number(cutoff) or not 0 <= cutoff <= 1:
        raise OptionError(f"cutoff must lie between 0 and 1, not {cutoff!r}.")
    classes = (chances >= cutoff).astype(int)
    classed = classes[areas.sampled]
    classification = {
        "cutoff": cutoff,
        "misclassification": float(np.mean(classed != y)),
        "sensitivity": float(classed[y == 1].mean()),
        "specificity": float(1 - classed[y == 0].mean()),
    }

    def table(values: FloatArray) -> pd.DataFrame:
        return pd.DataFrame({"Probability": values}, index)

    return LogisticResult(
        estimator="logistic_regression",
        levels=(Level(name=areas.labels.column, estimates=table(chances)),),
        fit=replace(fit, statistics={**fit.statistics, **classification}),
        notes=NOTES,
        column_facts={"Probability": SHARE},
        labels=areas.labels,
        variance=table((chances * (1 - chances)) ** 2 * fit.link_variances),
        classes=pd.Series(classes, index),
        confusion=pd.crosstab(
            pd.Series(y.astype(int), name="observed"), pd.Series(classed, name="classed")
        ),
        limits=partial(_logit_limits, table(links), fit.link_variances),
    )


def best_cutoff(chances: FloatArray, y: FloatArray) -> float:
    """The fitted chance that misclassifies the fewest areas; the highest, if several do."""
    values, places = np.unique(chances, return_inverse=True)
    # Lowering the cutoff past an area mends one error if its class is 1, and makes one if it is 0.
    gains = np.cumsum(np.bincount(places, 2 * y - 1)[::-1])
    return float(values[::-1][gains.argmax()])


def _logit_limits(
    links: pd.DataFrame, variances: FloatArray, confidence: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    margin = ndtri(0.5 + confidence / 2) * np.sqrt(variances)[:, None]
    return expit(links - margin), expit(links + margin)
