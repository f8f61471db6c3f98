"""The survey's distribution of incomes beside the one that the model gives the census."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.errors import phrase
from sae_core.indicators.catalogue import select
from sae_core.indicators.measures import Measures, fixed_lines
from sae_core.simulation.plan import Plan
from sae_core.simulation.replication import ErrorSums, Replicate, Round, run_round
from sae_core.summary import Section
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.flexible.chain import Sampling

SHARES = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95])
# A national share needs few censuses, and each costs a pass over all households.
CENSUSES = 8
# The censuses of a smaller survey than this differ more, so it gets more of them in proportion.
LARGE_SURVEY = 4000
# The totals of weights let regions' tables be added up.
COLUMNS = ["income", "survey", "model", "survey_total", "census_total"]
# The titles in a summary.
SHARES_TITLE = "Share of people by income"
SHAPE_TITLE = phrase("Shape of incomes")


def _amounts(sampling: Sampling) -> FloatArray:
    """Two digits make an amount that is easy to read, and no household's own."""
    quantiles = sampling.quantiles.at(SHARES, sampling.rows.counted, steepness=0)
    return np.unique([float(f"{x:.2g}") for x in quantiles if x > 0])


def balanced_rows(figures: FloatArray, count: int) -> list[int]:
    """So many rows whose mean is near that of all: each in turn is the one that brings it nearest."""
    deviations = figures - figures.mean(axis=0)
    chosen: list[int] = []
    for _ in range(min(count, len(figures))):
        distances = ((deviations + deviations[chosen].sum(axis=0)) ** 2).sum(axis=1)
        distances[chosen] = np.inf
        chosen.append(int(distances.argmin()))
    return sorted(chosen)


def typical_draws(sampling: Sampling) -> list[int]:
    """The numbers of a few draws whose shares below the amounts are together like those of all.

    Each draw weights the survey anew, so its national shares are as unsure as the survey's. The mean of
    any few would stray, and the table contradict the published rate. They are chosen by the survey
    alone, so that all regions of one model choose the same.
    """
    rows, amounts = sampling.rows, _amounts(sampling)
    classes = np.searchsorted(amounts, rows.y, side="right")
    below_each = np.array(
        [
            np.bincount(classes, rows.counted * sampling.multipliers(draw), amounts.size + 1)
            for draw in range(sampling.draws)
        ]
    ).cumsum(axis=1)
    count = max(CENSUSES, CENSUSES * LARGE_SURVEY // rows.y.size)
    return balanced_rows(below_each / below_each[:, -1:], count)


def distribution_table(
    aggregated: Aggregated, sampling: Sampling, plan: Plan, replicates: Sequence[Replicate]
) -> pd.DataFrame:
    """The share of people below some round incomes, in the survey and in simulated censuses."""
    rows, domain_of_area = sampling.rows, aggregated.data.matching.domain_of_area
    amounts = _amounts(sampling)
    weights = rows.counted * (domain_of_area[rows.areas] >= 0)
    if not amounts.size or not weights.any():
        return pd.DataFrame(columns=COLUMNS)
    lines, suffixes = fixed_lines(amounts.tolist())
    own_plan = replace(plan, own_lines=None, measures=Measures(select("Head_Count"), suffixes))
    censuses = [replace(x, scenario=replace(x.scenario, lines=lines)) for x in replicates]
    sums = ErrorSums.empty(plan.groups.rows.size, lines.size)
    run_round(aggregated.tasks, Round(plan=own_plan, replicates=censuses), sums, "distribution")
    level = plan.groups.level(0)
    columns = {
        "income": amounts,
        "survey": np.average(rows.y[:, None] < lines, axis=0, weights=weights),
        "model": np.average(sums.mean[level], axis=0, weights=plan.groups.weight[level]),
        "survey_total": weights.sum(),
        "census_total": plan.groups.weight[level].sum(),
    }
    return pd.DataFrame(columns, index=[below(amount) for amount in amounts])


def below(amount: float) -> str:
    """A row's label."""
    return phrase(f"below {amount:,.10g}")


def distribution_sentence(table: pd.DataFrame) -> str:
    """The table's verdict."""
    gaps = (table["model"] - table["survey"]).abs()
    widest = table.iloc[int(gaps.argmax())]
    return phrase(
        f"The model's incomes for the census and the survey's own differ by at most {100 * gaps.max():.1f} "
        f"percentage points: {widest['model']:.1%} are below {widest['income']:,.10g} under the "
        f"model, and {widest['survey']:.1%} in the survey. The model takes its shape from the survey, "
        "so a gap comes from the census's covariates, from areas that were not surveyed, or from the "
        "chance of sampling."
    )


def distribution_sections(table: pd.DataFrame) -> dict[str, Section]:
    """The table's part of a summary."""
    if table.empty:
        return {}
    return {SHARES_TITLE: table[["survey", "model"]], SHAPE_TITLE: distribution_sentence(table)}
