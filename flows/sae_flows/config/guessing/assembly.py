"""The guesses in their order, each of which narrows the next, and the config that they make."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

import sae_core as sae
from sae_core.data.columns import column_key, column_list
from sae_core.data.headers import NO_HEADER, is_wide
from sae_core.errors import DataError, OptionError, counted, suggestion
from sae_core.files.folders import locate
from sae_core.files.paths import is_url
from sae_core.files.reading import open_sheet, source_name
from sae_core.files.sheet import ReadOptions
from sae_core.formulas.terms import quoted
from sae_core.indicators.facts import is_binary
from sae_flows.config.guessing.amounts import PovertyLine, guess_outcome, guess_poverty_line
from sae_flows.config.guessing.area_tables import (
    AreaKey,
    Scale,
    area_covariates,
    area_key,
    guess_direct,
    has_a_row_per_area,
    look_like_area_tables,
)
from sae_flows.config.guessing.census_sample import CensusSample, sample_census
from sae_flows.config.guessing.columns import Column, Table
from sae_flows.config.guessing.covariates import Covariates, guess_covariates
from sae_flows.config.guessing.design import guess_psu, guess_strata, guess_weights, has_lonely_psu
from sae_flows.config.guessing.domains import Domain, guess_boundaries_domain, guess_domain
from sae_flows.config.guessing.guess import Guess, Sureness
from sae_flows.config.guessing.identifiers import (
    codes_within_domains,
    person_columns,
    serial_numbers,
)
from sae_flows.config.guessing.place_names import guess_names
from sae_flows.config.guessing.sample_sizes import sizes_of_shares
from sae_flows.config.template import AreaModel, Template


def guessed_template(
    folder: Path,
    *,
    survey: str | None,
    census: str | None,
    boundaries: str | None,
    outcome: str | None = None,
) -> Template:
    """What the files show, with their paths relative to the config's `folder`.

    `outcome` names the survey's column to estimate, which is then not guessed.
    """
    template = Template()
    own = sample = None
    for path in filter(None, (survey, census)):
        _require_header(path)
    if survey:
        own = Table.of(sae.read_table(survey))
        template = replace(
            template, survey=_relative(survey, folder), survey_columns=list(own.columns)
        )
    if census:
        sample = sample_census(census)
        if not sample.table.rows:
            raise DataError(f"{source_name(census)} has no rows below its header.")
        template = replace(
            template, census=_relative(census, folder), census_columns=list(sample.table.columns)
        )

    named = _named_outcome(own, outcome) if outcome else None
    if own and sample:
        template = _of_both_files(template, own, sample, named)
    elif own:
        template = _of_households(template, own, None, guess_domain(own, own), named)
    elif sample:
        domain = guess_domain(sample.table, sample.table).survey
        template = replace(
            template.noting({"[census] domain": domain.note}),
            survey_domain=domain.value,
            census_domain=domain.value,
        )

    if boundaries:
        labelled = sample.table if sample else own
        names = column_list(template.census_domain)
        labels = [labelled.columns[name] for name in names] if labelled else []
        shapes = sae.read_boundaries(boundaries)
        attributes = Table.of(pd.DataFrame(shapes.drop(columns=shapes.geometry.name)))
        guess = guess_boundaries_domain(attributes, labels)
        template = replace(
            template.noting({"[boundaries] domain": guess.note}),
            boundaries=_relative(boundaries, folder),
            boundaries_domain=guess.value,
        )
        if names_guess := guess_names(attributes, guess.columns):
            noted = template.noting({"[report] names": names_guess.note})
            template = replace(noted, names=names_guess.name)
    return template


def _named_outcome(survey: Table | None, name: str) -> Guess:
    if survey is None:
        raise OptionError("--outcome names a column of the survey: give --survey too.")
    column = survey.named_like(name)
    if column is None:
        raise OptionError(
            f"--outcome: the survey has no column {name!r}.{suggestion(name, survey.columns)}"
        )
    if column.distinct < 2 or (column.is_text and column.distinct > 2):
        raise DataError(
            f"--outcome: {column.name!r} has {counted(column.distinct, 'label')}. An outcome is an "
            "amount, or has two values. Make one with a derive step: see docs/preparation.md."
        )
    return Guess((column.name,), Sureness.SURE, "--outcome names it")


def _require_header(path: str) -> None:
    """The config would list a household's record as the columns' names."""
    for location in locate(path):
        sheet = open_sheet(location, ReadOptions())
        if sheet.may_lack_header and not is_wide(sheet.columns):
            raise DataError(f"{sheet.name}: {NO_HEADER}")


def _relative(path: str, folder: Path) -> str:
    if is_url(path):
        return path
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        # On Windows no relative path leads to another drive.
        return Path(path).absolute().as_posix()


def _of_both_files(
    template: Template, survey: Table, census: CensusSample, outcome: Guess | None
) -> Template:
    """What a row is in each file decides the model."""
    key = area_key(survey, census.table)
    if key or look_like_area_tables(survey, census.table):
        if outcome:
            raise OptionError(
                "--outcome is for a survey of households, and both files have a row per area."
            )
        return _of_area_tables(template, survey, census.table, key)
    domain = guess_domain(survey, census.table)
    if has_a_row_per_area(census.table, domain.census.columns):
        return _of_households_and_areas(template, survey, census.table, domain, outcome)
    return _of_households(template, survey, census, domain, outcome)


@dataclass(frozen=True)
class _SurveyRoles:
    """`persons` holds the household key and the members' numbers, if the rows are persons."""

    outcome: Guess
    weights: Guess
    line: PovertyLine
    psu: Guess
    strata: Guess
    persons: Sequence[str]


def _survey_roles(
    survey: Table, census: Table | None, domain: Guess, named: Guess | None
) -> _SurveyRoles:
    outcome = named or guess_outcome(survey, census, domain)
    taken = [*domain.columns, *outcome.columns]
    weights = guess_weights(survey, census, taken)
    taken += weights.columns
    line = guess_poverty_line(survey, census, outcome, domain, taken)
    taken += line.columns
    persons = person_columns(survey, domain.columns, outcome.name, taken)
    psu = guess_psu(survey, domain, [*taken, *persons])
    strata = guess_strata(survey, census, weights, psu, [*taken, *persons, *psu.columns])
    return _SurveyRoles(
        outcome=outcome, weights=weights, line=line, psu=psu, strata=strata, persons=persons
    )


def _with_survey(
    template: Template, survey: Table, domain: Domain, roles: _SurveyRoles
) -> Template:
    notes = {
        "[survey] domain": domain.survey.note,
        "[survey] weights": roles.weights.note,
        "[survey] strata": roles.strata.note,
        "[survey] psu": roles.psu.note,
        "[model] threshold": roles.line.guess.note,
    }
    is_lonely = has_lonely_psu(survey, roles.strata, roles.psu)
    if is_lonely:
        notes["[survey] lonely_psu"] = "A stratum has one PSU. This is the cautious rule for it."
    if roles.persons:
        notes["[survey] path"] = _of_persons("survey", roles.persons[0])
    return replace(
        template.noting(notes),
        survey_domain=domain.survey.value,
        census_domain=domain.census.value,
        weights=roles.weights.name,
        strata=roles.strata.name,
        psu=roles.psu.value,
        lonely_psu="adjust" if is_lonely else None,
        threshold=roles.line.threshold,
    )


def _of_persons(section: str, key: str) -> str:
    return (
        f"This looks like a file of persons: several rows share each {key!r}. To model households, "
        f"collapse it with [[{section}.prepare]]: see docs/preparation.md."
    )


def _of_households(
    template: Template,
    survey: Table,
    census: CensusSample | None,
    domain: Domain,
    outcome: Guess | None,
) -> Template:
    """A unit-level model."""
    roles = _survey_roles(survey, census.table if census else None, domain.survey, outcome)
    template = _with_survey(template, survey, domain, roles)
    if outcome and outcome.name and survey.columns[outcome.name].distinct == 2:
        template = _of_yes_or_no(template, survey.columns[outcome.name])
    if census is None:
        return _with_formula(template, roles.outcome, Covariates([], {}))

    template = template.noting({"[census] domain": domain.census.note})
    persons = person_columns(census.first, domain.census.columns)
    if persons:
        template = template.noting({"[census] path": _of_persons("census", persons[0])})
    identifiers = [*roles.persons, *serial_numbers(survey, census.table)]
    identifiers += _in_survey(survey, persons)
    codes = [*domain.places, *roles.psu.columns]
    codes += codes_within_domains(survey, domain.survey.columns)
    codes += _in_survey(survey, codes_within_domains(census.table, domain.census.columns))
    # Strata of a few values, such as town and country, may describe a household as well.
    ruled_out = {
        **dict.fromkeys(codes, "as a code"),
        **dict.fromkeys(identifiers, "as an identifier"),
        **dict.fromkeys(roles.weights.columns, "as weights"),
        **dict.fromkeys(roles.line.columns, "as a poverty line"),
    }
    covariates = guess_covariates(survey, census.table, roles.outcome, domain.survey, ruled_out)
    used = [*roles.outcome.columns, *roles.weights.columns, *domain.survey.columns]
    used += [term.column.name for term in covariates.terms]
    template = _dropping_missing(template, used, [survey, census.table])
    return _with_formula(template, roles.outcome, covariates)


def _of_yes_or_no(template: Template, outcome: Column) -> Template:
    notes = {"[model] kind": f"{outcome.name!r} has two values, so the model is a logistic one."}
    if outcome.is_text or not is_binary(outcome.present):
        notes["[model] counted"] = (
            "Left blank: a yes beside a no is counted. Of other values, name the one to count."
        )
    return replace(template.noting(notes), name="shares", is_yes_or_no=True)


def _in_survey(survey: Table, names: Sequence[str]) -> list[str]:
    """The survey's spellings of those of the census's columns that it has."""
    return [column.name for name in names if (column := survey.named_like(name))]


def _dropping_missing(template: Template, used: Sequence[str], tables: Sequence[Table]) -> Template:
    gaps = [
        name
        for name in used
        if any((column := table.named_like(name)) and column.missing_share for table in tables)
    ]
    if not gaps:
        return template
    note = f"Rows that lack {' or '.join(map(repr, gaps))} are dropped. Better: fill them in."
    return replace(template.noting({"[model] na_rm": note}), na_rm=True)


def _with_formula(template: Template, outcome: Guess, covariates: Covariates) -> Template:
    """Without an outcome the formula is a blank, whose comment keeps the covariates."""
    note = (
        f"{outcome.sureness.capitalize()}, as to the outcome: {outcome.reason}. {covariates.note}"
    )
    return replace(
        template.noting({"[model] fixed": note.strip()}),
        formula=f"{quoted(outcome.name)} ~ {covariates}" if outcome.name else None,
        formula_example=f"OUTCOME ~ {covariates}",
    )


def _of_households_and_areas(
    template: Template, survey: Table, areas: Table, domain: Domain, outcome: Guess | None
) -> Template:
    """Fay-Herriot, with direct estimates that the run makes from the survey."""
    roles = _survey_roles(survey, None, domain.survey, outcome)
    response = survey.columns[roles.outcome.name] if roles.outcome.name else None
    labels = survey.columns[domain.survey.columns[0]]
    covariates = area_covariates(areas, domain.census.columns, labels, response)
    notes = {
        "[model] kind": "The covariates have a row per area, so the model is of areas.",
        "[model] domains": domain.census.note,
        "[model] y": roles.outcome.note,
        "[model] fixed": f"Head_Count in place of Mean gives poverty rates. {covariates.note}".strip(),
    }
    is_share = response is not None and not response.is_text and is_binary(response.present)
    if is_share:
        notes["[model] fixed"] = f"The Mean of 0 and 1 is a share. {covariates.note}".strip()
    template = _with_survey(template.noting(notes), survey, domain, roles)
    used = [*roles.outcome.columns, *roles.weights.columns, *domain.survey.columns]
    return replace(
        _dropping_missing(template, used, [survey]),
        formula=f"Mean ~ {covariates}",
        area_model=AreaModel(from_households=True, outcome=roles.outcome.name, is_share=is_share),
    )


def _of_area_tables(
    template: Template, direct: Table, areas: Table, key: AreaKey | None
) -> Template:
    """Fay-Herriot, from direct estimates and covariates that the run joins."""
    found = guess_direct(direct, areas, key)
    estimate, precision = found.estimate.name, found.precision.name
    domain = key.guess if key else Guess.blank("no column names each row of both files")
    covariates = area_covariates(
        areas,
        domain.columns,
        labels=key.own if key else None,
        response=direct.columns[estimate] if estimate else None,
    )

    derived = {}
    if key and column_key(key.own.name) != column_key(key.theirs.name):
        # The join takes one name for both tables.
        derived[key.theirs.name] = quoted(key.own.name)
    if estimate and precision and found.scale is not Scale.VARIANCE:
        derived["direct_variance"] = found.scale.variance(precision, estimate)
        precision = "direct_variance"

    def joined(name: str) -> str:
        """As `combine_data` renames a column that the covariates have too."""
        return f"{name}_smp" if name in areas.columns else name

    notes = {
        "[model] kind": "Both files have a row per area, so the model is of areas.",
        "[model] domains": domain.note,
        "[model] vardir": found.precision.note,
    }
    sizes = None
    if shares := sizes_of_shares(direct, found):
        sizes = joined(shares.column)
        notes["[model] eff_smpsize"] = (
            f"The estimates lie from 0 to 1, and vary as shares do in samples of {shares.column!r}"
        )
        if shares.design_effect > 1:
            derived["effective_size"] = f"{quoted(shares.column)} / {shares.design_effect:.3g}"
            sizes = "effective_size"
            notes["[model] eff_smpsize"] += f" with a design effect of {shares.design_effect:.3g}"
        notes["[model] eff_smpsize"] += "."
    response = replace(found.estimate, columns=tuple(map(joined, found.estimate.columns)))
    return replace(
        _with_formula(template.noting(notes), response, covariates),
        census_domain=domain.value,
        area_model=AreaModel(
            variance=joined(precision) if precision else None,
            derived=derived,
            is_share=sizes is not None,
            sizes=sizes,
        ),
    )
