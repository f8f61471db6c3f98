"""The commented config that `sae init` and `sae demo` write."""

import json
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from sae_core.json_values import Json

OPENING = """\
# Paths are relative to this file. `sae check` tests it; `sae run` estimates.
name = {name}
output = {output}
seed = 123"""
READING = '# decimal = ","  # replaces a guess; so do encoding, delimiter, header_row and sheet'
BENCHMARK = """\
# [benchmark]  # make the estimates add up to the survey's own
# indicators = {indicators}
# level = "region\""""
VALIDATION = """\
# [validation]  # for `sae validate`
# design = "survey"  # test on the survey's own incomes; it needs ten areas of 80 rows"""
# The United States' National Center for Health Statistics suppresses a proportion at 30 points.
WIDTH_CUTOFFS = (10, 30)
WIDTH_REMARK = """\
# A rate is reliable if its 95% interval is under 10 points wide, and unreliable if over 30.
# Without this key rates are judged by their CV, as amounts are, which a low rate seldom passes."""
OPERATION = """\
# [cluster]
# workers = 2
# memory_limit = "2GB"  # per worker

# [schedule]  # for `sae serve`
# cron = "0 2 * * 1"
# timezone = "UTC\""""
KIND_REMARK = "a function of sae_core; the other keys are its arguments"
MOST_COLUMNS_LISTED = 200
WIDTH = 100


@dataclass(frozen=True, kw_only=True)
class AreaModel:
    """A Fay-Herriot model, whose covariates are the file that was given as the census.

    Attributes:
        from_households: Whether the survey is microdata, and not a table of direct estimates.
        outcome: The microdata's column, of which the run makes direct estimates.
        variance: The column of the ready estimates' variances.
        derived: Expressions for columns that the table of direct estimates lacks, by name.
        is_share: Whether the response is a share whose sample sizes are known.
        sizes: The column of the ready shares' effective sample sizes.
    """

    from_households: bool = False
    outcome: str | None = None
    variance: str | None = None
    derived: Mapping[str, str] = field(default_factory=dict)
    is_share: bool = False
    sizes: str | None = None


@dataclass(frozen=True)
class _Key:
    """One line of a section. Without a value it is a comment, which shows the example."""

    name: str
    value: Json
    example: Json = None
    remark: str = ""

    def __str__(self) -> str:
        blank = self.value is None
        line = f"# {self.name} = {_toml(self.example)}" if blank else self.assignment
        return f"{line}  # {self.remark}" if self.remark else line

    @property
    def assignment(self) -> str:
        return self.name if self.value is None else f"{self.name} = {_toml(self.value)}"


@dataclass(frozen=True)
class _Section:
    """A heading, and its keys and comments."""

    heading: str
    lines: Sequence[_Key | str]


@dataclass(frozen=True, kw_only=True)
class Template:
    """What is filled in. A key that is None is written as a comment, with an example.

    `survey_columns` and `census_columns` are only listed, for whoever edits the config. `notes`
    are comments for above a key, which they name as '[survey] domain'. `is_yes_or_no` says that the
    outcome has two values, and so is no income.
    """

    name: str = "poverty"
    output: str = "out"
    survey: str = "survey.csv"
    survey_columns: Sequence[str] | None = None
    survey_domain: str | Sequence[str] | None = "district"
    weights: str | None = None
    strata: str | None = None
    psu: str | Sequence[str] | None = None
    lonely_psu: str | None = None
    census: str = "census.csv"
    census_columns: Sequence[str] | None = None
    census_domain: str | Sequence[str] | None = "district"
    formula: str | None = "income ~ hh_size + education"
    formula_example: str = "income ~ hh_size + education"
    threshold: float | str | None = None
    levels: Sequence[str] | None = None
    na_rm: bool = False
    is_yes_or_no: bool = False
    area_model: AreaModel | None = None
    boundaries: str | None = None
    boundaries_domain: str | Sequence[str] | None = None
    names: str | Mapping[str, str] | None = None
    notes: Mapping[str, str] = field(default_factory=dict)

    def noting(self, notes: Mapping[str, str]) -> Self:
        """The same, with these notes too."""
        return replace(self, notes={**self.notes, **notes})

    def text(self) -> str:
        """The config, as TOML."""
        *model, boundaries, report = map(self._section_text, self._sections())
        opening = OPENING.format(name=_toml(self.name), output=_toml(self.output))
        if self.area_model:
            parts = [opening, *model, boundaries, report, OPERATION]
        elif self.is_yes_or_no:
            benchmark = BENCHMARK.format(indicators=_toml(["Mean"]))
            parts = [opening, *model, benchmark, boundaries, report, OPERATION]
        else:
            benchmark = BENCHMARK.format(indicators=_toml(["Mean", "Head_Count"]))
            parts = [opening, *model, benchmark, boundaries, report, VALIDATION, OPERATION]
        return "\n\n".join(parts) + "\n"

    def summary(self) -> str:
        """Each key that has a note, with that note, for the terminal."""
        lines = []
        for section in self._sections():
            for key in section.lines:
                if isinstance(key, _Key) and (note := self._note(section, key)):
                    lines += [f"{section.heading} {key.assignment}", *_wrapped(note, "    ")]
        return "\n".join(lines)

    def _note(self, section: _Section, key: _Key) -> str:
        return self.notes.get(f"{section.heading} {key.name}", "")

    def _section_text(self, section: _Section) -> str:
        lines = [section.heading]
        for line in section.lines:
            if isinstance(line, _Key):
                lines += _wrapped(self._note(section, line), "# ")
            lines.append(str(line))
        return "\n".join(lines)

    def _sections(self) -> list[_Section]:
        last = [self._boundaries(), self._report()]
        if self.area_model is None:
            return [self._survey(), self._census(), self._unit_model(), *last]
        if self.area_model.from_households:
            return [self._survey(), self._area_model(self.area_model), *last]
        return [self._area_model(self.area_model), *last]

    def _survey(self) -> _Section:
        lines: list[_Key | str] = [
            *_columns_comment("Its columns", self.survey_columns),
            _Key("path", self.survey),
            _Key(
                "domain",
                self.survey_domain,
                example="COLUMN",
                remark="the areas to estimate for; a list if several columns name one",
            ),
            _Key(
                "weights",
                self.weights,
                example="weight",
                remark="the design, for the model, direct estimates and benchmarks",
            ),
            _Key("strata", self.strata, example="region"),
            _Key("psu", self.psu, example="village"),
            *([_Key("lonely_psu", self.lonely_psu)] if self.lonely_psu else []),
            READING,
        ]
        return _Section("[survey]", lines)

    def _census(self) -> _Section:
        lines: list[_Key | str] = [
            *_columns_comment("Its columns", self.census_columns),
            _Key("path", self.census, remark="a file, folder, glob or URL"),
            _Key("domain", self.census_domain, example="COLUMN"),
        ]
        return _Section("[census]", lines)

    def _threshold(self) -> _Key:
        remark = "the poverty line; the default is 60% of the survey's median"
        return _Key("threshold", self.threshold, example=7000, remark=remark)

    def _unit_model(self) -> _Section:
        counted = _Key("counted", None, example="yes", remark="the answer whose share is wanted")
        lines = [
            _Key("kind", "ebp_glmm" if self.is_yes_or_no else "flexible_ebp", remark=KIND_REMARK),
            _Key("fixed", self.formula, example=self.formula_example),
            counted if self.is_yes_or_no else self._threshold(),
            _Key("aggregate_to", self.levels, example=[self.census_domain or "district", "region"]),
            *([_Key("na_rm", True)] if self.na_rm else []),
            _Key("mse", True),
        ]
        return _Section("[model]", lines)

    def _area_model(self, model: AreaModel) -> _Section:
        lines: list[_Key | str] = [
            _Key("kind", "fh", remark=KIND_REMARK),
            *_columns_comment("The covariates' columns", self.census_columns),
        ]
        if model.from_households:
            lines += [
                _Key("combined_data", self.census),
                _Key("y", model.outcome, example="COLUMN", remark="the survey's outcome"),
                self._threshold(),
            ]
        else:
            direct: Json = self.survey
            if model.derived:
                direct = {"path": self.survey, "prepare": [{"derive": dict(model.derived)}]}
            lines += [
                *_columns_comment("The direct estimates' columns", self.survey_columns),
                _Key("combined_data", [self.census, direct], remark="joined by domains"),
                _Key("vardir", model.variance, example="COLUMN", remark="the sampling variances"),
                *([_Key("eff_smpsize", model.sizes)] if model.sizes else []),
            ]
        lines += [
            # fh can do without this key, so its absence would not be named as the fault.
            _Key("domains", self.census_domain or "<fill in domains>"),
            _Key("fixed", self.formula, example=self.formula_example),
            *_method_for_shares(model),
            *([_Key("na_rm", True)] if self.na_rm else []),
            _Key("mse", True),
        ]
        return _Section("[model]", lines)

    def _boundaries(self) -> _Section:
        lines = [
            _Key("path", self.boundaries, example="districts.gpkg", remark="for maps"),
            _Key("domain", self.boundaries_domain, example="district"),
        ]
        return _Section("# [boundaries]" if self.boundaries is None else "[boundaries]", lines)

    def _report(self) -> _Section:
        lines: list[_Key | str] = [
            _Key("title", None, example="Poverty by district"),
            _Key(
                "language",
                None,
                example="es",
                remark="en, es, fr or pt; es_MX has Mexico's numbers",
            ),
            _Key("catalogue", None, example="es.po", remark="your own words: see `sae catalogue`"),
            _Key("office", None, example="National Statistical Office"),
            _Key("logo", None, example="logo.png"),
            _Key("currency", None, example="pesos"),
            _Key(
                "outcomes",
                None,
                example={"Head_Count": "Monetary poverty"},
                remark="what to call an indicator, or the outcome",
            ),
            _Key("levels", None, example={"district": "distrito"}, remark="what to call a level"),
            _Key(
                "names",
                self.names,
                example="district_name",
                remark="in the boundaries or the census",
            ),
            WIDTH_REMARK,
            _Key("width_cutoffs", list(WIDTH_CUTOFFS)),
        ]
        if self.is_yes_or_no and self.area_model is None:
            remark = "to rank the areas: is a high share the worse one, or a low one?"
            lines.append(_Key("poorest_is", None, example="high", remark=remark))
        return _Section("[report]", lines)


def _method_for_shares(model: AreaModel) -> list[_Key]:
    """Set for a share; and offered where the survey could give one, such as the poverty rate."""
    if model.is_share:
        return [
            _Key("method", "hb", remark="hierarchical Bayes"),
            _Key("likelihood", "binomial", remark="shares of 0 and 1 are data like any other"),
        ]
    if not model.from_households:
        return []
    return [
        _Key("method", None, example="hb", remark="these two are recommended for Head_Count"),
        _Key("likelihood", None, example="binomial"),
    ]


def _toml(value: Json) -> str:
    """Text and numbers are written alike in JSON and TOML, but for the character DEL."""
    if isinstance(value, Mapping):
        pairs = (f"{_toml_key(name)} = {_toml(part)}" for name, part in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, Sequence) and not isinstance(value, str):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _toml_key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _toml(name)


def _wrapped(note: str, indent: str) -> list[str]:
    return textwrap.wrap(
        note, WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )


def _columns_comment(title: str, columns: Sequence[str] | None) -> list[str]:
    return [] if columns is None else [f"# {title}: {_toml(columns[:MOST_COLUMNS_LISTED])}"]
