"""Workers sort a census's domains one way and the driver another, and both must agree."""

import numpy as np
import pyarrow as pa
import pytest

from sae_core.data.label_order import label_order
from sae_core.data.labels import sort_key

PLAIN = [
    "0",
    "7",
    "007",
    "10",
    "9" * 30,
    "1" * 31,
    "1.5",
    "1-2",
    "a",
    "a b",
    "B",
    "É",
    "貧",
    "𝔸",
    "/",
]
RESPELT = [
    "",
    " 7",
    "7\u00a0",
    "-3",
    "+7",
    "7.0",
    "7.",
    "E\u0301",
    "0" * 40 + "8",
    "\1",
    "a\0",
    "\x1c",
]


def test_numbers_come_first_and_by_their_value():
    texts = ["b", "10 / a", "9 / b", "10", "9", "09", "a"]
    ordered = [texts[k] for k in label_order(pa.array(texts))]
    assert ordered == ["09", "9", "9 / b", "10", "10 / a", "a", "b"]


@pytest.mark.parametrize("odd", [None, *RESPELT], ids=ascii)
def test_it_is_the_order_of_labels(odd):
    rng, parts = np.random.default_rng(0), PLAIN if odd is None else [*PLAIN, odd]
    texts = sorted(
        {" / ".join(parts[k] for k in rng.integers(len(parts), size=n)) for n in [1, 2, 3] * 200}
    )
    assert [texts[k] for k in label_order(pa.array(texts))] == sorted(texts, key=sort_key)
