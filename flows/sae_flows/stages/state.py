"""What the stages of one run hand to each other."""

from dataclasses import dataclass, field
from typing import Any

from sae_core.results import Result
from sae_flows.config.inputs import Inputs
from sae_flows.config.model_section import Work
from sae_flows.config.schema import Config
from sae_flows.storage.manifest import TaskCounts


@dataclass
class Run:
    """Later fields are filled as the stages go."""

    config: Config
    inputs: Inputs
    seconds: dict[str, float | None] = field(default_factory=dict)
    tasks: dict[str, TaskCounts] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    sections: dict[str, Any] = field(default_factory=dict)
    key: str = ""
    work: Work = field(init=False)
    result: Result | None = None
    release: Any = None
