"""The places in a template, such as {count}, that are filled with a run's own figures and names."""

import re
from collections.abc import Mapping

SLOT = re.compile(r"\{([a-z_]+\d*)\}")


def slots_of(template: str) -> list[str]:
    """Their names, in order."""
    return SLOT.findall(template)


def filled(template: str, values: Mapping[str, object]) -> str:
    """Not by `str.format`, with which a catalogue could reach into the values' attributes."""
    return SLOT.sub(lambda slot: str(values[slot[1]]), template)
