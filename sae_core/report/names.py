"""Names for columns, fields and layers that stay apart where letter case does not count."""

from collections.abc import Iterable, Sequence
from itertools import count

from sae_core.indicators.catalogue import indicator_of


def distinct_names(
    names: Iterable[str], *, taken: Iterable[str] = (), endings: Sequence[str] = ("",)
) -> dict[str, str]:
    """Each name as it is or, if that is taken, with the first free one of _2, _3 and so on.

    A name must be free with each of the `endings`. Built-in indicators choose first, so that a
    user's own never displaces one.
    """
    used = {name.casefold() for name in taken}
    chosen: dict[str, str] = {}

    def take(name: str, candidate: str) -> bool:
        forms = {(candidate + ending).casefold() for ending in endings}
        if not candidate or forms & used:
            return False
        used.update(forms)
        chosen[name] = candidate
        return True

    in_order = sorted(names, key=lambda name: indicator_of(name) is None)
    for name in [name for name in in_order if not take(name, name)]:
        next(number for number in count(2) if take(name, f"{name}_{number}"))
    return chosen
