"""Made-up names for the synthetic country's places."""

from itertools import product

from sae_core.streams import generator

STARTS = (
    "Al Bel Cor Dar El Fen Gal Hal Is Jor Kal Lum Mar Nor Or Pal Quil Ros Sel Tam Ul Val Yar Zan"
)
MIDDLES = "a e i o ava eli ora uri anda ile"
# Some have accents, as an office's own names will.
ENDS = "bra dor lán lia mar mé na ndo ra rín sa ta via zú"


def place_names(count: int, seed: int) -> list[str]:
    """So many distinct ones. They have a random stream of their own, and change no other draw."""
    names = sorted(set(map("".join, product(STARTS.split(), MIDDLES.split(), ENDS.split()))))
    order = generator(seed, "place names").permutation(len(names))
    places = (divmod(k, len(names)) for k in range(count))
    return [names[order[at]] + (f" {lap + 1}" if lap else "") for lap, at in places]
