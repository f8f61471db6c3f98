"""The commented config that `sae init` and `sae demo` write."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

from sae_core.json_values import Json

TEMPLATE = """\
# Paths are relative to this file. `sae check` tests it; `sae run` estimates.
name = {name}
output = {output}
seed = 123

[survey]{survey_columns}
path = {survey}
domain = {survey_domain}  # the areas to estimate for; a list if several columns name one
{weights}  # the design, for the model, direct estimates and benchmarks
{strata}
{psu}
# decimal = ","  # replaces a guess; so do encoding, delimiter, header_row and sheet

[census]{census_columns}
path = {census}  # a file, folder, glob or URL
domain = {census_domain}

[model]
kind = "flexible_ebp"  # a function of sae_core; the other keys are its arguments
fixed = {formula}
{threshold}  # the poverty line; the default is 60% of the survey's median
{levels}
mse = true

# [benchmark]  # make the estimates add up to the survey's own
# indicators = ["Mean", "Head_Count"]
# level = "region"

{boundaries}

# [validation]  # for `sae validate`
# design = "survey"  # test on the survey's own incomes; it needs ten areas of 80 rows

# [cluster]
# workers = 2
# memory_limit = "2GB"  # per worker

# [schedule]  # for `sae serve`
# cron = "0 2 * * 1"
# timezone = "UTC"
"""
MOST_COLUMNS_LISTED = 200


@dataclass(frozen=True, kw_only=True)
class Template:
    """What is filled in. A key that is None is written as a comment, with an example.

    `survey_columns` and `census_columns` are only listed, for whoever edits the config.
    """

    name: str = "poverty"
    output: str = "out"
    survey: str = "survey.csv"
    survey_columns: Sequence[str] | None = None
    survey_domain: str = "district"
    weights: str | None = None
    strata: str | None = None
    psu: Sequence[str] | None = None
    census: str = "census.csv"
    census_columns: Sequence[str] | None = None
    census_domain: str = "district"
    formula: str = "income ~ hh_size + education"
    threshold: float | None = None
    levels: Sequence[str] | None = None
    boundaries: str | None = None
    boundaries_domain: str | None = None

    def text(self) -> str:
        """The config, as TOML."""
        return TEMPLATE.format(
            name=_toml(self.name),
            output=_toml(self.output),
            survey=_toml(self.survey),
            survey_columns=_columns_comment(self.survey_columns),
            survey_domain=_toml(self.survey_domain),
            weights=_line("weights", self.weights, example="weight"),
            strata=_line("strata", self.strata, example="region"),
            psu=_line("psu", self.psu, example="village"),
            census=_toml(self.census),
            census_columns=_columns_comment(self.census_columns),
            census_domain=_toml(self.census_domain),
            formula=_toml(self.formula),
            threshold=_line("threshold", self.threshold, example=7000),
            levels=_line("aggregate_to", self.levels, example=[self.census_domain, "region"]),
            boundaries=self._boundaries_section(),
        )

    def _boundaries_section(self) -> str:
        heading = "[boundaries]  # for maps"
        lines = [
            f"# {heading}" if self.boundaries is None else heading,
            _line("path", self.boundaries, example="districts.gpkg"),
            _line("domain", self.boundaries_domain, example="district"),
        ]
        return "\n".join(lines)


def _toml(value: Json) -> str:
    """Text, numbers and lists of them are written alike in JSON and TOML."""
    return json.dumps(value, ensure_ascii=False)


def _line(key: str, value: Json, *, example: Json) -> str:
    return f"# {key} = {_toml(example)}" if value is None else f"{key} = {_toml(value)}"


def _columns_comment(columns: Sequence[str] | None) -> str:
    return "" if columns is None else f"\n# Its columns: {_toml(columns[:MOST_COLUMNS_LISTED])}"
