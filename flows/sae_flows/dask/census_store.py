"""The census's files as a Parquet store partitioned by domain.

Workers check and spill each piece with labels of its own. The driver, which sees only labels and
counts, then fixes every row's block and its number within its domain; workers move the rows there.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sae_core.arrays import IntArray, stable_order
from sae_core.data.census import (
    BLOCK_ROWS,
    COUNT,
    DOMAIN,
    SERIAL,
    Census,
    Needs,
    Rows,
    block_bounds,
    checked_rows,
    joined,
)
from sae_core.data.columns import report_dropped
from sae_core.data.labels import Labels, common_spellings, warn_of_twins
from sae_core.errors import DataError, recording, warn
from sae_core.files.numerals import Evidence
from sae_core.files.paths import Location, file_system, locate, reading
from sae_core.files.reading import Piece, open_sheet, source_name, warn_of_guesses
from sae_core.files.sheet import ReadOptions, Sheet
from sae_core.parallel import spread
from sae_flows.dask.shuffling import (
    Shelf,
    Spill,
    StoredPart,
    compact,
    read_batch,
    spill,
    write_batches,
)
from sae_flows.storage import filesystem
from sae_flows.versions import code_digest

SPILL_ROWS = 500_000
FEWEST_BLOCKS, FEWEST_BLOCK_ROWS = 8, 20_000


@dataclass
class _Checked:
    """What a piece held: its labels by field, its rows by domain, and its spill files."""

    file: str
    guesses: dict[str, Any]
    labels: dict[str, Labels] = field(default_factory=dict)
    counts: Any = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    spills: list[str] = field(default_factory=list)
    dropped: int = 0
    households: int = 0

    def adopt(self, rows: Rows, labels: dict[str, Labels]) -> Rows:
        """Recode a chunk's rows from its own labels to the piece's, which grow."""
        for name, new in labels.items():
            known = self.labels.setdefault(name, new)
            places = known.values.get_indexer(new.values)
            unseen = places < 0
            places[unseen] = len(known) + np.arange(unseen.sum())
            values = known.values.append(new.values[unseen])
            aliases = {**known.aliases, **new.aliases}
            self.labels[name] = replace(known, values=values, aliases=aliases)
            rows[name] = places.astype(np.int32)[rows[name]]
        counts = np.bincount(rows[DOMAIN], minlength=len(self.labels[DOMAIN]))
        counts[: self.counts.size] += self.counts
        self.counts = counts
        return rows


def _evidence(piece: Piece, needs: Needs) -> dict[str, Evidence]:
    return piece.evidence([*needs.number_columns, *needs.text_columns], needs.number_columns)


def _check(item: tuple[str, Piece, dict[str, Evidence]], needs: Needs) -> _Checked:
    url, piece, evidence = item
    checked = _Checked(piece.sheet.name, piece.sheet.guesses)
    held = list[Rows]()

    def flush() -> None:
        checked.spills.append(f"{url}-{len(checked.spills)}")
        write_batches(checked.spills[-1], [joined(held)])
        held.clear()

    for chunk in piece.chunks(needs.number_columns, needs.text_columns, evidence):
        rows, labels, dropped = checked_rows(chunk, needs, sort=False)
        checked.dropped += dropped
        checked.households += int(rows[COUNT].sum()) if COUNT in rows else rows[DOMAIN].size
        if rows[DOMAIN].size:
            held.append(checked.adopt(rows, {k: _as_text(v) for k, v in labels.items()}))
        if sum(x[DOMAIN].size for x in held) >= SPILL_ROWS:
            flush()
    if held:
        flush()
    return checked


def _as_text(labels: Labels) -> Labels:
    numeric = pd.api.types.is_numeric_dtype(labels.values)
    return replace(labels, values=pd.Index(labels.texts, name=labels.column)) if numeric else labels


def _place(
    item: tuple[list[str], dict[str, Any], Any], shared: tuple[IntArray, IntArray]
) -> list[Spill]:
    """`before` counts each of the piece's domains' rows in earlier pieces."""
    urls, recoding, before = item
    starts, bounds = shared
    spills = []
    for url in urls:
        rows = read_batch(url)
        counts = np.bincount(rows[DOMAIN], minlength=before.size)
        order = stable_order(rows[DOMAIN])
        rows[SERIAL] = np.empty(order.size, dtype=np.int32)
        rows[SERIAL][order] = np.arange(order.size) + np.repeat(
            before - np.cumsum(counts) + counts, counts
        )
        before = before + counts
        rows |= {name: codes[rows[name]] for name, codes in recoding.items()}
        blocks = np.searchsorted(bounds, starts[rows[DOMAIN]] + rows[SERIAL], "right") - 1
        spills.append(spill(f"{url}-placed", rows, [blocks]))
    return spills


def _digest(url: str, _: None) -> str:
    with reading(Location(url).name, "a file"):
        return filesystem.file_digest(url)


def _intact(part: StoredPart, _: None) -> bool:
    return filesystem.exists(part.url) and filesystem.file_digest(part.url) == part.stored


def _stamps(urls: list[str]) -> list[Any]:
    """What changes when a file is written. fsspec's own key holds the headers of each request."""
    facts = (system.info(path) for system, path in map(file_system, urls))
    return [[x.get(name) for name in ("size", "mtime", "ETag", "etag")] for x in facts]


@dataclass
class CensusFiles:
    """A census on disk. Its store is kept under a key of the files' content and of what is read.

    `only` is a column and a label: the one region to take. `vet` may refuse the census.
    """

    path: str
    options: ReadOptions
    folder: str
    block_rows: int | None = None
    only: tuple[str, str] | None = None
    vet: Callable[[Census], Any] | None = None
    hashes: dict[str, str] = field(default_factory=dict)
    guesses: dict[str, Any] = field(default_factory=dict)
    opened: dict[Needs, tuple[str, Census]] = field(default_factory=dict)

    @property
    def content(self) -> list[str]:
        """A hash of the rows that were read, whatever files they came in."""
        return [
            filesystem.digest_of(
                [x.texts for x in census.labels.values()],
                [vars(x)["content"] for x in census.parts],
            )
            for _, census in self.opened.values()
        ]

    def sheets(self) -> list[Sheet]:
        """The files, opened but not read."""
        return list(spread(open_sheet, locate(self.path), self.options, "open"))

    def open_census(self, needs: Needs) -> Census:
        """The store for these needs: the last one if it is whole, or else a new one."""
        if needs not in self.opened:
            names = {x.url: replace(x, member=None).name for x in locate(self.path)}
            urls, stamps = list(names), _stamps(list(names))
            self.hashes = dict(
                zip(names.values(), spread(_digest, urls, None, "hash"), strict=True)
            )
            settings = asdict(self.options), asdict(needs), self.block_rows, self.only, self.folder
            key = filesystem.digest_of(self.hashes, settings, code_digest())
            found = self._stored(f"{self.folder}/{key}")
            if found is None:
                filesystem.remove(f"{self.folder}/{key}")
                with recording(private=True) as messages:
                    found = self._build(needs, f"{self.folder}/{key}"), self.guesses, messages
                if _stamps(urls) != stamps:
                    raise ConnectionError(f"{source_name(self.path)} changed while it was read.")
                filesystem.save(f"{self.folder}/{key}/index", found)
            census, self.guesses, messages = found
            for message in messages:
                warn(message)
            if self.vet is not None:
                self.vet(census)
            self.opened[needs] = key, census
        return self.opened[needs][1]

    def forget_others(self) -> None:
        """Delete the stores that this run did not use."""
        for key in set(filesystem.children(self.folder)) - {key for key, _ in self.opened.values()}:
            filesystem.remove(f"{self.folder}/{key}")

    def _stored(self, folder: str) -> Any:
        with suppress(filesystem.DamagedCacheError):
            found = filesystem.load(f"{folder}/index", tuple)
            if all(list(spread(_intact, found[0].parts, None, "verify"))):
                return found
        return None

    def pieces(self, needs: Needs) -> list[tuple[Piece, dict[str, Evidence]]]:
        """Each piece, with the evidence of its whole file."""
        pieces = [Piece(sheet, span, self.only) for sheet in self.sheets() for span in sheet.spans]
        by_file: dict[str, dict[str, Evidence]] = {}
        for piece, found in zip(pieces, spread(_evidence, pieces, needs, "examine"), strict=True):
            known = by_file.setdefault(piece.sheet.name, {})
            known |= {name: known.get(name, Evidence()) | x for name, x in found.items()}
        return [(piece, by_file[piece.sheet.name]) for piece in pieces]

    def _build(self, needs: Needs, folder: str) -> Census:
        source = source_name(self.path)
        items = [(f"{folder}/spill/{k}", *pair) for k, pair in enumerate(self.pieces(needs))]
        every = list(spread(_check, items, needs, "ingest"))
        self.guesses = {piece.file: piece.guesses for piece in every}
        for name, guesses in self.guesses.items():
            warn_of_guesses(name, guesses, self.options)
        checked = [x for x in every if x.spills]
        dropped = sum(x.dropped for x in every)
        if not checked and not dropped:
            raise DataError(f"{source} has no rows{f' in {self.only[1]!r}' if self.only else ''}.")
        report_dropped(source, dropped, dropped + sum(int(x.counts.sum()) for x in checked))
        labels, recodings = {}, [dict[str, Any]() for _ in checked]
        for name in needs.label_fields:
            labels[name], codes = _united([(x.file, x.labels.pop(name)) for x in checked], source)
            for recoding, own in zip(recodings, codes, strict=True):
                recoding[name] = own
        warn_of_twins(labels[DOMAIN])
        sizes = np.zeros(len(labels[DOMAIN]), dtype=np.int64)
        placing = []
        for piece, recoding in zip(checked, recodings, strict=True):
            placing.append((piece.spills, recoding, sizes[recoding[DOMAIN]].astype(np.int32)))
            sizes[recoding[DOMAIN]] += piece.counts
        block_rows = self.block_rows or int(
            np.clip(
                sum(x.households for x in checked) // FEWEST_BLOCKS, FEWEST_BLOCK_ROWS, BLOCK_ROWS
            )
        )
        bounds = block_bounds(sizes, block_rows)
        placed = spread(_place, placing, (np.cumsum(sizes) - sizes, bounds), "partition")
        parts = compact([x for spills in placed for x in spills], bounds.size - 1, folder)
        filesystem.remove(f"{folder}/spill")
        return Census(
            source,
            labels,
            sizes,
            parts,
            Shelf(f"{folder}/pooled"),
            block_rows,
            is_region=self.only is not None,
        )


def _united(pieces: list[tuple[str, Labels]], source: str) -> tuple[Labels, list[Any]]:
    """The census's labels in one spelling, and each piece's positions among them."""
    every = pieces[0][1].values[:0]
    for _, labels in pieces:
        every = every.append(labels.values[every.get_indexer(labels.values) < 0])
    spelt = common_spellings([[text] for text in every.tolist()])
    if twins := {x for text, best in spelt.items() if text != best for x in (text, best)}:
        by_file: dict[str, set[str]] = {}
        for file, labels in pieces:
            by_file.setdefault(file, set()).update(labels.values[labels.values.isin(twins)])
        spelt |= common_spellings(list(by_file.values()))
    aliases = {text: names for _, labels in pieces for text, names in labels.aliases.items()}
    united = Labels.union(
        [Labels(pd.Index(list(spelt.values())), pieces[0][1].column, source, aliases)], source
    )
    places = united.values.get_indexer([spelt[text] for text in every.tolist()]).astype(np.int32)
    return united, [places[every.get_indexer(labels.values)] for _, labels in pieces]
