"""The columns whose spelling steps depend on: as numbers, the codes 1.1 and 1.10 fall together."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from sae_core.data.columns import column_key
from sae_core.errors import recording
from sae_core.formulas.syntax import Node
from sae_core.preparation.collapsing import Collapse
from sae_core.preparation.joining import Join
from sae_core.preparation.plan import NamedFile, Step
from sae_core.preparation.row_steps import Derive, Where

# Reads a file whole, and keeps these columns as text.
Reader: TypeAlias = Callable[[NamedFile, Sequence[str]], pd.DataFrame]

_READ_SPELLINGS = {"paste", "paste0", "pad", "substr", "as.character", "toupper", "tolower"}
# By function, the arguments whose values it may give unchanged.
_PASSED_ON = {"I": slice(None), "coalesce": slice(None), "ifelse": slice(1, None)}


def spelt_columns(steps: Sequence[Step], labels: Iterable[str]) -> set[str]:
    """The `column_key` of `labels` of the result, of keys, and of all columns that those come from."""
    spelt = set(map(column_key, labels))
    # A joined table is read by the same set, so its labels stay, whatever an earlier step makes.
    joined: set[str] = set()
    for step in reversed(steps):
        if isinstance(step, Where):
            spelt.update(_spelt_in(step.condition, is_label=False))
        elif isinstance(step, Derive):
            for name, tree in reversed(step.columns):
                is_label = column_key(name) in spelt
                spelt.discard(column_key(name))
                spelt.update(_spelt_in(tree, is_label))
        elif isinstance(step, Collapse):
            spelt = spelt_columns([step.outputs], [*spelt, *step.keys])
            for call in step.calls:
                is_label = call.function == "first" and column_key(call.name) in spelt
                if call.argument is not None:
                    spelt.update(_spelt_in(call.argument, is_label))
                if call.condition is not None:
                    spelt.update(_spelt_in(call.condition, is_label=False))
        elif isinstance(step, Join):
            taken = [old for new, old in (step.columns or {}).items() if column_key(new) in spelt]
            joined |= spelt_columns(step.table_steps, [*spelt, *taken, *step.on.values()])
            spelt.update(map(column_key, step.on))
    return spelt | joined


def _spelt_in(node: Node, is_label: bool) -> Iterator[str]:
    if node.kind == "name" and is_label:
        yield column_key(node.value)
    passed_on = node.children if node.kind in ("group", "keyword") else ()
    if node.kind == "call":
        passed_on = node.children[_PASSED_ON.get(node.value, slice(0))]
    reads_spelling = node.kind == "call" and node.value in _READ_SPELLINGS
    for child in node.children:
        yield from _spelt_in(child, reads_spelling or (is_label and child in passed_on))


def read_spelt(
    read: Reader, file: NamedFile, labels: Sequence[str], spelt: set[str]
) -> pd.DataFrame:
    """A file whose `labels` are text, and so are its `spelt_columns` if they have codes such as 1.10."""
    table = read(file, labels)
    fractions = [
        name
        for name in table.columns
        if column_key(name) in spelt
        and pd.api.types.is_float_dtype(table[name])
        and (table[name] % 1 > 0).any()
    ]
    if fractions:
        # The first reading has given the file's warnings.
        with recording(private=True):
            written = read(file, [*labels, *fractions])
        for name in fractions:
            # With a decimal comma, the point stands between thousands.
            numbers = pd.to_numeric(written[name], errors="coerce")
            if np.allclose(numbers, table[name], rtol=1e-12, atol=0, equal_nan=True):
                table[name] = written[name]
    return table
