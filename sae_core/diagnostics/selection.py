"""From candidate covariates to a formula, with a log of what each step removed and why."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.arrays import IntArray
from sae_core.data.census import CensusSource
from sae_core.data.columns import Columns, as_table, column_list, require_columns
from sae_core.diagnostics import glmm_selection, screening
from sae_core.diagnostics.candidates import Candidates
from sae_core.diagnostics.selection_log import Selection, Selections
from sae_core.diagnostics.term_groups import TermGroup, term_groups
from sae_core.errors import OptionError, SaeError, recording
from sae_core.formulas.model_matrix import INTERCEPT, Design, learn_design
from sae_core.formulas.terms import parse_formula, quoted
from sae_core.indicators.measures import Measures
from sae_core.indicators.threshold import NO_LINE
from sae_core.options import positive_number, warn_if_given, whole_number
from sae_core.parallel import one_thread
from sae_core.summary import shape_of
from sae_core.transformations import TRANSFORMATIONS, Arcsin, TransformationName
from sae_core.unit_level.glmm import ingestion as glmm
from sae_core.unit_level.glmm.families import FamilyName
from sae_core.unit_level.glmm.outcomes import Answer, outcomes_of
from sae_core.unit_level.glmm.spec import MEAN, GlmmSpec
from sae_core.unit_level.ingestion import Ingested, ingest
from sae_core.unit_level.nested_error.fitting import Fitter
from sae_core.unit_level.options import (
    CensusSpec,
    DataOptions,
    FitOptions,
    Interval,
    LambdaMethod,
    Unmatched,
)
from sae_core.unit_level.sample import Sample

# The arcsin is for an outcome that is a share, and no rival to the others.
RANKED_TRANSFORMATIONS = [name for name, kind in TRANSFORMATIONS.items() if kind is not Arcsin]


def select_model(
    candidates: str | Sequence[str],
    pop_data: pd.DataFrame | CensusSource,
    pop_domains: Columns,
    smp_data: pd.DataFrame,
    smp_domains: Columns,
    *,
    weights: str | None = None,
    cluster: Columns | None = None,
    transformation: TransformationName = "log",
    lambda_method: LambdaMethod = "reml",
    area_means: bool = False,
    subarea_means: Columns | None = None,
    vif_limit: float = 3,
    p_limit: float = 0.05,
    seed: int = 123,
    na_rm: bool = False,
    unmatched_domains: Unmatched = "error",
    pop_counts: str | None = None,
    pop_weights: str | None = None,
    interval: Interval = "default",
    family: FamilyName | Mapping[str, FamilyName] | None = None,
    exposure: str | Mapping[str, str] | None = None,
    counted: Answer | Mapping[str, Answer] | None = None,
) -> Selection | Selections:
    """Choose the covariates of a unit-level model, as the World Bank's guidelines do.

    Candidates go by four steps: comparability with the census, the lasso, backward removal and
    collinearity. A variable stays or goes with its powers, and stays as long as an interaction of it
    does. Then influential rows are listed, and the transformations ranked.

    With a `family`, the terms are judged for `ebp_glmm`: the lasso is logistic or Poisson, and backward
    removal is by the mixed model's likelihood ratio.

    Args:
        candidates: A formula with every term to consider. With a `family`, it may be a list of
            them, one for each outcome.
        pop_data: The census.
        pop_domains: Its column of domains, or several columns that name one together.
        smp_data: The survey.
        smp_domains: Its column of domains.
        weights: The survey's column of weights.
        cluster: The survey's clusters, for the standard errors of its means. With a `family`, each
            has an effect of its own too.
        transformation: That under which the covariates are chosen, as in `ebp`.
        lambda_method: reml, or skewness for the λ that makes the skewness 0.
        area_means: Add each numeric candidate's census mean in the domain.
        subarea_means: The column of sub-areas in which to add those means too.
        vif_limit: The largest variance inflation factor to keep.
        p_limit: The largest p-value to keep.
        seed: Keys the lasso's folds.
        na_rm: Drop rows with a missing value, instead of refusing them.
        unmatched_domains: For survey domains that the census lacks: error, fit or drop.
        pop_counts: For a census of cells: its column of the households in each.
        pop_weights: A census column that weights its means, such as household size.
        interval: Where to look for λ.
        family: For a yes-or-no outcome or a count: binomial, poisson or quasipoisson. This and the
            next two are as in `ebp_glmm`.
        exposure: The column to which a count's mean is proportional.
        counted: Which of two answers is counted.

    Returns:
        A record with the chosen `formula`, and the tables `removed`, `comparability`, `influence`
        and `transformations`. It prints as a log of the steps. A list of formulas gives a mapping
        from each outcome to its record, whose own `formula` lists them all.

    Example:
        >>> import sae_core as sae
        >>> survey, census = sae.synthetic_country(households=20_000, domain_size=300).tables()
        >>> chosen = sae.select_model(
        ...     "income ~ hh_size + assets + female_head", census, "district", survey, "district"
        ... )
        >>> chosen.formula
        'income ~ hh_size + assets'
    """
    # Each is the columns of some places within a domain; none stands for the domain itself.
    averaged_in: list[list[str]] = [[]] if area_means else []
    if subarea_means is not None:
        averaged_in.append(column_list(subarea_means))
    is_list = isinstance(candidates, list | tuple)
    if family is None and (is_list or exposure is not None or counted is not None):
        raise OptionError(
            "A list of formulas, exposure and counted are for yes-or-no outcomes and counts. Give "
            "their family too: binomial, poisson or quasipoisson."
        )
    formulas = [
        _with_area_means(text, smp_data, smp_domains, averaged_in)
        for text in column_list(candidates)
    ]
    if not formulas:
        raise OptionError("candidates must be a formula, or a list with one for each outcome.")
    rules = _Rules(
        seed=whole_number("seed", seed, least=0),
        p_limit=positive_number("p_limit", p_limit),
        vif_limit=positive_number("vif_limit", vif_limit),
    )
    options = DataOptions.of(
        fixed=formulas[0],
        pop_domains=pop_domains,
        smp_domains=smp_domains,
        na_rm=na_rm,
        unmatched_domains=unmatched_domains,
        pop_weights=pop_weights,
        pop_counts=pop_counts,
        weights=weights,
        # Clusters may be numbered anew in each domain.
        psu=None if cluster is None else [*column_list(smp_domains), *column_list(cluster)],
    )
    if family is None:
        fit = FitOptions.of(
            transformation=transformation, interval=interval, lambda_method=lambda_method
        )
        # A selection estimates nothing, so it has no line and no indicator.
        spec = CensusSpec(
            pop_data=pop_data,
            smp_data=smp_data,
            data=options,
            threshold=NO_LINE,
            measures=Measures(indicators=()),
        )
        return _select_for_incomes(ingest(spec), fit, rules)

    warn_if_given(
        select_model,
        "a family has a link, and no transformation",
        transformation=transformation,
        lambda_method=lambda_method,
        interval=interval,
    )
    glmm_spec = GlmmSpec(
        pop_data=pop_data,
        smp_data=smp_data,
        data=options,
        outcomes=outcomes_of(fixed=formulas, family=family, exposure=exposure, counted=counted),
        indicators=(MEAN,),
        benchmarks={},
        replicates=0,
        draws=0,
        seed=rules.seed,
        cpus=1,
    )
    chosen = {own.name: _select_for_family(own, rules) for own in glmm.ingest(glmm_spec).outcomes}
    return Selections(chosen) if is_list else next(iter(chosen.values()))


@dataclass(frozen=True, kw_only=True)
class _Rules:
    """The arguments that steer the steps, checked."""

    seed: int
    p_limit: float
    vif_limit: float


def _with_area_means(
    candidates: str, smp_data: pd.DataFrame, domains: Columns, places: Sequence[list[str]]
) -> str:
    """A variable that is constant within its areas is its own mean, so it gets none."""
    table = as_table(smp_data, "smp_data")
    numeric = [
        name
        for name in parse_formula(candidates, response=True).variables
        if name in table and pd.api.types.is_numeric_dtype(table[name])
    ]
    terms = [candidates]
    for within in places:
        keys = [*column_list(domains), *within]
        require_columns(table, keys)
        varies = table.groupby(keys, observed=True)[numeric].nunique().max() > 1
        for name in numeric:
            if varies[name]:
                terms.append(f"area_mean({', '.join(map(quoted, [name, *within]))})")
    return " + ".join(terms)


@dataclass(frozen=True, kw_only=True)
class _Screened:
    """All candidate columns, their means in both files, and those in which the files agree."""

    x: pd.DataFrame
    comparability: pd.DataFrame
    left: Candidates


def _screened(data: Ingested) -> _Screened:
    sample = data.sample
    design = sample.design
    if not design.formula.intercept or not design.formula.terms:
        raise OptionError(
            f"The candidates for {design.formula.response!r} need an intercept and at least one term."
        )
    weights = np.ones(sample.y.size) if sample.weights is None else sample.weights
    x = pd.DataFrame(sample.x, sample.rows, list(design.columns)).drop(columns=INTERCEPT)
    comparability = data.covariate_means()
    left = Candidates(term_groups(design, x), x, weights)
    _remove_incomparable(left, comparability)
    return _Screened(x=x, comparability=comparability, left=left)


def _select_for_incomes(data: Ingested, fit: FitOptions, rules: _Rules) -> Selection:
    sample, screened = data.sample, _screened(data)
    left, weights = screened.left, screened.left.weights
    # λ is chosen once, with all the candidates, so that every step judges the same response.
    transformation, _ = Fitter(sample, fit).transformation(sample.y, fit.interval)
    t = transformation.forward(sample.y)
    if left.groups:
        lasso = screening.lasso(left.x, t, weights, _folds(sample, rules.seed))
        slopes = lasso.coefficients.iloc[1:]
        left.keep_only("lasso", slopes.index[slopes != 0], "its coefficient is shrunk to 0")
    left.remove_insignificant(
        lambda columns: screening.henderson_slopes(columns, t, sample.areas, weights), rules.p_limit
    )
    left.remove_collinear(rules.vif_limit)

    formula = _formula_of(sample.design, left.groups)
    chosen = learn_design(parse_formula(formula), data.table)
    chosen_sample = replace(sample, design=chosen, x=chosen.matrix(data.table))
    return Selection(
        formula=formula,
        removed=left.log,
        comparability=screened.comparability,
        influence=screening.influence(screened.x[left.columns], t, weights),
        transformations=_ranked_transformations(chosen_sample, fit),
    )


def _select_for_family(ingested: glmm.IngestedOutcome, rules: _Rules) -> Selection:
    sample, screened = ingested.data.sample, _screened(ingested.data)
    left = screened.left
    with one_thread():
        glmm_selection.remove_by_lasso(left, ingested, rules.seed)
        models = glmm_selection.MixedModels(ingested, left.x)
        left.remove_insignificant(models.slopes, rules.p_limit, models.p_value)
        left.remove_collinear(rules.vif_limit)
        influence = glmm_selection.influence_on(models.fit(left.x), sample.rows)
    glmm_selection.warn_of_few_cases(ingested, slopes=len(left.columns))
    return Selection(
        formula=_formula_of(sample.design, left.groups),
        removed=left.log,
        comparability=screened.comparability,
        influence=influence,
        outcome=glmm_selection.described_outcome(ingested, models.dispersion),
    )


def _remove_incomparable(left: Candidates, comparability: pd.DataFrame) -> None:
    for name, distance in comparability["in_census_sds"][comparability["flagged"]].items():
        reason = f"the means of {name} differ by {distance:.2f} census standard deviations"
        # Its group may have gone already, with another of its columns or with one of its parts.
        group = next((group for group in left.groups if name in group.columns), None)
        if group is not None:
            left.remove("comparability", group, reason)


def _folds(sample: Sample, seed: int) -> IntArray:
    """Each row's fold for the lasso, by its content and not its position."""
    sorted_rows = np.lexsort((*sample.x.T, sample.y))
    return screening.random_folds(sample.y.size, seed)[np.argsort(sorted_rows)]


def _formula_of(design: Design, groups: Sequence[TermGroup]) -> str:
    terms: list[str] = []
    for group in groups:
        if group.terms:
            terms += map(str, group.terms)
        else:
            terms.append(_dummy_term(design, group.columns[0]))
    return f"{quoted(str(design.formula.response))} ~ {' + '.join(terms) or 1}"


def _dummy_term(design: Design, column: str) -> str:
    """A dummy that is selected without its category, as a term of its own."""
    (choice,) = design.recipes[design.columns.index(column)]
    name = design.categorical[choice.factor]
    level = design.categories[name].texts[choice.position]
    mark = '"' if "'" in level else "'"
    return f"I({quoted(name)} == {mark}{level}{mark})"


def _ranked_transformations(sample: Sample, options: FitOptions) -> pd.DataFrame:
    """By the Jarque-Bera distance of the household residuals. One that cannot be fitted is left out.

    ordernorm makes the incomes normal by construction, which gives it a head start, but not the
    residuals.
    """
    rows = {}
    for name in RANKED_TRANSFORMATIONS:
        own_options = replace(options, transformation=TRANSFORMATIONS[name], by_skewness=False)
        try:
            with recording(private=True):
                # The user's interval is on the scale of one transformation's λ, and suits no other.
                found = Fitter(sample, own_options).fit(sample.y, interval=None)
        except SaeError:
            continue
        t = found.transformation.forward(sample.y)
        shape = shape_of(t - sample.x @ found.model.beta - found.model.areas.mean[sample.areas])
        parameter = found.transformation.parameter
        rows[name] = [
            np.nan if parameter is None else parameter,
            shape.skewness,
            shape.kurtosis,
            shape.skewness**2 + (shape.kurtosis - 3) ** 2 / 4,
        ]
    columns = ["lambda", "skewness", "kurtosis", "distance"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).sort_values("distance")
