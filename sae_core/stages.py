"""An estimator as stages that the flow can run, watch and repeat one at a time.

A call's arguments are checked into a frozen *spec*. `ingest(spec)` gives the first value. Each later
stage takes the spec and the value before it, and returns a new one; it changes neither, so it may be
run again after a failure. The public function calls its stages in order, and its `Stages` record
lists the same functions for the flow.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, Generic, Literal, ParamSpec, Self, TypeVar, get_args

from sae_core.errors import recording
from sae_core.results import OwnResult, Result

StageName = Literal["ingest", "aggregate", "fit", "simulate", "bootstrap", "benchmark"]
STAGE_NAMES: tuple[StageName, ...] = get_args(StageName)

Arguments = ParamSpec("Arguments")
Spec = TypeVar("Spec")


def _always(spec: object) -> bool:
    return True


@dataclass(frozen=True)
class Stage(Generic[Spec]):
    """One step after ingest. One that a spec does not need passes its value on as it is.

    The value's type changes from stage to stage; the public function is where that is checked.
    """

    name: StageName
    function: Callable[[Spec, Any], object]
    is_needed: Callable[[Spec], bool] = _always


@dataclass(frozen=True)
class Stages(Generic[Spec]):
    """How one estimator gets from its arguments to its result.

    Attributes:
        specify: Takes every argument of the public function, by name and without defaults.
        ingest: Reads and checks the data. `sae check` stops after it.
        later: The other stages, in the order of `STAGE_NAMES`.
        result_of: Makes the result from the spec and the last stage's value.
    """

    specify: Callable[..., Spec]
    ingest: Callable[[Spec], object]
    later: tuple[Stage[Spec], ...]
    result_of: Callable[[Spec, Any], Result]


def single_stage(function: Callable[..., Result]) -> Stages[dict[str, object]]:
    """The stages of an estimator that is one quick call: all of it counts as the fit."""
    return Stages(
        specify=dict,
        ingest=lambda arguments: None,
        later=(Stage("fit", lambda arguments, _: function(**arguments)),),
        result_of=lambda arguments, result: result,
    )


@dataclass(frozen=True)
class StagedCall(Generic[Spec]):
    """A call that is under way: its spec, and the value of the last stage that it has passed."""

    stages: Stages[Spec]
    spec: Spec
    value: object = None

    @classmethod
    def of(
        cls, function: Callable[..., Result], stages: Stages[Spec], arguments: Mapping[str, object]
    ) -> Self:
        """Check a call's arguments. The defaults are the public function's, and no others exist."""
        bound = inspect.signature(function).bind(**arguments)
        bound.apply_defaults()
        return cls(stages, stages.specify(**bound.arguments))

    def has(self, name: StageName) -> bool:
        """Whether this call has work in a stage."""
        return name == "ingest" or self._later(name) is not None

    def after(self, name: StageName) -> Self:
        """Run a stage, if this call has work in it."""
        if name == "ingest":
            return replace(self, value=self.stages.ingest(self.spec))
        stage = self._later(name)
        if stage is None:
            return self
        return replace(self, value=stage.function(self.spec, self.value))

    def result(self) -> Result:
        """The result, once every stage has been passed."""
        return self.stages.result_of(self.spec, self.value)

    def _later(self, name: StageName) -> Stage[Spec] | None:
        for stage in self.stages.later:
            if stage.name == name and stage.is_needed(self.spec):
                return stage
        return None


def keeps_warnings(function: Callable[Arguments, OwnResult]) -> Callable[Arguments, OwnResult]:
    """Put the warnings of a call into its result too, where a report finds them."""

    @wraps(function)
    def public(*args: Arguments.args, **kwargs: Arguments.kwargs) -> OwnResult:
        with recording() as messages:
            result = function(*args, **kwargs)
        return replace(result, warnings=tuple(dict.fromkeys([*result.warnings, *messages])))

    return public
