"""Whether ready direct estimates are shares of a sample, and of how large a one."""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray
from sae_core.indicators.facts import lies_within_unit
from sae_flows.config.guessing.area_tables import DirectEstimates, Scale
from sae_flows.config.guessing.columns import Column, Table
from sae_flows.config.guessing.names import Hint

# Outside these, the variances are not those of a count of cases: a Gini's are far smaller.
LEAST_EFFECT, MOST_EFFECT = 0.5, 20
# A design effect under this is within the noise of its estimate.
CLEAR_EFFECT = 1.15


@dataclass(frozen=True)
class SampleSizes:
    """Their column, and the design effect that it leaves out, pooled over all areas."""

    column: str
    design_effect: float


def sizes_of_shares(direct: Table, found: DirectEstimates) -> SampleSizes | None:
    """None unless a column is named as sample sizes, and the variances are about a binomial's."""
    if not (found.estimate.name and found.precision.name):
        return None
    shares = direct.columns[found.estimate.name].numbers
    precision = direct.columns[found.precision.name].numbers
    if shares is None or precision is None:
        return None
    sampled = ~np.isnan(shares)
    variances = _variances(found.scale, precision, shares)
    known = sampled & ~np.isnan(variances)
    of_one_row = float(np.sum((shares * (1 - shares))[known]))
    if not lies_within_unit(shares[sampled]) or of_one_row == 0:
        return None

    candidates = []
    for column in direct.others([found.estimate.name, found.precision.name]):
        sizes = column.numbers
        if sizes is None or not _is_named_as_sizes(column) or not (sizes[sampled] > 0).all():
            continue
        effect = float(np.sum((variances * np.maximum(sizes - 1, 0))[known])) / of_one_row
        if LEAST_EFFECT <= effect <= MOST_EFFECT:
            candidates.append(SampleSizes(column.name, effect))
    if not candidates:
        return None
    best = min(candidates, key=lambda x: abs(np.log(x.design_effect)))
    return best if best.design_effect > CLEAR_EFFECT else SampleSizes(best.column, 1)


def _is_named_as_sizes(column: Column) -> bool:
    return column.hints(Hint.SAMPLE_SIZE) and not column.hints(Hint.IDENTIFIER, Hint.CODE)


def _variances(scale: Scale, precision: FloatArray, estimates: FloatArray) -> FloatArray:
    return {
        Scale.VARIANCE: precision,
        Scale.STANDARD_ERROR: precision**2,
        Scale.CV: (precision * estimates) ** 2,
        Scale.CV_IN_PER_CENT: (precision * estimates / 100) ** 2,
    }[scale]
