"""How an office presents its estimates: in which language, under whose name, and in which words.

None of it changes a figure, or a byte of the CSV and Parquet files.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from sae_core.data.labels import JOINT
from sae_core.errors import DataError
from sae_core.report.logos import is_logo_url

# The key of `outcomes` for the variable of a model that has only one, whatever its column is called.
INCOME = "income"


@dataclass(frozen=True, kw_only=True)
class Presentation:
    """It holds contents and no paths, so that a stored run can be drawn again anywhere.

    Attributes:
        language: That of the page and the workbooks, such as "es" or "es_PE".
        catalogue: The text of the office's own .po file.
        office: The name of whoever publishes.
        logo: Its image, as a data URL.
        currency: The unit of incomes, such as "S/" or "FCFA".
        outcomes: What the office calls an outcome, the income or an indicator.
        levels: What it calls a level, or one of the columns that a level crosses.
        names: By level, the name of each area by its label. An area may have none.
    """

    language: str = "en"
    catalogue: str | None = None
    office: str | None = None
    logo: str | None = None
    currency: str | None = None
    outcomes: Mapping[str, str] = field(default_factory=dict)
    levels: Mapping[str, str] = field(default_factory=dict)
    names: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def level_word(self, level: str) -> str:
        """The office's, or else the column's own name."""
        parts = (self.levels.get(column, column) for column in level.split(JOINT))
        return self.levels.get(level) or JOINT.join(parts)

    def stored(self) -> dict[str, Any]:
        """Its part of report.json."""
        return {x.name: getattr(self, x.name) for x in fields(self)}

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        """From report.json. A key of a later release is passed over."""
        if stored.get("logo") is not None and not is_logo_url(stored["logo"]):
            raise DataError("The logo in report.json is no image that a run stored. Run it again.")
        return cls(**{x.name: stored[x.name] for x in fields(cls) if x.name in stored})
