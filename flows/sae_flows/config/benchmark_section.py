"""A config's [benchmark]: arguments of a unit-level model, or an adjustment of an area model's result."""

import pandas as pd

import sae_core as sae
from sae_core.area_level.results import AreaLevelResult
from sae_core.data.columns import numbers
from sae_core.errors import OptionError, warn
from sae_core.options import warn_unused
from sae_core.results import Result
from sae_flows.config.inputs import Inputs
from sae_flows.config.model_section import call_with, names_a_file
from sae_flows.config.schema import Benchmark


def benchmark_keys(inputs: Inputs) -> dict[str, object]:
    """[benchmark], as arguments of a unit-level model."""
    section = inputs.config.benchmark
    if section is None:
        return {}
    if (section.indicators is None) == (section.targets is None) or section.share:
        raise OptionError(
            "[benchmark] needs indicators, for the survey's targets, or else targets; and no share."
        )
    targets: object = section.indicators or section.targets
    if names_a_file(targets):
        targets = inputs.table("[benchmark] targets", targets, section.level)
    keys = {
        "benchmark": targets,
        "benchmark_level": section.level,
        "benchmark_type": section.type or "ratio",
    }
    if section.weights:
        keys["benchmark_weights"] = section.weights
    return keys


def benchmarked(result: Result, section: Benchmark) -> Result:
    """An area model's result with its estimates adjusted to one national target."""
    if not isinstance(result, AreaLevelResult):
        raise OptionError(f"[benchmark] cannot adjust a result of {result.estimator}.")
    table, name = result.areas.table, result.estimator
    # Shares count whom the estimates count.
    share = section.share or "n_population"
    if share == "n_population" and "n_persons" in table:
        share = "n_persons"
        if section.share:
            warn(
                "[benchmark] share: n_persons stands in for n_population, since the estimates count persons."
            )
    if not isinstance(section.targets, float) or section.level or share not in table:
        raise OptionError(
            f"[benchmark] for {name} needs targets, one number; and share, a column of the areas."
        )
    warn_unused(
        section.model_fields_set,
        ["indicators", "weights"],
        f"[benchmark] for {name} takes its target as given",
    )
    sizes = numbers(table, share)
    arguments = {
        "result": result,
        "benchmark": section.targets,
        "share": pd.Series(sizes / sizes.sum(), result.estimates.index),
        "type": section.type or "raking",
    }
    return call_with(sae.benchmark, arguments)
