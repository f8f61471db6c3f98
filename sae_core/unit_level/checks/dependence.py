"""Warning where the survey's rows are not the independent households that the MSE takes them for."""

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray, IntArray
from sae_core.data.labels import JOINT, combine
from sae_core.design_based.clustering import Clusters
from sae_core.errors import listing, phrase, warn
from sae_core.unit_level.sample import Sample
from sae_core.unit_level.surveyed import Surveyed

SIGNIFICANT = 0.01
NOTABLE_DESIGN_EFFECT = 1.15
# Rows that repeat an income: how many others the average row must share it with, beyond chance.
NOTABLE_SHARING = 0.3
# With fewer, incomes are classes, which every household shares with others.
FEWEST_DISTINCT_INCOMES = 30
# An income is rare if chance gives a row fewer neighbours with it than this; and sharing is judged
# only if more than this share of the rows have a rare one.
RARE_BY_CHANCE = 0.5
LEAST_RARE_SHARE = 0.2
DESIGN_NOTE = phrase(
    "The MSE is the model's, and cannot use the survey's strata and PSUs. They serve to check the "
    "model against the survey."
)


def design_note(surveyed: Surveyed) -> tuple[str, ...]:
    """What a unit-level result says of a design that its MSE cannot use."""
    has_places = surveyed.design.strata or surveyed.design.psu
    return ((DESIGN_NOTE,) if has_places else ()) + replicate_note(surveyed)


def replicate_note(surveyed: Surveyed) -> tuple[str, ...]:
    """No unit-level model's MSE can use replicate weights, not even one that gives PSUs effects."""
    replicates = surveyed.sampling.replicates
    if replicates is None:
        return ()
    return (
        phrase(
            f"The MSE is the model's, and cannot use {replicates.description}. They serve to check the "
            "model against the survey."
        ),
    )


def warn_of_dependence(sample: Sample, surveyed: Surveyed, residuals: FloatArray) -> None:
    """`residuals` are on the model's scale. They may still hold the domains' effects."""
    # Persons of one household are alike in their PSU too; the first cause is the one to mend.
    if not warn_of_shared_incomes(sample) and surveyed.sampling.has_clusters:
        _warn_of_clusters(sample, surveyed, residuals)


def warn_of_shared_incomes(sample: Sample) -> bool:
    """Warn, and return true, if the rows seem to be persons with their household's income."""
    sharing = rows_sharing_an_income(sample.y, sample.areas)
    if sharing > NOTABLE_SHARING:
        warn(
            f"{sample.labels.source!s}: an income stands in about {1 + sharing:.1f} rows of its domain, "
            "as when the persons of a household share one. The model takes each row for a household "
            "of its own, so its MSE is too small. Give survey and census a row per household, with "
            "pop_weights for its size."
        )
    return sharing > NOTABLE_SHARING


def rows_sharing_an_income(y: FloatArray, domains: IntArray) -> float:
    """How many others of its domain the average row shares its income with, beyond chance.

    Rounded incomes repeat too, but across domains as much as within them.
    """
    incomes, distinct = pd.factorize(y)
    if distinct.size < FEWEST_DISTINCT_INCOMES:
        return 0.0
    cells, _ = combine([domains, incomes])
    alike_in_domain = np.bincount(cells)[cells]
    alike_elsewhere = np.bincount(incomes)[incomes] - alike_in_domain
    domain_sizes = np.bincount(domains)[domains]
    by_chance = alike_elsewhere / (y.size - domain_sizes) * (domain_sizes - 1)
    # The commonest values, such as 0 or a minimum wage, differ between domains for other reasons.
    is_rare = by_chance < RARE_BY_CHANCE
    if not is_rare.mean() > LEAST_RARE_SHARE:
        return 0.0
    return float((alike_in_domain - 1 - by_chance)[is_rare].mean())


def _warn_of_clusters(sample: Sample, surveyed: Surveyed, residuals: FloatArray) -> None:
    has_design = surveyed.of_fit >= 0
    psus = surveyed.sampling.clusters[surveyed.of_fit[has_design]]
    # A sub-area's effect is modelled, so only clusters within one are left out.
    modelled = sample.areas if sample.subareas is None else sample.subareas.of_row
    clusters = Clusters.of(modelled[has_design], psus)
    sizes = np.bincount(clusters.of_row)
    likeness = clusters.likeness(residuals[has_design])
    # Kish's formula, with the size of the average row's cluster.
    design_effect = 1 + (sizes @ sizes / sizes.sum() - 1) * likeness.correlation
    name = listing(surveyed.design.psu)
    domains_are_psus = set(surveyed.design.psu) == set(sample.labels.column.split(JOINT))
    advice = (
        f"If the census has them too, give {name} as pop_subdomains and smp_subdomains; or use fh, "
        "whose variances follow the design."
    )
    if not surveyed.design.psu:
        advice = "The replicate weights show those clusters. Use fh, whose variances follow them."
    if likeness.p_value < SIGNIFICANT and design_effect > NOTABLE_DESIGN_EFFECT:
        warn(
            f"The MSE is too small, since it cannot use the survey's clusters: households of one PSU "
            f"are alike beyond the model (correlation {likeness.correlation:.2f}), so a domain's "
            f"sample tells only as much as {1 / design_effect:.0%} of its rows would. {advice}"
        )
    elif (
        not clusters.freedom
        and sample.subareas is None
        and sizes.max() > 1
        and not domains_are_psus
    ):
        warn(
            "Each domain has one PSU, so the model takes that cluster's own effect for the whole "
            "domain's, and the MSE may be too small. Use larger domains."
        )
