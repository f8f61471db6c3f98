"""What a selection of covariates returns, and how it prints."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import pandas as pd

from sae_core.diagnostics.candidates import described
from sae_core.errors import counted, listing
from sae_core.summary import Section, Summary

TITLE = "Model selection"
SHOWN_OF_COMPARISON = [
    "survey_mean",
    "census_mean",
    "in_standard_errors",
    "in_census_sds",
    "flagged",
]


@dataclass(frozen=True, repr=False)
class Selection:
    """A formula and the way to it. Influential rows are listed, never dropped.

    Attributes:
        formula: The chosen model, as `fixed` takes it.
        removed: Each `column` that went, with the `step` that removed it and the `reason`.
        comparability: Each candidate column's mean in the survey and in the census.
        influence: The table of `influence` for the chosen model, by survey row.
        transformations: For the chosen model: each one's λ, and its residuals' skewness, kurtosis
            and distance from normality. The nearest comes first. With a `family`, it is empty.
        outcome: With a `family`: what was counted and how it was modelled, in words.
    """

    formula: str
    removed: pd.DataFrame
    comparability: pd.DataFrame
    influence: pd.DataFrame
    transformations: pd.DataFrame = field(default_factory=pd.DataFrame)
    outcome: str | None = None

    def sections(self) -> dict[str, Section]:
        """The log of the steps."""
        row_numbers = self.influence.index[self.influence["flagged"]] + 1
        influential = "None."
        if len(row_numbers):
            listed = listing(row_numbers, quote=False, most=20)
            influential = f"{counted(len(row_numbers), 'row')}: {listed}"
        steps: dict[str, Section] = {
            "Survey against census": self.comparability[SHOWN_OF_COMPARISON],
            "Removed": described(self.removed),
            "Influential rows, to inspect": influential,
        }
        if self.outcome:
            return {"Outcome": self.outcome, **steps}
        return steps | {"Transformations, from the most normal residuals": self.transformations}

    def __repr__(self) -> str:
        return f"{Summary(TITLE, self.sections())}\n\n{_config_line(self.formula)}"


@dataclass(frozen=True, repr=False)
class Selections(Mapping[str, Selection]):
    """The selection for each of several outcomes, by its name."""

    by_outcome: Mapping[str, Selection]

    @property
    def formula(self) -> list[str]:
        """The chosen models, as `fixed` takes them."""
        return [selection.formula for selection in self.values()]

    def __getitem__(self, outcome: str) -> Selection:
        return self.by_outcome[outcome]

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_outcome)

    def __len__(self) -> int:
        return len(self.by_outcome)

    def __repr__(self) -> str:
        logs = [str(Summary(f"{TITLE}: {name}", own.sections())) for name, own in self.items()]
        return "\n\n".join([*logs, _config_line(self.formula)])


def _config_line(fixed: str | list[str]) -> str:
    """It can be pasted into a config: JSON's strings and lists are TOML's too."""
    return f"fixed = {json.dumps(fixed, ensure_ascii=False)}"
