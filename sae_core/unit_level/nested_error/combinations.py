"""Which options of the unit-level models combine: the one table behind refusals and the manual."""

from collections.abc import Collection
from dataclasses import dataclass

from sae_core.benchmarking import BENCHMARK_TYPES, Benchmark
from sae_core.errors import OptionError

WEIGHTS = "weights"
SUBDOMAINS = "subdomains"
ALPHA = "alpha"
LINK = "link"
COUNTS = "pop_counts"
CUSTOM = "custom_indicator"
WILD = 'boot_type="wild"'
HENDERSON = 'method="henderson3"'
ML = 'nlme_method="ML"'
NLME = 'weights_type="nlme" or "nlme_lambda"'
RESCALED = "rescale_weights"
INTEGRATION = 'predictor="integration"'
SKEWNESS = 'lambda_method="skewness"'
COMPLEMENT = 'benchmark_type="ratio_complement"'
MEAN_TARGET = "a benchmark of Mean"
BENCHMARK, EXTERNAL = "benchmark", "external benchmark targets"
BENCHMARK_LEVEL = "benchmark_level"
BENCHMARK_WEIGHTS = "benchmark_weights"
OWN_LINES = "a threshold column"
SEVERAL_LINES = "several thresholds"
RANKED = "ranked indicators"
LOG_FAMILY = 'transformation="log" or "log.shift"'
SKEWABLE = 'transformation="box.cox" or "log.shift"'
RATE_TARGET = "a benchmark of Head_Count"


@dataclass(frozen=True)
class Rule:
    """Options that are refused together, unless one of `unless` is given too."""

    together: tuple[str, ...]
    reason: str
    unless: str | None = None

    def __str__(self) -> str:
        return " with ".join(self.together) + (f" without {self.unless}" if self.unless else "")


RULES = (
    Rule((WILD, WEIGHTS), "No wild bootstrap is known for weighted fits."),
    Rule((WILD, ALPHA), "Wild errors would replace the variances that the alpha model gives."),
    Rule((NLME,), "These types say how to use survey weights.", unless=WEIGHTS),
    Rule((RESCALED,), "There are no weights to rescale.", unless=WEIGHTS),
    Rule((SUBDOMAINS, WEIGHTS), "No weighted two-fold method is established."),
    Rule((SUBDOMAINS, HENDERSON), "Henderson's method is for the one-fold model."),
    Rule((SUBDOMAINS, ML), "The two-fold model is fitted by REML."),
    Rule((HENDERSON, NLME), "Henderson's method uses the weights in its own way."),
    Rule((HENDERSON, ML), "Henderson's method uses no likelihood."),
    Rule((ALPHA,), "The alpha model is a step of Henderson's method.", unless=HENDERSON),
    Rule((SKEWNESS,), "Only these have a parameter that removes skewness.", unless=SKEWABLE),
    Rule((LINK, COUNTS), "A cell of households has no one identifier."),
    Rule((INTEGRATION, CUSTOM), "A custom function needs simulated incomes."),
    Rule((INTEGRATION, LINK, RANKED), "Observed incomes are ranked only among simulated ones."),
    Rule((INTEGRATION, OWN_LINES), "Only logarithms have closed forms.", unless=LOG_FAMILY),
    Rule((COMPLEMENT, MEAN_TARGET), "Only a head count has a complement."),
    Rule((BENCHMARK_LEVEL,), "There are no targets for that level.", unless=BENCHMARK),
    Rule((BENCHMARK_WEIGHTS,), "There are no targets to weight.", unless=BENCHMARK),
    Rule((BENCHMARK_WEIGHTS, EXTERNAL), "Given targets are not computed from the survey."),
    Rule((EXTERNAL, RATE_TARGET, SEVERAL_LINES), "A target belongs to one poverty line."),
)


def benchmark_features(
    benchmark: Benchmark | None, *, has_level: bool, has_weights: bool, lines: int
) -> set[str]:
    """Those that the rules on benchmarks speak of. They hold for every model that has benchmarks."""
    present = {
        BENCHMARK: benchmark is not None,
        BENCHMARK_LEVEL: has_level,
        BENCHMARK_WEIGHTS: has_weights,
        SEVERAL_LINES: lines > 1,
    }
    if benchmark:
        present |= {
            EXTERNAL: benchmark.given is not None,
            COMPLEMENT: benchmark.spreading is BENCHMARK_TYPES["ratio_complement"],
            MEAN_TARGET: "Mean" in benchmark.indicators,
            RATE_TARGET: "Head_Count" in benchmark.indicators,
        }
    return {feature for feature, is_present in present.items() if is_present}


def check_combination(given: Collection[str]) -> None:
    """Refuse options that have no method together."""
    for rule in RULES:
        if all(option in given for option in rule.together) and rule.unless not in given:
            raise OptionError(f"These options do not combine: {rule}. {rule.reason}")
