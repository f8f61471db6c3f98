"""Is an area-level model's precision true? Simulations from the fitted model."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.area_level.bayes.setup import BayesModel
from sae_core.area_level.benchmarking import adjusted
from sae_core.area_level.fh_result import result_of
from sae_core.area_level.fh_spec import FhSpec
from sae_core.area_level.fh_stages import Estimated, Ingested, bootstrap, fit, ingest, integrated
from sae_core.area_level.precision.populations import population_with
from sae_core.area_level.results import FhResult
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
    data: Ingested
    real: Estimated
    given: FhResult
    errors: Draw
    seed: int

    def population(self, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Every area's true value, and the sampled ones' response as the model takes it."""
        fitted, posterior = self.real.fitted, self.real.posterior
        if posterior is None:
            effects = fitted.model.draw_effects(fitted.solution, rng)
            drawn = population_with(fitted, effects=effects, errors=self.errors(rng, fitted.y.size))
            return fitted.transformation.inverse(drawn.truth), drawn.y
        effects = posterior.effects.drawn(np.sqrt(fitted.solution.sigma2_u), posterior.phi, rng)
        truth = posterior.likelihood.inverse(fitted.synthetic() + effects)
        errors = self.errors(rng, fitted.y.size)
        return truth, posterior.likelihood.drawn_direct(truth[self.data.areas.sampled], errors)

    def result_for(self, y: FloatArray, truth: FloatArray, number: int) -> FhResult:
        """What the user's call would give for that response, for the areas alone."""
        spec, model = replace(self.spec, seed=stream_key(self.seed, number)), self.data.model
        if isinstance(model, BayesModel):
            model = replace(model, likelihood=model.likelihood.with_direct(y))
            estimated, direct = integrated(spec, self.data, model), y
        else:
            fitted = self.real.fitted.refitted(y)
            estimated = replace(self.real, fitted=fitted, estimates=fitted.estimates())
            direct = fitted.transformation.inverse(y)
        result = result_of(spec, bootstrap(spec, estimated))
        if (adjustment := self.given.adjustment) is None:
            return result
        if adjustment.survey_weights is not None:
            targets = adjustment.targets_from(truth, direct=self.data.areas.spread_out(direct))
            targets = np.where(np.isnan(adjustment.targets), np.nan, targets)
            adjustment = replace(adjustment, targets=targets)
        return adjusted(result, adjustment)


def _replicate(number: int, study: _Study) -> tuple[list[Score], dict[str, str]]:
    """One population's scores; or else the refusal, under the estimator's name."""
    truth, y = study.population(generator(study.seed, "population", number))
    # The replicate is itself a task, so its own bootstrap stays where it runs.
    with recording(private=True), using(None), one_thread():
        try:
            result = study.result_for(y, truth, number)
        except SaeError as refusal:
            return [], {study.estimator: str(refusal)}
    true = pd.DataFrame({result.main_column: truth}, index=result.estimates.index)
    return scores(study.estimator, result, true, pd.Series(study.real.areas.sampled)), {}


def validate_fh(
    result: Result,
    replicates: int = 1000,
    errors: ErrorLawName = "normal",
    seed: int = 123,
) -> pd.DataFrame:
    """As `validate`, for populations drawn from a fitted area-level model.

    Args:
        result: A fit of `fh`. If it is benchmarked, so is each replicate: to the same
            targets if they were given, and else to its own survey's.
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
    spec = replace(result.spec.with_mse(), levels=())
    with recording(private=True):
        data = ingest(spec)
        real = fit(spec, data)
    study = _Study(
        estimator=result.estimator,
        spec=spec,
        data=data,
        real=real,
        given=result,
        errors=choose("errors", errors, ERRORS),
        seed=seed,
    )
    count = whole_number("replicates", replicates, least=2)
    return gathered(spread(_replicate, range(count), study, "validate"))
