"""What the stages of one run hand to each other, and what is noted of them on the way."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sae_core.design_based.result import DirectResult
from sae_core.results import Result
from sae_core.stages import StagedCall
from sae_core.summary import Section
from sae_flows.config.inputs import Inputs
from sae_flows.config.office import Office
from sae_flows.config.wiring import Pending, Work
from sae_flows.storage.manifest import TaskCounts


@dataclass(frozen=True, repr=False)
class CheckedInputs:
    """A run's checked inputs. `key` stands for all that its numbers depend on."""

    inputs: Inputs
    work: Work
    call: StagedCall[Any] | Pending
    key: str
    office: Office


@dataclass(frozen=True, repr=False)
class Estimation:
    """A run from its aggregate stage on. Each later stage returns it with the call further along.

    Attributes:
        office: How the report presents the figures.
        sections: Tables for the report, beside the result's own.
        shares: In an area table that the run built: the category behind each column of shares.
        adjusted: The benchmarked result of an estimator that has no benchmark stage of its own.
    """

    inputs: Inputs
    work: Work
    call: StagedCall[Any]
    key: str
    office: Office
    direct: tuple[DirectResult, ...] = ()
    sections: Mapping[str, Section] = field(default_factory=dict)
    shares: Mapping[str, str] = field(default_factory=dict)
    adjusted: Result | None = None

    def result(self) -> Result:
        """What the run publishes, once all its stages are passed."""
        result = self.adjusted or self.call.result()
        return self.work.finish(result, self.direct) if self.work.finish else result


@dataclass
class RunLog:
    """What the manifest says of the stages. One that was skipped has None for its seconds."""

    seconds: dict[str, float | None] = field(default_factory=dict)
    tasks: dict[str, TaskCounts] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
