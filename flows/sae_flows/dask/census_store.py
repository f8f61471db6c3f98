"""The census's files as a store of blocks, kept in the cache from one run to the next."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TypeVar

from sae_core.data.census import Census, Needs
from sae_core.errors import recording, warn
from sae_core.files.folders import locate
from sae_core.files.numerals import Evidence
from sae_core.files.reading import Piece, open_sheet, source_name, warn_of_guesses
from sae_core.files.sheet import ReadOptions
from sae_core.parallel import spread
from sae_core.preparation.findings import StepRecord
from sae_flows.dask.blocks import StoredPart
from sae_flows.dask.checking import PieceToCheck, Reading, check, examine
from sae_flows.dask.file_state import FileState
from sae_flows.dask.ingest import default_block_rows, partition, spill_folder
from sae_flows.dask.preparing.census import Preparation
from sae_flows.dask.receipts import are_intact, remove_unfinished, spread_once
from sae_flows.dask.shuffling import Shelf
from sae_flows.storage import filesystem, pickles
from sae_flows.versions import versions

# A task holds no more pieces than this, however small they are.
MOST_PIECES = 50

Item = TypeVar("Item")


@dataclass(frozen=True)
class _Index:
    """All that a later run needs of a store. It is written last, so it marks a whole one.

    Attributes:
        census: The labels, and the domains' sizes.
        blocks: The census's parts.
        dropped: The rows that were left out for a missing value.
        guesses: How each file was read, by its name.
        steps: The rows in and out of each step that prepared them.
        warnings: Those of the ingest, which each run that uses the store must give again.
    """

    census: Census
    blocks: Sequence[StoredPart]
    dropped: int
    guesses: dict[str, Mapping[str, object]]
    steps: list[StepRecord]
    warnings: list[str]


@dataclass(frozen=True)
class Store:
    """A store that this run uses. `key` is the name of its folder."""

    key: str
    index: _Index

    @property
    def content(self) -> str:
        """A hash of its rows, whatever files they came in."""
        return filesystem.digest_of(
            [labels.texts for labels in self.index.census.labels.values()],
            [block.rows_digest for block in self.index.blocks],
        )


def in_tasks(items: Sequence[Item], pieces: Sequence[Piece]) -> list[list[Item]]:
    """An item for each piece. Those of small pieces share a task, which has a cost of its own."""
    most_rows = default_block_rows(sum(piece.size or 0 for piece in pieces))
    tasks: list[list[Item]] = []
    rows = 0
    for item, piece in zip(items, pieces, strict=True):
        size = most_rows + 1 if piece.size is None else piece.size
        if not tasks or rows + size > most_rows or len(tasks[-1]) == MOST_PIECES:
            tasks.append([])
            rows = 0
        tasks[-1].append(item)
        rows += size
    return tasks


def cuts_of(pieces: Sequence[Piece]) -> str:
    """A name for the pieces' receipts. Prepared rows that were made anew may be cut elsewhere."""
    return filesystem.digest_of([(piece.sheet.name, piece.size) for piece in pieces])[:8]


def _with_evidence(
    pieces: Sequence[Piece], reading: Reading, receipts: str | None
) -> list[tuple[Piece, dict[str, Evidence]]]:
    numbers, labels = reading.needs.number_columns, reading.needs.text_columns
    unsettled = [piece for piece in pieces if piece.to_examine([*numbers, *labels], numbers)]
    if receipts is None:
        found = spread(examine, unsettled, reading, "examine")
    else:
        found = spread_once(examine, in_tasks(unsettled, unsettled), reading, "examine", receipts)
    by_file: dict[str, dict[str, Evidence]] = {piece.sheet.name: {} for piece in pieces}
    for piece, examined in zip(unsettled, found, strict=True):
        known = by_file[piece.sheet.name]
        for column, evidence in examined.evidence.items():
            known[column] = known.get(column, Evidence()) | evidence
    return [(piece, by_file[piece.sheet.name]) for piece in pieces]


def _whole_store(folder: str) -> _Index | None:
    """The index of an earlier run's store, if no block is absent or damaged."""
    try:
        index = pickles.load(f"{folder}/index", _Index)
    except pickles.DamagedCacheError:
        return None
    return index if are_intact(index.blocks) else None


@dataclass
class CensusFiles:
    """A census on disk. Its store is kept under a key of the files' content and of what is read.

    Attributes:
        path: A file, folder, glob or URL.
        options: What replaces the reader's guesses.
        folder: Where the stores are kept.
        block_rows: The rows of a block. By default they depend on the census's size.
        vet: Sees each census before an estimator does, and may refuse it.
        preparation: The steps that the files' rows go through first.
        hashes: The SHA-256 of each file, by its name, once the census has been opened.
        guesses: How each file was read, likewise.
        steps: The rows in and out of each step, likewise.
    """

    path: str
    options: ReadOptions
    folder: str
    block_rows: int | None = None
    vet: Callable[[Census], None] | None = None
    preparation: Preparation | None = None
    hashes: dict[str, str] = field(default_factory=dict, init=False)
    guesses: dict[str, Mapping[str, object]] = field(default_factory=dict, init=False)
    steps: list[StepRecord] = field(default_factory=list, init=False)
    _stores: dict[Needs, Store] = field(default_factory=dict, init=False)

    @property
    def region(self) -> str | None:
        """The label of the one region whose rows are taken, if not all are."""
        return None

    @property
    def content(self) -> list[str]:
        """A hash of the rows of each store that was opened, whatever files they came in."""
        return [store.content for store in self._stores.values()]

    def file_state(self) -> FileState:
        """Hash the files that the rows come from."""
        return FileState.of([self.path]) if self.preparation is None else self.preparation.state

    def plain_pieces(self, names: Sequence[str]) -> list[Piece]:
        """The rows, not yet read, for a caller that will ask for these columns."""
        if self.preparation is not None:
            return self.preparation.pieces(names)
        sheets = spread(open_sheet, locate(self.path), self.options, "open")
        return [Piece(sheet, span) for sheet in sheets for span in sheet.spans]

    def pieces(self, needs: Needs) -> list[tuple[Piece, dict[str, Evidence]]]:
        """Each piece, with the evidence of its whole file, which decides a column's type."""
        pieces = self.plain_pieces([*needs.text_columns, *needs.number_columns])
        return _with_evidence(pieces, Reading(needs), receipts=None)

    def open_census(self, needs: Needs) -> Census:
        """The store for these needs: the last one if it is whole, or else a new one."""
        if needs not in self._stores:
            store = self.open_store(needs)
            self.guesses, self.steps = store.index.guesses, store.index.steps
            for message in store.index.warnings:
                warn(message)
            if self.vet is not None:
                self.vet(store.index.census)
            self._stores[needs] = store
        return self._stores[needs].index.census

    def used_stores(self) -> list[Store]:
        """Those in its folder that this run has opened."""
        return list(self._stores.values())

    def forget_others(self) -> None:
        """Delete the stores that this run did not use."""
        used = {store.key for store in self.used_stores()}
        for key in set(filesystem.children(self.folder)) - used:
            filesystem.remove(f"{self.folder}/{key}")

    def open_store(self, needs: Needs) -> Store:
        """As `open_census`, but its warnings are not given, and it is not vetted."""
        preparation, state = self.preparation, self.file_state()
        self.hashes = dict(state.digests)
        # An index holds its blocks' full paths, so the folder is in the key. It is also a pickle of
        # Saeflow's and pandas' classes, which other versions of either must never try to load.
        settings = asdict(self.options), asdict(needs), self.block_rows, self.folder
        steps = preparation and preparation.key
        key = filesystem.digest_of(self.hashes, settings, steps, versions())
        folder = f"{self.folder}/{key}"
        index = _whole_store(folder)
        if index is None:
            # The receipts of an interrupted run stay, and say which files need not be made again.
            filesystem.remove(f"{folder}/index")
            # Prepared or split rows were checked against the files when they were copied.
            is_copy = preparation is not None or self.region is not None
            index = self._build(Reading(needs, None if is_copy else state), folder)
            pickles.save(f"{folder}/index", index)
        # Only now, so that no kill leaves a store that has neither an index nor its spills.
        filesystem.remove(spill_folder(folder))
        remove_unfinished(folder)
        return Store(key, index)

    def _build(self, reading: Reading, folder: str) -> _Index:
        needs, source = reading.needs, source_name(self.path)
        with recording(private=True) as warnings:
            pieces = self.plain_pieces([*needs.text_columns, *needs.number_columns])
            spills = f"{spill_folder(folder)}/{cuts_of(pieces)}"
            to_check = [
                PieceToCheck(piece, evidence, spill_stem=f"{spills}/rows-{number}")
                for number, (piece, evidence) in enumerate(_with_evidence(pieces, reading, spills))
            ]
            checked = list(
                spread_once(check, in_tasks(to_check, pieces), reading, "ingest", spills)
            )
            if reading.state is not None:
                reading.state.require_unchanged()
            for message in (x for piece in checked for x in piece.warnings):
                warn(message)
            guesses: dict[str, Mapping[str, object]] = {}
            for piece in checked:
                # Only one span of a file may have needed a guess.
                guesses[piece.file] = {**guesses.get(piece.file, {}), **piece.guesses}
            prepared = self.preparation.prepared if self.preparation else None
            if prepared is None:
                for file, own in guesses.items():
                    warn_of_guesses(file, own, self.options)
            partitioned = partition(
                checked,
                needs,
                folder,
                source=source,
                region=self.region,
                block_rows=self.block_rows,
            )
        census = Census(
            source=source,
            labels=partitioned.labels,
            sizes=partitioned.sizes,
            parts=partitioned.blocks,
            shelf=Shelf(f"{folder}/pooled"),
            block_rows=partitioned.block_rows,
            is_region=self.region is not None,
            code_labels={
                name: labels
                for piece in pieces
                for name in needs.numbers
                if (labels := piece.sheet.value_labels.get(piece.sheet.own_name(name)))
            },
        )
        return _Index(
            census=census,
            blocks=partitioned.blocks,
            dropped=sum(piece.dropped for piece in checked),
            guesses=prepared.guesses if prepared else guesses,
            steps=prepared.records if prepared else [],
            warnings=warnings,
        )
