"""A bootstrap's surveys, drawn from the same scenario as its true censuses.

Effects are keyed by census and label, so a survey gets those of its true census without any block
being asked. Errors are fresh: the surveyed households are not among the census's.
"""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import FloatArray, IntArray, KeyArray
from sae_core.simulation.households import Households
from sae_core.simulation.laws import OutcomeLaw
from sae_core.simulation.normals import effect_normals
from sae_core.simulation.scenario import RunEffects, Scenario


def surveyed_households(
    *,
    x: FloatArray,
    areas: IntArray,
    area_keys: KeyArray,
    subareas: IntArray | None = None,
    subarea_keys: KeyArray | None = None,
    z: FloatArray | None = None,
) -> Households:
    """A survey in its own order, each row a run. The keys are by area and by sub-area."""
    if subareas is None or subarea_keys is None:
        subareas = np.full(areas.size, -1)
        keys_by_row = area_keys[areas]
    else:
        keys_by_row = subarea_keys[subareas]
    return Households(
        x=x,
        z=z,
        bounds=np.arange(areas.size + 1),
        areas=areas,
        area_keys=area_keys[areas],
        subareas=subareas,
        subarea_keys=keys_by_row,
    )


@dataclass(frozen=True, kw_only=True)
class Surveys:
    """What all surveys under one scenario share, by row and on the working scale."""

    truth: Scenario
    centres: FloatArray
    deviations: FloatArray | float
    effects: RunEffects
    area_keys: KeyArray
    subarea_keys: KeyArray

    @classmethod
    def of(cls, truth: Scenario, households: Households) -> "Surveys":
        """`households` is from `surveyed_households`."""
        effects = truth.effects(households.areas, households.subareas)
        spreads = truth.spreads
        variances = truth.error_variance if spreads is None else spreads.variances(households)
        return cls(
            truth=truth,
            centres=truth.centres.at(households) + effects.mean,
            deviations=np.sqrt(variances),
            effects=effects,
            area_keys=households.area_keys,
            subarea_keys=households.subarea_keys,
        )

    def draw(self, census_key: KeyArray, normals: FloatArray) -> FloatArray:
        """The incomes of a survey of that true census, from a standard normal draw for each row."""
        truth = self.truth
        area_normals = effect_normals(census_key, self.area_keys)[0].astype(float)
        shared = self.effects.shared * truth.area_law.draw(area_normals, np.zeros(normals.size))
        own: FloatArray | float = 0.0
        if truth.subareas is not None:
            own = self.effects.own * effect_normals(census_key, self.subarea_keys)[0]
        drawn = truth.errors.draw_surveyed(normals, self.centres + shared + own)
        if isinstance(truth.errors, OutcomeLaw):
            return drawn
        # An infinite income is for the refit to refuse.
        with np.errstate(over="ignore"):
            return truth.transformation.inverse(
                self.centres + self.deviations * drawn + shared + own
            )
