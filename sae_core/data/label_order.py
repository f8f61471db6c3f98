"""The order of `Labels`, for so many texts that Python would spend longer on them than on the rows."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sae_core.arrays import IntArray
from sae_core.data.labels import JOINT, sort_key

LONGEST_WHOLE = 30
_DIGITS = f"^[0-9]{{1,{LONGEST_WHOLE}}}$"
# What `label_key` does more to than take zeros off: outer spaces, and a whole number with a sign or a
# point. Control characters are among them, since they mark the parts below.
_RESPELT = r"^$|^\pZ|\pZ$|\pC|^[+-][0-9]+(\.0*)?$|^[0-9]+\.0*$|^0[0-9]{30}"


def label_order(texts: pa.Array) -> IntArray:
    """The order that sorts these texts as `sort_key` does."""
    texts = texts.cast(pa.string())
    by_label = pc.split_pattern(texts, JOINT)
    parts = by_label.flatten()
    is_composed = pc.all(pc.string_is_ascii(texts)).as_py() or unicodedata.is_normalized(
        "NFC", "\n".join(texts.to_pylist())
    )
    if not is_composed or pc.any(pc.match_substring_regex(parts, _RESPELT)).as_py():
        keys = [sort_key(text) for text in texts.to_pylist()]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.int64)
    # Keys that sort byte by byte: a number is padded, and comes before any text.
    numbers = pc.binary_join_element_wise("\1", pc.ascii_lpad(parts, LONGEST_WHOLE, "0"), "")
    part_keys = pc.if_else(pc.match_substring_regex(parts, _DIGITS), numbers, parts)
    joined = pc.binary_join(pa.ListArray.from_arrays(by_label.offsets, part_keys), "\0")
    table = pa.table({"key": joined, "text": texts})
    order = pc.sort_indices(table, [("key", "ascending"), ("text", "ascending")])
    return np.array(order, dtype=np.int64)
