"""An estimator as stages that can be run one at a time, as the flow does."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec

from sae_core.errors import recording
from sae_core.parallel import threads
from sae_core.results import Result

STAGES = ("ingest", "aggregate", "fit", "simulate", "bootstrap", "benchmark")

Arguments = ParamSpec("Arguments")


class Job:
    """A stage is the method of its name. It keeps what it finds, and may be run again."""

    cpus = 1

    def needs(self, stage: str) -> bool:
        """Whether this job has anything to do in a stage."""
        return hasattr(self, stage)

    def result(self) -> Result:
        """What the stages found."""
        raise TypeError(f"{type(self).__name__} gives no result.")

    def run(self) -> Result:
        """All stages, in order."""
        with threads(self.cpus):
            for stage in filter(self.needs, STAGES):
                getattr(self, stage)()
        return self.result()


class Call(Job):
    """An estimator that has only a fit."""

    def __init__(self, function: Callable[[], Result]) -> None:
        self.function = function

    def fit(self) -> None:
        """Call the estimator."""
        self.found = self.function()

    def result(self) -> Result:
        return self.found


def estimator(function: Callable[Arguments, Job | Result]) -> Callable[Arguments, Result]:
    """Make a public estimator: run the job that `function` sets up, and keep its warnings."""

    @wraps(function)
    def public(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with recording() as messages:
            made = function(*args, **kwargs)
            result = made.run() if isinstance(made, Job) else made
        return replace(result, warnings=tuple(dict.fromkeys([*result.warnings, *messages])))

    vars(public)["__signature__"] = inspect.signature(function).replace(return_annotation=Result)
    return public


def job_of(public: Callable[..., Result], arguments: Mapping[str, Any]) -> Job:
    """The stages of a call to a public estimator, not yet run."""
    function = inspect.unwrap(public)
    if function.__annotations__["return"] is not Job:
        return Call(lambda: public(**arguments))
    job: Job = function(**arguments)
    return job
