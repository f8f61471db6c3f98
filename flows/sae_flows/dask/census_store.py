"""The census's files as a store of Parquet blocks, kept in the cache from one run to the next."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace

from sae_core.data.census import Census, Needs
from sae_core.errors import recording, warn
from sae_core.files.folders import locate
from sae_core.files.numerals import Evidence
from sae_core.files.paths import Location, file_system, reading
from sae_core.files.reading import Piece, open_sheet, source_name, warn_of_guesses
from sae_core.files.sheet import ReadOptions, Sheet
from sae_core.parallel import spread
from sae_flows.dask.ingest import check_pieces, partition
from sae_flows.dask.shuffling import Shelf, StoredPart
from sae_flows.storage import filesystem, pickles
from sae_flows.versions import versions

# What changes when a file is written, on a disk or in a bucket. fsspec's own key for this will not
# do: it holds the headers of each request.
STAMP_FIELDS = ("size", "mtime", "ETag", "etag")


@dataclass(frozen=True)
class _Index:
    """All that a later run needs of a store. It is written last, so it marks a whole one.

    Attributes:
        census: The labels, and the domains' sizes.
        blocks: The census's parts.
        guesses: How each file was read, by its name.
        warnings: Those of the ingest, which each run that uses the store must give again.
    """

    census: Census
    blocks: Sequence[StoredPart]
    guesses: dict[str, Mapping[str, object]]
    warnings: list[str]


@dataclass(frozen=True)
class _Store:
    """A store that this run uses. `key` is the name of its folder."""

    key: str
    index: _Index


def _evidence(piece: Piece, needs: Needs) -> dict[str, Evidence]:
    return piece.evidence([*needs.number_columns, *needs.text_columns], needs.number_columns)


def _digest(url: str, _: None) -> str:
    with reading(Location(url).name, "a file"):
        return filesystem.file_digest(url)


def _is_intact(block: StoredPart, _: None) -> bool:
    return filesystem.exists(block.url) and filesystem.file_digest(block.url) == block.file_digest


def _stamp(url: str) -> list[object]:
    system, path = file_system(url)
    facts = system.info(path)
    return [facts.get(name) for name in STAMP_FIELDS]


def _whole_store(folder: str) -> _Index | None:
    """The index of an earlier run's store, if no block is absent or damaged."""
    try:
        index = pickles.load(f"{folder}/index", _Index)
    except pickles.DamagedCacheError:
        return None
    # The list waits for every task, so that none still reads a store that is about to be deleted.
    intact = list(spread(_is_intact, index.blocks, None, "verify"))
    return index if all(intact) else None


@dataclass
class CensusFiles:
    """A census on disk. Its store is kept under a key of the files' content and of what is read.

    Attributes:
        path: A file, folder, glob or URL.
        options: What replaces the reader's guesses.
        folder: Where the stores are kept.
        block_rows: The rows of a block. By default they depend on the census's size.
        only: A column and a label: the one region to take.
        country: With `only`: the same files for all regions, for a national model that needs them.
        vet: Sees each census before an estimator does, and may refuse it.
        hashes: The SHA-256 of each file, by its name, once the census has been opened.
        guesses: How each file was read, likewise.
    """

    path: str
    options: ReadOptions
    folder: str
    block_rows: int | None = None
    only: tuple[str, str] | None = None
    vet: Callable[[Census], None] | None = None
    country: "CensusFiles | None" = None
    hashes: dict[str, str] = field(default_factory=dict, init=False)
    guesses: dict[str, Mapping[str, object]] = field(default_factory=dict, init=False)
    _stores: dict[Needs, _Store] = field(default_factory=dict, init=False)

    @property
    def content(self) -> list[str]:
        """A hash of the rows of each store that was opened, whatever files they came in."""
        own = [
            filesystem.digest_of(
                [labels.texts for labels in store.index.census.labels.values()],
                [block.rows_digest for block in store.index.blocks],
            )
            for store in self._stores.values()
        ]
        return own + (self.country.content if self.country else [])

    def sheets(self) -> list[Sheet]:
        """The files, opened but not read."""
        return list(spread(open_sheet, locate(self.path), self.options, "open"))

    def pieces(self, needs: Needs) -> list[tuple[Piece, dict[str, Evidence]]]:
        """Each piece, with the evidence of its whole file, which decides a column's type."""
        pieces = [Piece(sheet, span, self.only) for sheet in self.sheets() for span in sheet.spans]
        by_file: dict[str, dict[str, Evidence]] = {}
        for piece, found in zip(pieces, spread(_evidence, pieces, needs, "examine"), strict=True):
            known = by_file.setdefault(piece.sheet.name, {})
            for column, evidence in found.items():
                known[column] = known.get(column, Evidence()) | evidence
        return [(piece, by_file[piece.sheet.name]) for piece in pieces]

    def open_census(self, needs: Needs) -> Census:
        """The store for these needs: the last one if it is whole, or else a new one."""
        if needs not in self._stores:
            store = self._open_store(needs)
            self.guesses = store.index.guesses
            for message in store.index.warnings:
                warn(message)
            if self.vet is not None:
                self.vet(store.index.census)
            self._stores[needs] = store
        return self._stores[needs].index.census

    def forget_others(self) -> None:
        """Delete the stores that this run did not use."""
        used = {store.key for store in self._stores.values()}
        for key in set(filesystem.children(self.folder)) - used:
            filesystem.remove(f"{self.folder}/{key}")
        if self.country and self.country.content:
            self.country.forget_others()

    def _open_store(self, needs: Needs) -> _Store:
        # An archive is hashed once, however many members it has.
        names = {file.url: replace(file, member=None).name for file in locate(self.path)}
        urls = list(names)
        stamps = [_stamp(url) for url in urls]
        self.hashes = dict(zip(names.values(), spread(_digest, urls, None, "hash"), strict=True))
        # An index holds its blocks' full paths, so the folder is in the key. It is also a pickle of
        # Saeflow's and pandas' classes, which other versions of either must never try to load.
        settings = asdict(self.options), asdict(needs), self.block_rows, self.only, self.folder
        key = filesystem.digest_of(self.hashes, settings, versions())
        folder = f"{self.folder}/{key}"
        index = _whole_store(folder)
        if index is None:
            filesystem.remove(folder)
            index = self._build(needs, folder)
            if [_stamp(url) for url in urls] != stamps:
                # The rows are not those that the key stands for. This kind of error is retried.
                raise ConnectionError(f"{source_name(self.path)} changed while it was read.")
            pickles.save(f"{folder}/index", index)
        return _Store(key, index)

    def _build(self, needs: Needs, folder: str) -> _Index:
        source = source_name(self.path)
        with recording(private=True) as warnings:
            pieces = self.pieces(needs)
            checked = check_pieces(pieces, needs, folder)
            for message in (x for piece in checked for x in piece.warnings):
                warn(message)
            guesses: dict[str, Mapping[str, object]] = {}
            for piece in checked:
                # Only one span of a file may have needed a guess.
                guesses[piece.file] = {**guesses.get(piece.file, {}), **piece.guesses}
            for file, own in guesses.items():
                warn_of_guesses(file, own, self.options)
            partitioned = partition(
                checked,
                needs,
                folder,
                source=source,
                region=None if self.only is None else self.only[1],
                block_rows=self.block_rows,
            )
        census = Census(
            source=source,
            labels=partitioned.labels,
            sizes=partitioned.sizes,
            parts=partitioned.blocks,
            shelf=Shelf(f"{folder}/pooled"),
            block_rows=partitioned.block_rows,
            is_region=self.only is not None,
            code_labels={
                name: labels
                for piece, _ in pieces
                for name in needs.numbers
                if (labels := piece.sheet.value_labels.get(piece.sheet.own_name(name)))
            },
        )
        return _Index(census=census, blocks=partitioned.blocks, guesses=guesses, warnings=warnings)
