"""Is an area-level model's precision true? Simulations from the fitted model."""

from dataclasses import dataclass, replace

import pandas as pd

from sae_core.area_level.benchmarking import benchmark
from sae_core.area_level.fh_spec import FhSpec
from sae_core.area_level.fh_stages import Estimated, bootstrap, fit, ingest, result_of
from sae_core.area_level.precision.populations import population_with
from sae_core.area_level.results import Benchmarking, FhResult
from sae_core.arrays import FloatArray
from sae_core.diagnostics.populations import ERRORS, Draw, ErrorLawName
from sae_core.diagnostics.scoring import Score, gathered, scores
from sae_core.errors import OptionError, SaeError, recording
from sae_core.options import choose, whole_number
from sae_core.parallel import one_thread, spread, using
from sae_core.results import Result, require_result
from sae_core.streams import generator, stream_key


@dataclass(frozen=True, kw_only=True)
class _Study:
    """The fit to the real data, which is the truth of every replicate, and how those are made."""

    estimator: str
    spec: FhSpec
    real: Estimated
    benchmarking: Benchmarking | None
    errors: Draw
    seed: int

    def result_for(self, y: FloatArray, number: int) -> FhResult:
        """What the user's call would give for a response on the model's scale."""
        spec = replace(self.spec, seed=stream_key(self.seed, number))
        fitted = self.real.fitted.refitted(y)
        estimated = replace(self.real, fitted=fitted, estimates=fitted.estimates())
        result = result_of(spec, bootstrap(spec, estimated))
        return result if self.benchmarking is None else benchmark(result, **self.benchmarking)


def _replicate(number: int, study: _Study) -> tuple[list[Score], dict[str, str]]:
    """One population's scores; or else the refusal, under the estimator's name."""
    fitted = study.real.fitted
    rng = generator(study.seed, "population", number)
    effects = fitted.model.draw_effects(fitted.solution, rng)
    population = population_with(fitted, effects=effects, errors=study.errors(rng, fitted.y.size))
    # The replicate is itself a task, so its own bootstrap stays where it runs.
    with recording(private=True), using(None), one_thread():
        try:
            result = study.result_for(population.y, number)
        except SaeError as refusal:
            return [], {study.estimator: str(refusal)}
    truth = pd.DataFrame(
        {result.main_column: fitted.transformation.inverse(population.truth)},
        index=result.estimates.index,
    )
    return scores(study.estimator, result, truth, pd.Series(study.real.areas.sampled)), {}


def validate_fh(
    result: Result,
    replicates: int = 1000,
    errors: ErrorLawName = "normal",
    seed: int = 123,
) -> pd.DataFrame:
    """As `validate`, for populations drawn from a fitted area-level model.

    Args:
        result: A fit of `fh`. If it is benchmarked, so is each replicate, to the same target.
        replicates: How many populations.
        errors: The sampling errors' law: normal, skewed or heavy.
        seed: Keys every random stream.

    Returns:
        A row for the sampled and one for any unsampled areas, and the same for `FH_bench`: bias,
        RMSE, reported over true MSE, coverage and interval score, each with its simulation error.

    Example:
        >>> import sae_core as sae
        >>> import pandas as pd
        >>> areas = pd.DataFrame({"area": list("abcdefgh"), "x": [1, 2, 3, 4, 5, 6, 7, 8]})
        >>> areas["income"] = [12, 11, 17, 15, 22, 19, 26, None]
        >>> areas["variance"] = [1, 4, 2, 1, 4, 2, 1, None]
        >>> result = sae.fh("income ~ x", "variance", areas, "area")
        >>> sae.validate_fh(result, replicates=20)[["domains", "rmse"]].round(1)
             domains  rmse
        0    sampled   1.1
        1  unsampled   3.5
    """
    result = require_result(result)
    # The measurement error model does not say what the true covariates are.
    if not isinstance(result, FhResult) or result.spec.options.method == "me":
        raise OptionError("validate_fh takes a result of fh, by any method but me.")
    # Fitted anew, since some types of MSE cut the proximity matrix to the sampled areas.
    spec = result.spec.with_mse()
    with recording(private=True):
        real = fit(spec, ingest(spec))
    study = _Study(
        estimator=result.estimator,
        spec=spec,
        real=real,
        benchmarking=result.benchmarking,
        errors=choose("errors", errors, ERRORS),
        seed=seed,
    )
    count = whole_number("replicates", replicates, least=2)
    return gathered(spread(_replicate, range(count), study, "validate"))
