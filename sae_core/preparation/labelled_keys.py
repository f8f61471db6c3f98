"""Two columns that must be matched, where either may have value labels: the labels decide."""

from collections import Counter
from collections.abc import Mapping

import pyarrow as pa

from sae_core.data.labels import label_key, label_text
from sae_core.data.value_labels import CodeLabels, match_value_labels
from sae_core.errors import listing, phrase
from sae_core.preparation.findings import Findings
from sae_core.preparation.frames import Column


def in_common_codes(own: Column, other: Column, findings: Findings) -> tuple[Column, Column]:
    """Both columns, so that equal values mean the same thing."""
    return (
        own_codes(own, other.value_labels),
        other_codes(other, own.value_labels, findings),
    )


def own_codes(own: Column, other_labels: CodeLabels) -> Column:
    """The first of `in_common_codes`, for which the other column's rows need not be at hand."""
    return own if own.value_labels else as_codes(own, other_labels)


def other_codes(other: Column, own_labels: CodeLabels, findings: Findings) -> Column:
    """The second, likewise. Where both have labels, it takes the first one's numbering."""
    if not other.value_labels:
        return as_codes(other, own_labels)
    if not own_labels or own_labels == other.value_labels:
        return other
    known, wanted = (
        [(label_key(text), label_key(code)) for code, text in labels.items()]
        for labels in (own_labels, other.value_labels)
    )
    matches = match_value_labels(known, wanted)
    if matches.by_code_alone:
        pairs = (
            phrase(f"{wanted[k][0]!r} as {known[at][0]!r}")
            for k, at in matches.by_code_alone.items()
        )
        message = phrase(
            "the two columns label their codes differently, so the codes are matched, which takes "
            f"{phrase(listing(pairs, quote=False))}. If those are not the same, correct the labels."
        )
        findings.messages.add(message)
    # A code that means something else on the other side must match nothing there.
    taken = {code for _, code in known}
    renumbered = {
        code: known[at][1] if at >= 0 else f"{text} ({code})" if code in taken else code
        for (text, code), at in zip(wanted, matches.positions, strict=True)
    }
    return _translated(other, renumbered)


def as_codes(column: Column, labels: CodeLabels) -> Column:
    """A column without labels of its own may hold the other's labels, or its codes."""
    if not labels or not column.is_text:
        return column
    uses = Counter(map(label_key, labels.values()))
    codes = {label_key(text): label_text(code) for code, text in labels.items()}
    return _translated(column, {text: code for text, code in codes.items() if uses[text] == 1})


def _translated(column: Column, by_key: Mapping[str, str]) -> Column:
    positions, texts = column.distinct()
    new = [by_key.get(label_key(text), text) for text in texts.to_pylist()]
    return Column.of_texts(positions, pa.array(new, pa.string()))
