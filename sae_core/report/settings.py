"""What `[report]` says of the figures: how they are banded and ranked, and which are withheld."""

from dataclasses import dataclass

from sae_core.indicators.facts import PoorEnd
from sae_core.report.withholding import Rules
from sae_core.results import CV_CUTOFFS


@dataclass(frozen=True)
class Settings:
    """How estimates are shown, and which are withheld.

    Attributes:
        title: The heading of the page and of the workbooks.
        cutoffs: The CVs that part reliable estimates from those for caution, and those from the rest.
        poorest: Each area's chance is given of being among so many poorest.
        min_households: An area with fewer has all its figures withheld.
        min_sample: An area with fewer survey rows has its design-based figures withheld. None
            stands for the defaults of `withholding`.
        split: Whether each level and estimator gets a sheet of its own.
        poorest_is: The poor end of the headline indicator.
        width_cutoffs: If given, they take the place of `cutoffs` for rates: full widths of the 95%
            interval, in percentage points.
    """

    title: str = "Small area estimates"
    cutoffs: tuple[float, ...] = CV_CUTOFFS
    poorest: int | None = None
    min_households: int | None = None
    min_sample: int | None = None
    split: bool = False
    poorest_is: PoorEnd | None = None
    width_cutoffs: tuple[float, ...] | None = None

    def rules(self, response: str | None) -> Rules:
        """Those by which figures are withheld, for a model of this response."""
        return Rules(
            min_households=self.min_households, min_sample=self.min_sample, response=response
        )
