"""A guess at one key of the config, with how sure it is and why."""

from dataclasses import dataclass
from enum import StrEnum


class Sureness(StrEnum):
    """The words that the config's comments use. docs/init.md defines them for the user."""

    SURE = "sure"
    LIKELY = "likely"
    UNSURE = "unsure"
    BLANK = "left blank"


@dataclass(frozen=True)
class Guess:
    """The columns that have a role: none for a blank, and several if they name it together.

    The `reason` is printed, and stays in the config. It may name columns and count their values,
    but never shows one.
    """

    columns: tuple[str, ...]
    sureness: Sureness
    reason: str

    @classmethod
    def blank(cls, reason: str) -> "Guess":
        """No column, for this reason."""
        return cls((), Sureness.BLANK, reason)

    @property
    def name(self) -> str | None:
        """The column, for a role that takes only one."""
        return self.columns[0] if self.columns else None

    @property
    def value(self) -> str | list[str] | None:
        """As a config has it."""
        return list(self.columns) if len(self.columns) > 1 else self.name

    @property
    def note(self) -> str:
        """Such as 'Likely: its name says so.'"""
        return f"{self.sureness.capitalize()}: {self.reason}."
