"""The table of estimates.csv: a model's estimates beside the direct ones, less what is withheld."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.design_based.result import DirectResult
from sae_core.errors import OptionError, counted, warn
from sae_core.indicators.catalogue import facts_by_name
from sae_core.report.methods import method_of, own_direct_column
from sae_core.results import Result, labels_of

WITHHELD = "withheld"
FIGURES = ["estimate", "mse", "cv", "lower", "upper"]
KEYS = ["level", "domain", "indicator", "estimator"]


def estimate_table(
    result: Result, direct: Sequence[Result], cutoffs: tuple[float, float]
) -> pd.DataFrame:
    """The long table of a model's result, followed by the `direct` estimates of its levels."""
    own_direct = own_direct_column(result)
    # A model's own direct estimates are the ones that it was fitted to, and so are preferred. But
    # without an MSE they have no variances, which the survey's have.
    if own_direct is not None and result.mse is not None:
        direct = ()
    beside = [_aligned(estimates, result) for estimates in direct]
    own = result.tidy(cutoffs)
    if beside and own_direct is not None:
        own = own[own["indicator"] != own_direct]
    table = pd.concat([own, *(x.tidy(cutoffs) for x in beside)], ignore_index=True)
    lineless = [
        name
        for name in result.estimates.columns
        if facts_by_name(name).needs_line and result.estimates[name].isna().all()
    ]
    if result.threshold is None and len(lineless) < result.estimates.shape[1]:
        table = table[~table["indicator"].isin(lineless)].reset_index(drop=True)
    return table


def _aligned(direct: Result, result: Result) -> Result:
    """Direct estimates under the model's labels and sizes; areas that it does not report are left out."""
    names = [level.name for level in result.levels]
    name = direct.level if isinstance(direct, DirectResult) else None
    if name is None or name not in names:
        if len(names) > 1:
            raise OptionError("Direct estimates must be of one of the model's levels.")
        name = names[0]
    model = result.at(name)
    positions = labels_of(model).locate(labels_of(direct))
    reported = np.flatnonzero(positions >= 0)
    rows = reported[np.argsort(positions[reported])]
    index = model.estimates.index[positions[rows]]

    def relabelled(table: pd.DataFrame | None) -> pd.DataFrame | None:
        return None if table is None else table.iloc[rows].set_axis(index)

    own = direct.levels[0]
    sizes = model.levels[0].n_population
    level = replace(
        own,
        name=name,
        estimates=own.estimates.iloc[rows].set_axis(index),
        mse=relabelled(own.mse),
        stand_in_mse=relabelled(own.stand_in_mse),
        n_sample=None if own.n_sample is None else own.n_sample.iloc[rows].set_axis(index),
        n_population=None if sizes is None else sizes.iloc[positions[rows]],
    )
    return replace(direct, levels=(level,))


def withhold(table: pd.DataFrame, *, min_households: int | None, min_sample: int | None) -> None:
    """Blank all figures of small areas, and the design-based ones of small samples."""

    def too_small(key: str, column: str, least: int, subject: pd.Series) -> pd.Series:
        if table.loc[subject, column].isna().any():
            raise OptionError(
                f"[report] {key} cannot be applied: this model does not know every area's {column}."
            )
        return (subject & (table[column] < least)).fillna(False).astype(bool)

    estimated = table["estimate"].notna()
    hidden = pd.Series(False, index=table.index)
    if min_households is not None:
        hidden |= too_small("min_households", "n_population", min_households, estimated)
    if min_sample is not None:
        design_based = [x for x in table["estimator"].unique() if method_of(x).is_design_based]
        from_survey_alone = estimated & table["estimator"].isin(design_based)
        hidden |= too_small("min_sample", "n_sample", min_sample, from_survey_alone)
    if hidden.any():
        warn(f"{counted(int(hidden.sum()), 'figure')} of small areas or samples are withheld.")
        table.loc[hidden, FIGURES] = np.nan
        table.loc[hidden, "reliability"] = WITHHELD
