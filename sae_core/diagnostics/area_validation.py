"""Is an area-level model's precision true? Simulations from the fitted model."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sae_core.area_level.companions import benchmark
from sae_core.area_level.fh import FhJob
from sae_core.diagnostics.populations import (
    ERRORS,
    Draw,
)
from sae_core.diagnostics.scoring import Score, gathered, scores
from sae_core.errors import OptionError, SaeError, recording
from sae_core.options import choose, whole_number
from sae_core.parallel import one_thread, spread, using
from sae_core.results import Result, require_result
from sae_core.streams import generator, stream_key


def _fh_replicate(
    number: int, shared: tuple[FhJob, Draw, int, Mapping[str, Any] | None]
) -> tuple[list[Score], dict[str, str]]:
    real, errors, seed, benchmarking = shared
    fitted = real.fitted
    rng = generator(seed, "population", number)
    job = copy(real)
    data = fitted.model.data
    truth = data.x_all @ fitted.solution.beta + fitted.model.effects(fitted.solution, rng)
    y = truth[data.sampled] + np.sqrt(data.psi) * errors(rng, data.psi.size)
    with recording(private=True), using(None), one_thread():
        try:
            job.fitted = replace(
                fitted, y=y, solution=fitted.model.fit(y), seed=stream_key(seed, number)
            )
            job.estimates = fitted.scale.estimates(fitted.model, y, job.fitted.solution)
            job.bootstrap()
            result = benchmark(job.result(), **benchmarking) if benchmarking else job.result()
        except SaeError as refusal:
            return [], {"fh": str(refusal)}
    true = pd.DataFrame({"FH": fitted.scale.naive(truth)}, job.areas.labels.values)
    return scores("fh", result, true, pd.Series(data.sampled)), {}


def validate_fh(
    result: Result, replicates: int = 1000, errors: str = "normal", seed: int = 123
) -> pd.DataFrame:
    """As `validate`, for populations drawn from a fitted area-level model.

    Args:
        result: A fit of `fh`. If it is benchmarked, so is each replicate, to the same target.
        replicates: How many populations.
        errors: The sampling errors' law: normal, skewed or heavy.
        seed: Keys every random stream.
    """
    if require_result(result).estimator != "fh" or result.settings["method"] == "me":
        raise OptionError("validate_fh takes a result of fh, by any method but me.")
    job = FhJob(result.arguments | {"mse": True})
    with recording(private=True):
        job.fit()
    shared = job, choose("errors", errors, ERRORS), seed, result.details.get("benchmarking")
    return gathered(
        spread(
            _fh_replicate,
            range(whole_number("replicates", replicates, least=2)),
            shared,
            "validate",
        )
    )
