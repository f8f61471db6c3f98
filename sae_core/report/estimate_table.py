"""The table of estimates.csv: a model's estimates beside the direct ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.area_level.results import FhResult
from sae_core.design_based.result import DirectResult
from sae_core.errors import OptionError
from sae_core.indicators.catalogue import facts_by_name
from sae_core.report.methods import own_direct_column
from sae_core.report.outcomes import OfOutcomes
from sae_core.results import Result, WidthCutoffs, labels_of

KEYS = ["level", "domain", "indicator", "estimator"]


def estimate_table(
    result: Result,
    direct: Sequence[Result],
    cutoffs: tuple[float, float],
    width_cutoffs: WidthCutoffs = None,
) -> pd.DataFrame:
    """The long table of a model's result, followed by the `direct` estimates of its levels."""
    own_direct = own_direct_column(result)
    keeps_own = own_direct is not None and result.mse is not None
    beside = [_aligned(x, result) for x in direct if _is_shown(x, result, keeps_own=keeps_own)]
    own = result.tidy(cutoffs, width_cutoffs=width_cutoffs)
    if isinstance(result, OfOutcomes):
        # The values that a survey happens to have do not tell a count from a share.
        facts = {name: result.facts_of(name) for name in result.estimates.columns}
        beside = [replace(estimates, column_facts=facts) for estimates in beside]
    beside = [_in_unit_of_response(estimates, result) for estimates in beside]
    others = [estimates.tidy(cutoffs, width_cutoffs=width_cutoffs) for estimates in beside]
    if own_direct is not None:
        is_replaced = own["level"].isin([estimates.levels[0].name for estimates in beside])
        own = own[~(is_replaced & (own["indicator"] == own_direct))]
    if keeps_own:
        # One name serves the direct estimates of all levels.
        others = [x[x["indicator"] == result.response].assign(indicator=own_direct) for x in others]
    table = pd.concat([own, *others], ignore_index=True)
    lineless = [
        name
        for name in result.estimates.columns
        if facts_by_name(name).needs_line and result.estimates[name].isna().all()
    ]
    if result.threshold is None and len(lineless) < result.estimates.shape[1]:
        table = table[~table["indicator"].isin(lineless)].reset_index(drop=True)
    return table


def _in_unit_of_response(direct: Result, result: Result) -> Result:
    """An area model may know its response for a share, and the survey's must be banded alike."""
    response = result.response
    if response is None or response not in direct.estimates:
        return direct
    unit = result.facts_of(result.main_column).unit
    facts = replace(direct.facts_of(response), unit=unit)
    return replace(direct, column_facts={**direct.column_facts, response: facts})


def _is_shown(direct: Result, result: Result, *, keeps_own: bool) -> bool:
    """Whether these direct estimates go into the table.

    An area model `keeps_own` ones, which it was fitted to; but without an MSE they have no variances,
    which the survey's have. Its groups' are only sums of those, and know nothing of the design.
    """
    if not (isinstance(result, FhResult) and result.groupings and isinstance(direct, DirectResult)):
        return not keeps_own
    groups = result.groupings.get(direct.level or result.area_level.name)
    return groups is not None and not (keeps_own and groups.are_areas)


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
        is_noise=relabelled(own.is_noise),
        n_sample=None if own.n_sample is None else own.n_sample.iloc[rows].set_axis(index),
        n_population=None if sizes is None else sizes.iloc[positions[rows]],
    )
    return replace(direct, levels=(level,))
