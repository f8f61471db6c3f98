"""Warning where the survey's rows are not the independent households that the MSE takes them for."""

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.labels import JOINT, combine
from sae_core.design_based.clustering import Clusters
from sae_core.errors import listing, warn
from sae_core.unit_level.sample import Sample
from sae_core.unit_level.surveyed import Surveyed

SIGNIFICANT = 0.01
NOTABLE_DESIGN_EFFECT = 1.15
# Rows that repeat an income: how many others the average row must share it with, beyond chance.
NOTABLE_SHARING = 0.3
FEWEST_DISTINCT_INCOMES = 30
DESIGN_NOTE = (
    "The MSE is the model's, and cannot use the survey's strata and PSUs. They serve to check the "
    "model against the survey."
)


def design_note(surveyed: Surveyed) -> tuple[str, ...]:
    """What a unit-level result says of a design that its MSE cannot use."""
    return (DESIGN_NOTE,) if surveyed.design.is_complex else ()


def warn_of_dependence(sample: Sample, surveyed: Surveyed, residuals: FloatArray) -> None:
    """`residuals` are on the model's scale. They may still hold the domains' effects."""
    if not _warn_of_shared_incomes(sample) and surveyed.design.psu:
        _warn_of_clusters(sample, surveyed, residuals)


def _warn_of_shared_incomes(sample: Sample) -> bool:
    """Rounded incomes repeat too, but across domains as much as within them."""
    value = pd.factorize(sample.y)[0]
    if value.max() + 1 < FEWEST_DISTINCT_INCOMES:
        return False
    cell = combine([sample.areas, value])[0]
    at_home = np.bincount(cell)[cell]
    neighbours = np.bincount(sample.areas)[sample.areas]
    by_chance = (np.bincount(value)[value] - at_home) / (value.size - neighbours) * (neighbours - 1)
    # The commonest values, such as 0 or a minimum wage, differ between domains for other reasons.
    rare = by_chance < 0.5
    sharing = float((at_home - 1 - by_chance)[rare].mean()) if rare.mean() > 0.2 else 0.0
    if sharing > NOTABLE_SHARING:
        warn(
            f"{sample.labels.source}: an income stands in about {1 + sharing:.1f} rows of its domain, "
            "as when the persons of a household share one. The model takes each row for a household "
            "of its own, so its MSE is too small. Give survey and census a row per household, with "
            "pop_weights for its size."
        )
    return sharing > NOTABLE_SHARING


def _warn_of_clusters(sample: Sample, surveyed: Surveyed, residuals: FloatArray) -> None:
    rows, name = surveyed.of_fit >= 0, listing(surveyed.design.psu)
    areas, psus = sample.areas[rows], surveyed.sampling.psu_of_row[surveyed.of_fit[rows]]
    clusters = Clusters.of(areas, psus)
    if sample.subareas is not None:
        # A sub-area's effect is modelled, so only clusters within one are left out.
        clusters = Clusters.of(sample.subareas[rows], psus)
    sizes = np.bincount(clusters.of_row)
    likeness = clusters.likeness(residuals[rows])
    effect = 1 + (sizes @ sizes / sizes.sum() - 1) * likeness.correlation
    advice = (
        f"If the census has them too, give {name} as pop_subdomains and smp_subdomains; or use fh, "
        "whose variances follow the design."
    )
    if likeness.p_value < SIGNIFICANT and effect > NOTABLE_DESIGN_EFFECT:
        warn(
            f"The MSE is too small, since it cannot use the survey's clusters: households of one PSU "
            f"are alike beyond the model (correlation {likeness.correlation:.2f}), so a domain's "
            f"sample tells only as much as {1 / effect:.0%} of its rows would. {advice}"
        )
    elif (
        not clusters.freedom
        and sample.subareas is None
        and sizes.max() > 1
        and set(surveyed.design.psu) != set(sample.labels.column.split(JOINT))
    ):
        warn(
            "Each domain has one PSU, so the model takes that cluster's own effect for the whole "
            "domain's, and the MSE may be too small. Use larger domains."
        )
