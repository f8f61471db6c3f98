"""The first stage of every model of a survey and a census: check each, then that they fit together."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import DOMAIN, Census, CensusDesign, Needs, label_field
from sae_core.data.census_description import households_of
from sae_core.data.columns import as_table, column_list, source_of
from sae_core.data.comparability import compare_means
from sae_core.data.labels import encode
from sae_core.data.totals import cell_totals
from sae_core.errors import DataError, warn
from sae_core.formulas.syntax import area_mean_parts
from sae_core.indicators.facts import is_binary
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import Threshold, default_line
from sae_core.simulation.households import Households
from sae_core.simulation.surveys import surveyed_households
from sae_core.streams import generator
from sae_core.unit_level.matching import Matching, match
from sae_core.unit_level.options import CensusSpec, DataOptions
from sae_core.unit_level.sample import Sample, matched_rows, usable_rows
from sae_core.unit_level.surveyed import POSITION, Surveyed

NOTABLE_LINE_GAP = 0.05


@dataclass(frozen=True, repr=False)
class Ingested:
    """A survey and a census that fit together.

    Attributes:
        table: The survey's rows that the model is fitted to; `sample` has them as arrays.
        surveyed: The rows that the survey's own figures come from, under its design.
        design: Makes the model's columns from census rows; `variance_design` the alpha model's.
        threshold: The call's, or none where the outcome has no poverty line.
        lacks_persons: Whether the census counts persons by a column that the survey does not have.
        needs: What was read of the census.
        country: If `census` is one region's, and the model needs them: all regions' rows.
    """

    options: DataOptions
    table: pd.DataFrame
    sample: Sample
    surveyed: Surveyed
    census: Census
    design: CensusDesign
    variance_design: CensusDesign | None
    matching: Matching
    threshold: Threshold
    measures: Measures
    lacks_persons: bool
    needs: Needs
    country: Census | None = None

    def sample_households(self) -> Households:
        """The fit's rows, as the engine puts them to a model."""
        sample = self.sample
        return surveyed_households(
            x=sample.x,
            z=sample.alpha.z if sample.alpha else None,
            areas=sample.areas,
            area_keys=self.matching.area_keys,
            subareas=sample.subareas.of_row if sample.subareas else None,
            subarea_keys=self.matching.subarea_keys,
        )

    def poverty_lines(self) -> FloatArray:
        """The default line is unweighted, as in R; a function gets the weights if it asks."""
        if self.threshold.function:
            return self.threshold.lines(self.surveyed.y, self.surveyed.weights)
        return self.threshold.lines(self.sample.y)

    def covariate_means(self) -> pd.DataFrame:
        """The model's columns in survey and census, with the design's standard errors."""
        surveyed = self.surveyed
        has_design = surveyed.of_fit >= 0
        rows = surveyed.of_fit[has_design]
        return compare_means(
            self.sample.design,
            self.sample.x if has_design.all() else self.sample.x[has_design],
            surveyed.weights[rows],
            self.census,
            self.options.census.persons,
            surveyed.sampling.clusters[rows] if surveyed.sampling.has_clusters else None,
        )

    def surveyed_domains(self) -> IntArray:
        """The census's domain of each row of `surveyed`, or -1."""
        return self.census.domains.locate(self.surveyed.labels)[self.surveyed.areas]


@dataclass(frozen=True)
class _AreaMean:
    """A term `area_mean(column, *within)`: the census's mean in a domain, or in a part of one."""

    term: str
    column: str
    within: tuple[str, ...]


def field_of(columns: tuple[str, ...], options: DataOptions) -> str:
    """The census field that holds these columns' labels."""
    return DOMAIN if columns == options.census.domains else label_field(*columns)


def groupings(spec: CensusSpec) -> list[tuple[str, ...]]:
    """The columns of each way in which the census's households are grouped."""
    census = spec.data.census
    found = list(census.levels)
    if census.subdomains:
        found.append(census.subdomains)
    if spec.benchmark:
        found.append(spec.benchmark.level)
    return found


@dataclass(frozen=True, repr=False)
class ReadSurvey:
    """A checked survey, and what it asks of the census. `table` has the usable rows of `whole`."""

    whole: pd.DataFrame
    table: pd.DataFrame
    sample: Sample
    needs: Needs


def ingest(spec: CensusSpec) -> Ingested:
    """The survey comes first: its faults show at once, and it says what to read of the census."""
    survey = read_survey(spec)
    census = households_of(spec.pop_data, survey.needs, spec.data.block_rows)
    data = match_census(spec, survey, census)
    if is_binary(data.sample.y):
        warn(
            f"{spec.data.formula.response!r} is 0 or 1, which this model of a continuous income does "
            "not suit: its shares may be off by several points. Use ebp_glmm, or fh on the direct "
            "shares."
        )
    return data


def read_survey(spec: CensusSpec) -> ReadSurvey:
    """All that can be checked without the census."""
    options = spec.data
    area_means = _area_means_in(options)
    survey = as_table(spec.smp_data, "smp_data")
    # Random stand-ins keep the design's rank full until the census has given the true means.
    survey = survey.assign(
        **{x.term: 1 + generator(0, x.term).random(len(survey)) for x in area_means}
    )
    places = [column for x in area_means for column in x.within]
    table = usable_rows(survey, options, [*_lines_for_targets(spec), *places])
    sample = Sample.of(table, options)
    needs = _census_needs(spec, sample, area_means)
    return ReadSurvey(whole=survey, table=table, sample=sample, needs=needs)


def match_census(spec: CensusSpec, survey: ReadSurvey, census: Census) -> Ingested:
    """Check that the two fit together. The census has at least what the survey needs."""
    options, table, sample = spec.data, survey.table, survey.sample
    area_means = _area_means_in(options)
    if options.matches_domains:
        matched = matched_rows(table, options, census)
        if len(matched) < len(table):
            table = matched
            sample = Sample.of(table, options)
    if area_means:
        table, census = _with_area_means(table, census, area_means, options)
        sample = Sample.of(table, options)
    _refuse_swapped_files(table, sample, census, options)

    design = CensusDesign.of(sample.design, census)
    variance_design = None
    if sample.variance_design:
        variance_design = CensusDesign.of(sample.variance_design, census)
    subdomains = options.census.subdomains
    matching = match(
        table, sample, census, options, field_of(subdomains, options) if subdomains else None
    )
    surveyed = Surveyed.of(
        survey.whole,
        table,
        options,
        more=_lines_for_targets(spec),
        only_domains=census.domains if options.unmatched == "drop" else None,
    )
    lacks_persons = _check_who_is_counted(spec, surveyed, census, design)
    ingested = Ingested(
        options=options,
        table=table.drop(columns=POSITION),
        sample=sample,
        surveyed=surveyed,
        census=census,
        design=design,
        variance_design=variance_design,
        matching=matching,
        threshold=spec.threshold.for_outcome(sample.y, None, spec.measures),
        measures=spec.measures,
        lacks_persons=lacks_persons,
        needs=survey.needs,
    )
    _warn_of_default_line(ingested)
    return ingested


def _area_means_in(options: DataOptions) -> list[_AreaMean]:
    variables = [*options.formula.variables, *(options.alpha.variables if options.alpha else ())]
    return [
        _AreaMean(term=name, column=parts[0], within=tuple(parts[1:]))
        for name in dict.fromkeys(variables)
        if (parts := area_mean_parts(name))
    ]


def _lines_for_targets(spec: CensusSpec) -> list[str]:
    """The column of poverty lines, if the survey needs it too: to give its own rates as targets."""
    benchmark = spec.benchmark
    if benchmark and benchmark.given is None and "Head_Count" in benchmark.indicators:
        return column_list(spec.threshold.column)
    return []


def _census_needs(spec: CensusSpec, sample: Sample, area_means: list[_AreaMean]) -> Needs:
    options = spec.data
    domains = options.census.domains
    designs = [x for x in (sample.design, sample.variance_design) if x is not None]
    places = [*groupings(spec), *((*domains, *x.within) for x in area_means)]
    averaged = {x.term: x.column for x in area_means}
    return options.census.needs(
        labels=[
            *(columns for columns in places if columns != domains),
            *((name,) for design in designs for name in design.categories),
        ],
        numbers=[
            *(averaged.get(name, name) for design in designs for name in design.numeric),
            *column_list(options.exposure),
        ],
        positive=column_list(spec.threshold.column),
        identifier=options.link,
        na_rm=options.na_rm,
    )


def _with_area_means(
    table: pd.DataFrame, census: Census, area_means: list[_AreaMean], options: DataOptions
) -> tuple[pd.DataFrame, Census]:
    """Both files with the census's means. The census looks them up as each block is loaded."""
    looked_up = {}
    for mean in area_means:
        field = field_of((*options.census.domains, *mean.within), options)
        values = cell_totals(census, [field], sums=[mean.column]).means_by(field)[:, 0]
        codes, labels = encode(table, [*options.smp_domains, *mean.within])
        at = census.labels[field].require(labels, f"{mean.term} needs each of them in the census.")
        looked_up[mean.term] = (field, values)
        table = table.assign(**{mean.term: values[at][codes]})
    return table, replace(census, derived=looked_up)


def _refuse_swapped_files(
    table: pd.DataFrame, sample: Sample, census: Census, options: DataOptions
) -> None:
    in_census_domains = np.bincount(sample.areas)[census.domains.locate(sample.labels) >= 0].sum()
    if options.census.persons is None and census.sizes.sum() < in_census_domains:
        raise DataError(
            f"{census.source} has fewer rows than {source_of(table)}. Check that census "
            "and survey are not swapped. If a row is a cell of several households, give "
            "pop_counts; if it is of a sample of the census, pop_weights."
        )


def _check_who_is_counted(
    spec: CensusSpec, surveyed: Surveyed, census: Census, design: CensusDesign
) -> bool:
    """Warn where survey and census may count different people. True if the survey lacks persons.

    The survey's own figures count persons only if it has the census's column of them.
    """
    described = spec.data.census
    in_survey = surveyed.design.persons is not None
    are_counts = described.warn_if_counts(census, design.fields, in_survey=in_survey)
    lacks_persons = not (in_survey or are_counts) and described.has_unequal_weights(census)
    own_targets = (
        spec.benchmark and spec.benchmark.given is None and not spec.data.benchmark_weights
    )
    if lacks_persons and (own_targets or spec.threshold.function):
        warn(
            f"{source_of(surveyed.table)!s} lacks {described.persons!r}, the model's pop_weights. If "
            "that holds a household size, the estimates count persons, while the survey's "
            f"{'benchmark targets count' if own_targets else 'poverty line counts'} what its "
            "weights do. Give the survey's household size that name, unless its weights are "
            "those of persons."
        )
    spec.threshold.warn_if_unweighted(surveyed.weights)
    return lacks_persons


def _rough(line: float) -> str:
    """To three digits: the line is a multiple of one household's income."""
    return f"{float(f'{line:.3g}'):,.10g}"


def _warn_of_default_line(data: Ingested) -> None:
    needs_line = any(indicator.facts.needs_line for indicator in data.measures.indicators)
    if not (data.threshold.is_default and needs_line):
        return
    (used,) = data.poverty_lines()
    weighted = default_line(data.surveyed.y, data.surveyed.weights)
    if abs(weighted / used - 1) > NOTABLE_LINE_GAP:
        warn(
            f"The default poverty line, about {_rough(used)}, is 60% of the median of the survey's rows, "
            f"as in R. For those whom the estimates count it would be about {_rough(weighted)}, as in "
            "direct. Give the threshold that you mean."
        )
