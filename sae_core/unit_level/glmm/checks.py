"""What a user of the mixed model should be warned of."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.census import DOMAIN
from sae_core.data.columns import column_key, has_column, source_of
from sae_core.data.labels import JOINT, combine, encode
from sae_core.errors import counted, listing, phrase, warn
from sae_core.unit_level.aggregation import Aggregated
from sae_core.unit_level.checks.dependence import replicate_note
from sae_core.unit_level.checks.extrapolation import SurveyedRange, warn_of_driving_rows
from sae_core.unit_level.checks.model_checks import Checked, against_survey, causes_in_the_data
from sae_core.unit_level.glmm.calibration import calibration_p_value
from sae_core.unit_level.glmm.dispersion import SIGNIFICANT, Dispersion
from sae_core.unit_level.glmm.fitting import LARGEST_DEVIATION, Maximum
from sae_core.unit_level.glmm.ingestion import IngestedOutcome
from sae_core.unit_level.glmm.prediction import overshoots

# Peduzzi et al. (1996) ask for 10. Below this many, a logistic fit is plainly overfitted.
FEWEST_CASES_PER_COEFFICIENT = 5
# Normal effects of this deviation multiply a count's mean by 7, nearly all of it from unseen clusters.
WIDEST_CLUSTER_SD = 2.0


def warn_of_fit(ingested: IngestedOutcome, found: Maximum) -> None:
    """Fits on a bound, and surveys that say too little."""
    name, rows = ingested.name, found.rows
    if found.anchor is not None:
        warn(_separation(ingested, found, np.flatnonzero(found.anchor.separated)))
    if found.area_sd == 0:
        warn(
            f"The variance of {name!r} between areas is estimated as 0, so each estimate comes from "
            "the covariates alone. The MSE takes the differences between areas to be small; the "
            "limits allow for all that the survey cannot rule out, and are the safer guide."
        )
    if found.deviations.max() == LARGEST_DEVIATION:
        warn(
            f"{name!r} is nearly the same for all rows of an area or cluster, and differs widely "
            f"between them. The effects' standard deviation is held at {LARGEST_DEVIATION:g}."
        )
    if overshoots(found):
        warn(
            f"The areas' effects on {name!r} are far from normal, as when many areas have no case at "
            "all. An unsampled area is taken to be like the sampled ones, since normal effects would "
            "put it far too high. Add a covariate that tells the areas without cases from the others."
        )
    if rows.family.is_count and rows.cluster_sd(found.parameters) > WIDEST_CLUSTER_SD:
        warn(
            f"{name!r} differs so widely between PSUs, as when many have no case at all, that normal "
            "effects may put every estimate far too high. Compare with a run without psu."
        )
    cases = rows.y.sum() if rows.family.is_count else min(rows.y.sum(), (1 - rows.y).sum())
    if cases < FEWEST_CASES_PER_COEFFICIENT * found.width:
        warn(
            f"{name!r} has under {FEWEST_CASES_PER_COEFFICIENT:d} cases of its rarer kind for each of "
            f"the {found.width:d} coefficients, so those are mostly noise. Shorten the formula."
        )
    options, psus = ingested.data.options, ingested.psus()
    if psus is not None and not rows.has_clusters:
        _, clusters = combine([ingested.data.sample.areas, psus + 1])
        one_each = clusters.size == len(ingested.data.sample.labels)
        if one_each and set(options.survey.psu) != set(options.smp_domains):
            warn(
                "Each domain has one PSU, so the model takes that cluster's own effect for the whole "
                "domain's, and the MSE may be too small. Use larger domains."
            )


def _separation(ingested: IngestedOutcome, found: Maximum, places: IntArray) -> str:
    """A category is named where all its rows are separated, but not its outcome: it may be tiny."""
    data = ingested.data
    is_separated = np.isin(np.arange(len(data.table)), found.rows.source_rows[places])
    categories = []
    for column in () if is_separated.all() else data.sample.design.formula.variables:
        codes, labels = encode(data.table, column)
        if column in data.sample.design.categories or len(labels) == 2:
            is_whole = np.bincount(codes, ~is_separated) == 0
            categories += [
                f"{column} = {labels.name_of(k)}" for k in np.flatnonzero(is_whole).tolist()
            ]
    where = f", as where {listing(categories)}" if categories else ""
    return phrase(
        f"{source_of(data.table)!s}: the covariates tell {ingested.name!r} for certain in "
        f"{counted(places.size, 'row')}{where}, which would send a coefficient to infinity. Half a "
        "case is added there to keep it finite. Merge such a category with another, or drop the term."
    )


def warn_of_misfit(ingested: IngestedOutcome, found: Maximum, dispersion: Dispersion) -> None:
    """`found` allows for the dispersion, if that is notable."""
    name = ingested.name
    if dispersion.is_over and not found.rows.family.learns_dispersion:
        warn(
            f"{name!r} varies {dispersion.ratio:.1f} times as much as a Poisson count. The MSE and the "
            "limits allow for that, but the estimates trust each area's own sample too much, and the "
            "coefficients' standard errors are too small. family='quasipoisson' mends both."
        )
    if dispersion.is_under:
        warn(
            f"{name!r} varies only {dispersion.ratio:.2f} times as much as a Poisson count. The model "
            "then takes real differences between areas for noise; eblup_bhf learns the variance."
        )
    if calibration_p_value(found) < SIGNIFICANT:
        warn(
            f"The model of {name!r} is not calibrated: rows with some predictions have more cases than "
            "it expects, and others fewer. See the summary's table, and try interactions or a curve, "
            "as in poly(x, 2)."
        )


def warn_of_crossed_levels(
    ingested: IngestedOutcome, aggregated: Aggregated, found: Maximum
) -> None:
    """A group within a domain shares the domain's effect, and differs by its covariates alone."""
    data = aggregated.data
    modelled = set(map(column_key, data.options.formula.variables))
    for columns in data.options.census.levels:
        cutting = _cutting_columns(aggregated, columns)
        level = data.census.labels[aggregated.field_of(columns)].column
        if lacking := [name for name in cutting if column_key(name) not in modelled]:
            warn(
                f"{level!r} cuts through the domains by {listing(lacking)}, which the formula of "
                f"{ingested.name!r} lacks. What sets those groups apart is not modelled, so their "
                "estimates are too alike and their MSE is too low."
            )
        elif cutting and all(has_column(data.table, name) for name in cutting):
            groups, _ = encode(data.table, cutting)
            if _interaction_p_value(found, groups[found.rows.source_rows]) < SIGNIFICANT:
                warn(
                    f"The gaps in {ingested.name!r} between the groups of {listing(cutting)} differ "
                    f"from domain to domain, beyond the model. So the MSE of {level!r} is too low. "
                    "Add those columns to the domains, which gives each group an effect of its own."
                )


def _cutting_columns(aggregated: Aggregated, columns: tuple[str, ...]) -> list[str]:
    """Those of a level's columns that vary within a domain."""
    field, codes = aggregated.field_of(columns), aggregated.cells.codes
    if aggregated.parent_of(DOMAIN, field) is not None:
        return []
    parts = [text.split(JOINT) for text in aggregated.data.census.labels[field].texts]
    if any(len(label) != len(columns) for label in parts):
        # Some label holds the joint itself, so its columns cannot be told apart.
        return [name for name in columns if name not in aggregated.data.options.census.domains]
    cutting = []
    for name, values in zip(columns, np.transpose(parts), strict=True):
        _, pairs = combine([codes[DOMAIN], pd.factorize(values)[0][codes[field]]])
        if pairs.size > len(aggregated.data.census.domains):
            cutting.append(name)
    return cutting


def _interaction_p_value(found: Maximum, groups: IntArray) -> float:
    """A score test of effects for the groups within each area, with the areas as its replicates."""
    rows, fitted = found.rows, found.likelihood.fitted
    weights = rows.counted_weights
    cell, example = combine([rows.areas, groups])
    area = rows.areas[example]
    scores = np.bincount(cell, weights * (rows.y - fitted))
    variances = np.bincount(cell, rows.dispersion * weights**2 * rows.family.variance(fitted))
    shares = variances / np.bincount(area, variances)[area]
    contrasts = scores - shares * np.bincount(area, scores)[area]
    excess = np.bincount(area, contrasts**2 - variances * (1 - shares))
    size = np.linalg.norm(excess)
    return float(ndtr(-excess.sum() / size)) if size > 1e-9 else 1.0


def check_estimates(
    ingested: IngestedOutcome, aggregated: Aggregated, found: Maximum, values: FloatArray
) -> Checked:
    """Hold the estimates against the survey's own. `values` has the data's measures by group."""
    data, persons = aggregated.data, aggregated.data.options.census.persons
    warn_of_driving_rows(
        data.census,
        data.design,
        SurveyedRange.of(data.sample.x, found.beta),
        found.rows.family.inverse,
        aggregated.groups.fields,
        persons,
        outcome=ingested.name,
    )

    def cause() -> str:
        causes = causes_in_the_data(data)
        opening = f"This is the model of {ingested.name!r}. " if ingested.suffix else ""
        if causes:
            return phrase(f"{opening}Likely cause: {'; or '.join(causes)}.")
        return phrase(
            f"{opening}It may lack something that sets these places apart: add covariates such as the "
            "region, or benchmark."
        )

    table = against_survey(aggregated, values, data.poverty_lines())
    checked = Checked.of(table, data.surveyed, cause)
    # The note that the MSE cannot use strata and PSUs does not hold for this model.
    return Checked(table=table, alerts=checked.alerts, notes=replicate_note(data.surveyed))
