"""`sae check`: every problem of a config and its data at once, with nothing estimated."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sae_core.data.census import Needs
from sae_core.data.columns import (
    as_table,
    column_list,
    missing_rows,
    numbers,
    text_rows,
    weights_of,
)
from sae_core.data.labels import Labels, encode
from sae_core.errors import SaeError, listing, recording, warn
from sae_core.files.reading import source_name
from sae_core.formulas.syntax import area_mean_parts
from sae_core.formulas.terms import parse_formula
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured, with_changes
from sae_flows.config.model_section import work_of
from sae_flows.stages import estimation
from sae_flows.stages.state import Run

SUSPECT_CODES = (-9999, -999, -99, -98, -9, -8, -1, 98, 99, 998, 999, 9998, 9999, 99999, 999999)
FORMULAS = ("fixed", "formula", "controls", "alpha")
SURVEY_KEYS = ("y", "weights", "smp_subdomains", "link", "by", "broad_area", "size")
CENSUS_KEYS = (
    "pop_weights",
    "pop_subdomains",
    "link",
    "by",
    "broad_area",
    "size",
    "pop_counts",
    "aggregate_to",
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

    moments: Any = field(default_factory=lambda: np.zeros(3))
    low: float = np.inf
    high: float = -np.inf
    codes: Counter[float] = field(default_factory=Counter)

    def add(self, values: Any) -> "Profile":
        """Take in a chunk."""
        values = values[~np.isnan(values)]
        self.moments += [values.size, values.sum(), values @ values]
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


def _named(model: dict[str, Any], keys: tuple[str, ...]) -> list[str]:
    names = (name for key in keys for x in column_list(model.get(key)) for name in column_list(x))
    return [name for name in names if isinstance(name, str) and name != "(all)"]


def _check_survey(
    inputs: Inputs, names: list[str], outcomes: list[str], problems: Problems
) -> pd.DataFrame:
    section, model = inputs.section("survey"), inputs.config.model
    survey = as_table(inputs.survey, "survey")
    design = [
        x
        for key in (section.domain, section.weights, section.strata, section.psu)
        for x in column_list(key)
    ]
    for name in dict.fromkeys([*design, *outcomes, *names, *_named(model, SURVEY_KEYS)]):
        with problems.noted():
            missing_rows(survey, [name], na_rm=model.get("na_rm") is True)
        with problems.noted():
            slips = name in names and name in survey and 0 < text_rows(survey[name]).mean() < 0.5
            if name in survey and (
                name in outcomes or (slips and f"factor({name})" not in str(model))
            ):
                numbers(survey, name, allow_missing=True)
            if name == section.weights and name in survey:
                weights_of(survey[survey[name].notna()], name)
    return survey


def _check_census(
    inputs: Inputs, survey: pd.DataFrame, names: list[str], problems: Problems
) -> None:
    """A pass per column, so that one column's fault hides no other's."""
    files = inputs.census
    model = inputs.config.model
    domain = tuple(column_list(inputs.section("census").domain))
    source = source_name(files.path)
    own_domain = column_list(inputs.section("survey").domain)
    for columns in dict.fromkeys(
        [domain, *((name,) for name in [*names, *_named(model, CENSUS_KEYS)])]
    ):
        name = columns[0]
        own = own_domain if columns == domain else list(columns)
        shared = set(own) <= set(survey) and (columns == domain or name in names)
        numeric = shared and columns != domain and bool(text_rows(survey[name]).mean() < 0.5)
        needs = Needs(() if numeric else columns, numbers=columns * numeric)
        profile = Profile()
        seen = list[Labels]()
        with problems.noted():
            for piece, evidence in files.pieces(needs):
                for chunk in piece.chunks(needs.number_columns, needs.text_columns, evidence):
                    gaps = missing_rows(chunk, columns, na_rm=True)
                    if (
                        gaps.any()
                        and model.get("na_rm") is not True
                        and not any(
                            f"{name!r} is missing" in x and chunk.attrs["source"] in x
                            for x in problems
                        )
                    ):
                        with problems.noted():
                            missing_rows(chunk, columns, na_rm=False)
                    if numeric:
                        profile.add(chunk[name].to_numpy())
                    elif shared:
                        seen = [
                            Labels.union(
                                [*seen, encode(chunk[~gaps], columns, sort=False)[1]], source
                            )
                        ]
            if numeric:
                surveyed = Profile().add(
                    pd.to_numeric(survey[name], errors="coerce").to_numpy(dtype=float)
                )
                surveyed.warn_of_codes(survey.attrs["source"], name)
                profile.warn_of_codes(source, name)
                _compare(name, surveyed, profile)
            elif seen:
                labels = encode(survey.dropna(subset=own), own)[1]
                if columns != domain:
                    labels.require(
                        seen[0],
                        "The model has no coefficient for such a category: merge it with another.",
                    )
                elif (
                    model.get("unmatched_domains", "error") == "error"
                    and model.get("kind") != "ell"
                ):
                    seen[0].require(labels)


def check_config(path: Path) -> tuple[list[str], list[str]]:
    """The problems that would stop a run, and the warnings."""
    problems, config = Problems(), None
    with problems.noted():
        config = configured(path)
    if config is None:
        return problems, []
    with tempfile.TemporaryDirectory() as folder, recording(private=True) as warnings:
        inputs = Inputs(with_changes(config, {"work_dir": folder}))
        model = config.model
        names, outcomes = list[str](), _named(model, ("y",))
        for key in (x for x in FORMULAS if x in model):
            with problems.noted():
                formula = parse_formula(model[key])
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
            with problems.noted():
                _rehearse(Run(inputs.config, inputs))
    return problems, warnings


def _rehearse(run: Run) -> None:
    """The run's own first stages find what no single column shows, such as collinear covariates."""
    estimation.ingest(run)
    estimation.aggregate(run)
    job: Any = getattr(run.work.job, "inner", run.work.job)
    if hasattr(job, "check"):
        job.check()
