"""A call of `ebp`, checked."""

from dataclasses import dataclass
from typing import Literal

from sae_core.simulation.choice import PredictorName
from sae_core.unit_level.nested_error import combinations
from sae_core.unit_level.options import CensusSpec, FitOptions

BootType = Literal["parametric", "wild"]


@dataclass(frozen=True, kw_only=True)
class EbpSpec(CensusSpec):
    """`draws` is the argument `L`. `replicates` is `B`, or 0 without an MSE."""

    fit: FitOptions
    predictor: PredictorName
    draws: int
    draws_were_given: bool
    replicates: int
    boot_type: BootType
    seed: int
    cpus: int


def refuse_combinations(spec: EbpSpec, *, has_benchmark_level: bool) -> None:
    """Look the call's options up in the table of those that have no method together."""
    data = spec.data
    present = {
        combinations.WEIGHTS: data.weights,
        combinations.SUBDOMAINS: data.census.subdomains,
        combinations.ALPHA: data.alpha,
        combinations.LINK: data.link,
        combinations.COUNTS: data.census.households,
        combinations.CUSTOM: spec.measures.custom,
        combinations.RANKED: spec.measures.any_ranked,
        combinations.WILD: spec.boot_type == "wild",
        combinations.INTEGRATION: spec.predictor == "integration",
        combinations.OWN_LINES: spec.threshold.column,
    }
    features = {feature for feature, is_present in present.items() if is_present}
    features |= combinations.benchmark_features(
        spec.benchmark,
        has_level=has_benchmark_level,
        has_weights=bool(data.benchmark_weights),
        lines=len(spec.threshold.suffixes),
    )
    combinations.check_combination(features | spec.fit.features)
