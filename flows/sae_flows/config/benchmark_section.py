"""A config's [benchmark]: arguments of a unit-level model, or an adjustment of an area model's result."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import pandas as pd

import sae_core as sae
from sae_core.area_level.benchmarking import SURVEY
from sae_core.area_level.results import FhResult, require_fh
from sae_core.benchmarking import table_of_targets
from sae_core.data.columns import (
    as_table,
    column_key,
    column_list,
    numbers,
    require_columns,
    source_of,
)
from sae_core.data.labels import JOINT, encode, one_row_each
from sae_core.errors import DataError, OptionError, listing, phrase, warn
from sae_core.indicators.catalogue import indicator_of
from sae_core.options import is_number, warn_unused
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


@dataclass(frozen=True, kw_only=True)
class AreaBenchmark:
    """[benchmark] for an area model. Called with its result, it gives the adjusted one.

    Attributes:
        section: The config's keys.
        targets: One number; a table of the level's columns and one of targets; or `SURVEY`.
        is_of_region: Whether the run is one region's, so that the table may have others' targets.
    """

    section: Benchmark
    targets: float | str | pd.DataFrame
    is_of_region: bool

    @classmethod
    def of(cls, inputs: Inputs, section: Benchmark, response: str) -> Self:
        """Reads any file of targets."""
        targets: float | str | pd.DataFrame = SURVEY
        if section.targets is None:
            _require_response(section, response)
            warn_unused(
                section.model_fields_set, ["weights"], phrase("the targets take [survey]'s")
            )
        else:
            unused = ["indicators", "weights"]
            warn_unused(
                section.model_fields_set, unused, phrase("[benchmark] takes its targets as given")
            )
            targets = _given_targets(inputs, section, response)
        return cls(section=section, targets=targets, is_of_region=inputs.region is not None)

    def targets_for(self, areas: pd.DataFrame) -> float | str | pd.DataFrame:
        """Those of this table's groups. A fault shows here, and so before the model's long work."""
        if not self.section.level:
            return self.targets
        _, groups = encode(as_table(areas, "combined_data"), self.section.level)
        if not isinstance(self.targets, pd.DataFrame):
            return self.targets
        given = one_row_each(self.targets, self.section.level)
        places = groups.locate(given) if self.is_of_region else groups.require(given)
        if not (places >= 0).any():
            raise DataError(f"{given.source} has no target for {listing(groups.texts)}. Add one.")
        return self.targets[places >= 0]

    def __call__(self, result: Result) -> Result:
        fitted = require_fh(result, "[benchmark]")
        arguments = {
            "result": fitted,
            "benchmark": self.targets_for(fitted.areas.table),
            "share": self._shares(fitted),
            "type": self.section.type or "raking",
            "level": self.section.level,
        }
        return call_with(sae.benchmark, arguments)

    def _shares(self, result: FhResult) -> pd.Series | None:
        """None leaves them to the model's own populations."""
        section, table = self.section, result.areas.table
        has_populations = result.spec.population is not None or bool(result.groupings)
        if section.share is None and (has_populations or not isinstance(self.targets, float)):
            return None
        # Shares count whom the estimates count.
        share = section.share or "n_population"
        if share == "n_population" and "n_persons" in table:
            share = "n_persons"
            if section.share:
                warn(
                    "[benchmark] share: n_persons stands in for n_population, since the estimates count persons."
                )
        if share not in table:
            raise OptionError(
                f"[benchmark] for {result.estimator} needs share, a column of the areas."
            )
        sizes = numbers(table, share)
        return pd.Series(sizes / sizes.sum(), result.areas.labels.values)


def _names_of(response: str) -> set[str]:
    """An indicator's name stands for it at any poverty line."""
    return {column_key(response), column_key(response.partition("@")[0])}


def _require_response(section: Benchmark, response: str) -> None:
    listed = section.indicators or []
    if not any(column_key(name) in _names_of(response) for name in listed):
        raise OptionError(
            f"[benchmark] needs targets; or, for the survey's own, indicators = "
            f"[{json.dumps(response, ensure_ascii=False)}], which is what this model estimates."
        )
    if others := [name for name in listed if column_key(name) not in _names_of(response)]:
        warn(f"[benchmark] {listing(others)} is not used: this model estimates {response!r} alone.")


def _given_targets(inputs: Inputs, section: Benchmark, response: str) -> float | pd.DataFrame:
    given, level = section.targets, column_list(section.level)
    if isinstance(given, float):
        if level:
            raise OptionError(
                "[benchmark] with a level needs a target for each group: a file, or such as "
                "targets = { North = 0.2, South = 0.3 }."
            )
        return given
    if names_a_file(given):
        table = inputs.table("[benchmark] targets", given, level)
    else:
        assert isinstance(given, dict)
        table = as_table(_written_targets(given, level, response), "[benchmark] targets")

    candidates = [x for x in table.columns if column_key(x) not in map(column_key, level)]
    if len(candidates) > 1:
        candidates = [name for name in candidates if column_key(name) in _names_of(response)]
    if len(candidates) != 1:
        raise OptionError(
            f"{source_of(table)}: call the column of targets {response!r}, or leave no other."
        )
    (column,) = candidates
    if column_key(column) not in _names_of(response) and indicator_of(column) is not None:
        raise OptionError(
            f"{source_of(table)} has targets for {column!r}, and this model estimates {response!r}."
        )
    if level:
        require_columns(table, level)
        return table[[*level, column]]
    if len(table) > 1:
        raise OptionError(f"{source_of(table)} has several rows: name their [benchmark] level.")
    return float(numbers(table, column)[0])


def _written_targets(given: Mapping[str, object], level: list[str], response: str) -> pd.DataFrame:
    """A number for each group; or else what a unit-level model takes."""
    if not level or not all(map(is_number, given.values())):
        table = table_of_targets(given, level)
        assert table is not None
        return table
    rows = [[*label.split(JOINT, len(level) - 1), target] for label, target in given.items()]
    if any(len(row) <= len(level) for row in rows):
        raise OptionError(f"[benchmark] targets: name each group as {JOINT.join(level)!r}.")
    return pd.DataFrame(rows, columns=[*level, response])
