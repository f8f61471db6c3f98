"""What a call of `ebp_glmm` asks for."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.benchmarking import BENCHMARK_TYPES, Benchmark, table_of_targets
from sae_core.data.census import CensusSource
from sae_core.errors import DataError, OptionError, listing
from sae_core.options import named
from sae_core.unit_level.glmm.outcomes import Outcome
from sae_core.unit_level.options import DataOptions

MEAN = "Mean"
TOTAL = "Total"


@dataclass(frozen=True, kw_only=True)
class GlmmSpec:
    """The checked arguments.

    Attributes:
        data: The first outcome's. The others differ from it in formula and exposure alone.
        indicators: `MEAN`, `TOTAL` or both.
        benchmarks: By outcome, for those that have one.
        replicates: The argument `B`, or 0 without an MSE.
        draws: The argument `L`.
    """

    pop_data: pd.DataFrame | CensusSource
    smp_data: pd.DataFrame
    data: DataOptions
    outcomes: tuple[Outcome, ...]
    indicators: tuple[str, ...]
    benchmarks: Mapping[str, Benchmark]
    replicates: int
    draws: int
    seed: int
    cpus: int


def benchmarks_of(
    benchmark: object, kind: str, level: list[str], outcomes: tuple[Outcome, ...]
) -> dict[str, Benchmark]:
    """By outcome. A name or a target is that of an outcome's column of means."""
    by_column = {MEAN + outcome.suffix: outcome for outcome in outcomes}
    table = table_of_targets(benchmark, level)
    chosen: dict[str, object] = {}
    if table is not None:
        for column in (name for name in table.columns if name not in level):
            own = table[[name for name in table.columns if name == column or name in level]]
            chosen[named("benchmark", column, *by_column)] = own.rename(columns={column: MEAN})
    elif isinstance(benchmark, str | list | tuple):
        for given in [benchmark] if isinstance(benchmark, str) else benchmark:
            name = named("benchmark", given, *dict.fromkeys([MEAN, *by_column]))
            chosen |= dict.fromkeys(by_column if name == MEAN else [name], (MEAN,))
    if not chosen:
        raise OptionError(
            f"benchmark must list {listing(by_column)}, or give targets by that name."
        )
    found = {}
    for column, targets in chosen.items():
        outcome = by_column[column]
        found[outcome.name] = Benchmark.of(targets, kind, level)
        if outcome.family.is_count and (
            found[outcome.name].spreading is BENCHMARK_TYPES["ratio_complement"]
        ):
            raise OptionError(f"benchmark_type: the count {outcome.name!r} has no complement.")
    return found


def require_targets_in_range(targets: FloatArray, outcome: Outcome) -> None:
    """A share given in percent would otherwise put every area at 1."""
    low, high = outcome.family.mean_facts.bounds
    if ((targets < low) | (targets > high)).any():
        kind = "0 or more" if outcome.family.is_count else "a fraction, between 0 and 1"
        raise DataError(f"benchmark: a target for the mean of {outcome.name!r} is {kind}.")
