"""`sae check`: every problem of a config and its data at once, with nothing estimated."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.census import EVERYONE, Needs
from sae_core.data.columns import (
    as_table,
    column_list,
    has_column,
    holds_labelled_codes,
    missing_rows,
    numbers,
    text_rows,
    weights_of,
)
from sae_core.data.labels import Labels, encode
from sae_core.data.replicate_scheme import REPLICATE_KEYS, ReplicateScheme
from sae_core.data.replicate_weights import Replicates
from sae_core.errors import SaeError, listing, recording, warn
from sae_core.files.reading import source_name
from sae_core.formulas.syntax import area_mean_parts
from sae_core.formulas.terms import parse_formula
from sae_core.preparation.findings import StepRecord
from sae_core.registry import Estimator
from sae_flows.config.area_names import read_names
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured, with_changes
from sae_flows.config.model_section import estimator_of, names_in, takes_labelled_outcomes
from sae_flows.config.office import presentation_of
from sae_flows.config.wiring import work_of
from sae_flows.stages import estimation

SUSPECT_CODES = (-9999, -999, -99, -98, -9, -8, -1, 98, 99, 998, 999, 9998, 9999, 99999, 999999)
FORMULAS = ("fixed", "formula", "controls", "alpha")
SURVEY_KEYS = ("y", "weights", "smp_subdomains", "link", "by", "broad_area", "size", "exposure")
CENSUS_KEYS = (
    "pop_weights",
    "pop_subdomains",
    "link",
    "by",
    "broad_area",
    "size",
    "pop_counts",
    "aggregate_to",
    "exposure",
)


class Problems(list[str]):
    """Refusals, gathered instead of raised."""

    @contextmanager
    def noted(self) -> Iterator[None]:
        """Keep a refusal given inside, and go on."""
        try:
            yield
        except SaeError as refusal:
            self.extend(line for line in str(refusal).splitlines() if line not in self)


@dataclass
class Profile:
    """A number column in summary: its moments, and the range of all but the suspect codes."""

    moments: FloatArray = field(default_factory=lambda: np.zeros(3))
    low: float = np.inf
    high: float = -np.inf
    codes: Counter[float] = field(default_factory=Counter)

    def add(self, values: FloatArray) -> "Profile":
        """Take in a chunk."""
        values = values[~np.isnan(values)]
        self.moments += np.array([values.size, values.sum(), values @ values])
        suspect = np.isin(values, SUSPECT_CODES)
        self.codes.update(dict(zip(*np.unique(values[suspect], return_counts=True), strict=True)))
        self.low, self.high = (
            values[~suspect].min(initial=self.low),
            values[~suspect].max(initial=self.high),
        )
        return self

    @property
    def mean_and_sd(self) -> tuple[float, float]:
        """Unweighted."""
        mean, square = self.moments[1:] / max(self.moments[0], 1)
        return mean, float(np.sqrt(max(square - mean**2, 0)))

    def warn_of_codes(self, source: str, name: str) -> None:
        """A usual code for 'unknown' that stands well apart from the other values."""
        margin = 0.1 * (self.high - self.low) + 1
        apart = [
            x
            for x in sorted(self.codes)
            if not self.low - margin <= x <= self.high + margin or x < 0 <= self.low
        ]
        if apart and np.isfinite(margin):
            warn(
                f"{source}: {name!r} has {listing((f'{x:g}' for x in apart), quote=False)} in "
                f"{sum(self.codes[x] for x in apart):,} rows, apart from its other values. If that "
                "means 'unknown', list it under missing."
            )


def _compare(name: str, survey: Profile, census: Profile) -> None:
    own, own_sd = survey.mean_and_sd
    theirs, their_sd = census.mean_and_sd
    if abs(own - theirs) > 0.5 * max(own_sd, their_sd) or not own_sd / 3 <= their_sd <= 3 * own_sd:
        warn(
            f"{name!r} looks different in survey and census: its means are {own:.3g} and {theirs:.3g}, "
            f"its standard deviations {own_sd:.3g} and {their_sd:.3g}. Check its unit and its codes."
        )


def _named(model: Mapping[str, object], keys: tuple[str, ...]) -> list[str]:
    return [name for key in keys for name in names_in(model.get(key)) if name != EVERYONE]


def _check_survey(
    inputs: Inputs, names: list[str], outcomes: list[str], problems: Problems
) -> pd.DataFrame:
    section, model = inputs.survey_section, inputs.config.model
    survey = as_table(inputs.survey, "survey")
    design = [
        x
        for key in (section.domain, section.weights, section.strata, section.psu)
        for x in column_list(key)
    ]
    # The estimator itself checks an outcome that may be two labels.
    may_be_labels = _has_trait(model, takes_labelled_outcomes, unknown=False)
    amounts = _named(model, ("exposure",)) if may_be_labels else outcomes
    for name in dict.fromkeys([*design, *outcomes, *names, *_named(model, SURVEY_KEYS)]):
        with problems.noted():
            missing_rows(survey, [name], na_rm=model.get("na_rm") is True)
        with problems.noted():
            slips = name in names and name in survey and 0 < text_rows(survey[name]).mean() < 0.5
            if name in survey and (
                name in amounts or (slips and f"factor({name})" not in str(model))
            ):
                numbers(survey, name, allow_missing=True)
            if name == section.weights and name in survey:
                weights_of(survey[survey[name].notna()], name)
    with problems.noted():
        _check_replicates(inputs, survey, [*design, *outcomes])
    return survey


def _check_replicates(inputs: Inputs, survey: pd.DataFrame, used: list[str]) -> None:
    """On the rows that an estimate would use. Faults of the `used` columns are noted already."""
    section = inputs.survey_section
    keys = {name: getattr(section, name) for name in REPLICATE_KEYS}
    scheme = ReplicateScheme.of(**keys)
    if scheme is None or not all(has_column(survey, name) for name in used):
        return
    rows = survey[~missing_rows(survey, used, na_rm=True)]
    if len(rows):
        Replicates.of(rows, scheme, section.weights, taken=used)


def _check_census(
    inputs: Inputs, survey: pd.DataFrame, covariates: list[str], problems: Problems
) -> None:
    """A pass per column, so that one column's fault hides no other's."""
    model = inputs.config.model
    domain = column_list(inputs.census_section.domain)
    own_domain = column_list(inputs.survey_section.domain)
    if inputs.census.preparation is not None:
        # If a step fails there are no rows to check, and each pass below would try it again.
        inputs.census.plain_pieces(domain)
    with problems.noted():
        domains, _ = _labels_in_census(inputs, domain, problems)
        matches = _has_trait(model, lambda estimator: estimator.matches_domains, unknown=True)
        must_match = matches and model.get("unmatched_domains", "error") == "error"
        if domains is not None and must_match and set(own_domain) <= set(survey):
            domains.require(_labels_in_survey(survey, own_domain))
    for name in dict.fromkeys([*covariates, *_named(model, CENSUS_KEYS)]):
        if [name] == domain:
            continue
        with problems.noted():
            if name not in covariates or name not in survey:
                for _ in _chunks(inputs, Needs((name,)), [name], problems):
                    pass
            elif _holds_categories(survey, name, model):
                _compare_categories(inputs, survey, name, problems)
            else:
                _compare_numbers(inputs, survey, name, problems)


def _holds_categories(survey: pd.DataFrame, name: str, model: Mapping[str, object]) -> bool:
    column = survey[name]
    if f"factor({name})" in str(model):
        return True
    if pd.api.types.is_numeric_dtype(column):
        return holds_labelled_codes(survey, name)
    return bool(text_rows(column).mean() >= 0.5)


def _compare_categories(
    inputs: Inputs, survey: pd.DataFrame, name: str, problems: Problems
) -> None:
    in_census, counts = _labels_in_census(inputs, [name], problems)
    if in_census is None or not counts:
        return
    codes, own = encode(survey.dropna(subset=[name]), name)
    advice = "The model has no coefficient for such a category: merge it with another."
    places = own.require(in_census, advice)
    ours = np.bincount(codes) / codes.size
    theirs = np.bincount(places, [counts[x] for x in in_census.texts], len(own)) / counts.total()
    # The rule for a 0/1 column's means: half a standard deviation.
    deviations = np.sqrt(np.maximum(ours * (1 - ours), theirs * (1 - theirs)))
    if (apart := np.flatnonzero(np.abs(ours - theirs) > 0.5 * deviations)).size:
        shares = (
            f"{own.name_of(k)!r} has {ours[k]:.0%} and {theirs[k]:.0%}" for k in apart.tolist()
        )
        warn(
            f"{name!r} looks different in survey and census: of their rows, "
            f"{listing(shares, quote=False)}. Check that its categories mean the same."
        )


def _has_trait(
    model: Mapping[str, object], trait: Callable[[Estimator], bool], *, unknown: bool
) -> bool:
    try:
        return trait(estimator_of(model))
    except SaeError:
        # An unknown kind has been noted already.
        return unknown


def _chunks(
    inputs: Inputs, needs: Needs, columns: list[str], problems: Problems
) -> Iterator[pd.DataFrame]:
    """The census's rows that have these columns. Missing values are noted once for each file."""
    may_be_missing = inputs.config.model.get("na_rm") is True
    for piece, evidence in inputs.census.pieces(needs):
        for chunk in piece.chunks(needs.number_columns, needs.text_columns, evidence):
            gaps = missing_rows(chunk, columns, na_rm=True)
            is_noted = any(
                f"{columns[0]!r} is missing" in problem and chunk.attrs["source"] in problem
                for problem in problems
            )
            if gaps.any() and not (may_be_missing or is_noted):
                with problems.noted():
                    missing_rows(chunk, columns, na_rm=False)
            yield chunk[~gaps]


def _labels_in_census(
    inputs: Inputs, columns: list[str], problems: Problems
) -> tuple[Labels | None, Counter[str]]:
    """The labels of these columns, and the rows of each by its text."""
    source, seen, counts = source_name(inputs.census.path), list[Labels](), Counter[str]()
    for chunk in _chunks(inputs, Needs(tuple(columns)), columns, problems):
        codes, labels = encode(chunk, columns, sort=False)
        counts.update(dict(zip(labels.texts, np.bincount(codes).tolist(), strict=True)))
        seen = [Labels.union([*seen, labels], source)]
    return seen[0] if seen else None, counts


def _labels_in_survey(survey: pd.DataFrame, columns: list[str]) -> Labels:
    _, labels = encode(survey.dropna(subset=columns), columns)
    return labels


def _compare_numbers(inputs: Inputs, survey: pd.DataFrame, name: str, problems: Problems) -> None:
    in_census = Profile()
    for chunk in _chunks(inputs, Needs((), numbers=(name,)), [name], problems):
        in_census.add(numbers(chunk, name))
    in_survey = Profile().add(pd.to_numeric(survey[name], errors="coerce").to_numpy(dtype=float))
    in_survey.warn_of_codes(survey.attrs["source"], name)
    in_census.warn_of_codes(source_name(inputs.census.path), name)
    _compare(name, in_survey, in_census)


class Checked(NamedTuple):
    """The problems that would stop a run, the warnings, and each table's steps."""

    problems: list[str]
    warnings: list[str]
    steps: dict[str, list[StepRecord]]


def check_config(path: Path) -> Checked:
    """Go through a config and its data."""
    problems, config = Problems(), None
    with problems.noted():
        config = configured(path)
    if config is None:
        return Checked(problems, [], {})
    with tempfile.TemporaryDirectory() as folder, recording(private=True) as warnings:
        inputs = Inputs(with_changes(config, {"work_dir": folder}))
        model = config.model
        names, outcomes = list[str](), _named(model, ("y",))
        for text in _named(model, FORMULAS):
            with problems.noted():
                formula = parse_formula(text)
                names += [
                    x
                    for x in formula.variables
                    if x not in ("yhat", "yhat2") and not area_mean_parts(x)
                ]
                outcomes += [formula.response] if formula.response and "y" not in model else []
        with problems.noted():
            work_of(inputs)
        if config.boundaries:
            with problems.noted():
                _ = inputs.boundaries
        with problems.noted():
            presentation_of(config)
        with problems.noted():
            for own in read_names(inputs):
                own.names_of(own.labels.texts)
        areas = "combined_data" in model or ("y" in model and "fixed" in model)
        survey = pd.DataFrame()
        if config.survey and ("y" in model or not areas):
            with problems.noted():
                survey = _check_survey(inputs, [] if areas else names, outcomes, problems)
        if config.survey and config.census and "combined_data" not in model:
            with problems.noted():
                _check_census(
                    inputs,
                    survey[column_list(config.survey.domain)] if areas and len(survey) else survey,
                    names,
                    problems,
                )
        if not problems:
            # The run's own first stages find what no single column shows, such as collinearity.
            with problems.noted():
                estimation.estimate(inputs, through="aggregate")
    return Checked(problems, warnings, inputs.all_steps)
