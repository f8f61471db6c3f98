"""The census in a run by regions: one reading of its files, and from that a store for each region."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from sae_core.arrays import CodeArray
from sae_core.data.census import DOMAIN, SERIAL, Census, Needs, Part, Rows
from sae_core.data.columns import column_key, report_dropped
from sae_core.data.labels import Labels, label_key
from sae_core.errors import SaeError, recording
from sae_core.files.reading import Piece
from sae_flows.dask.census_store import CensusFiles, Store, cuts_of, in_tasks
from sae_flows.dask.file_state import FileState
from sae_flows.dask.receipts import are_intact, remove_unfinished, spread_once
from sae_flows.dask.splitting import SplitPiece, Splitting, split
from sae_flows.storage import filesystem, pickles
from sae_flows.versions import versions

SPLIT = "split"


@dataclass(frozen=True)
class _Index:
    """The split pieces, which have those of `columns` that their files have. It is written last."""

    columns: frozenset[str]
    pieces: list[SplitPiece]


@dataclass
class SplitCensus:
    """What the regions of one run share of a census. Its files are hashed and read once for all.

    Attributes:
        files: The census, undivided.
        column: That of the regions.
        folder: Where the split rows and the regions' stores are kept.
        expected: Columns that some region will probably ask for, if there are such.
        stores: Those that were opened in this run, by their folder and what they hold.
    """

    files: CensusFiles
    column: str
    folder: str
    expected: Sequence[str] = ()
    stores: dict[tuple[str, Needs], Store] = field(default_factory=dict, init=False)
    _state: FileState | None = field(default=None, init=False)
    _key: str | None = field(default=None, init=False)
    _asked: set[str] = field(default_factory=set, init=False)
    _made: _Index | None = field(default=None, init=False)
    _is_verified: bool = field(default=False, init=False)

    @property
    def state(self) -> FileState:
        """The files as this run found them."""
        self._state = self._state or self.files.file_state()
        return self._state

    def spellings(self) -> list[list[str]]:
        """The regions' labels in each piece."""
        return [list(piece.keys) for piece in self._index([], needs_rows=False).pieces]

    def pieces(self, names: Sequence[str], region: str | None = None) -> list[Piece]:
        """One region's rows with at least these columns; or all rows, in no useful order."""
        pieces = self._index(names, needs_rows=True).pieces
        if region is None:
            return [piece.of_all_regions() for piece in pieces]
        return [piece.of_region(label_key(region)) for piece in pieces]

    def region(self, name: str) -> "RegionFiles":
        """A region's census, not yet read."""
        files = self.files
        return RegionFiles(
            path=files.path,
            options=files.options,
            folder=f"{self.folder}/{self._folder_name(name)}",
            block_rows=files.block_rows,
            preparation=files.preparation,
            whole=self,
            name=name,
        )

    def forget_others(self) -> None:
        """Delete the stores of regions that the census no longer has."""
        if self._made is not None:
            kept = {self._folder_name(x) for piece in self._made.pieces for x in piece.keys}
            for name in set(filesystem.children(self.folder)) - {SPLIT, *kept}:
                filesystem.remove(f"{self.folder}/{name}")

    def _folder_name(self, region: str) -> str:
        return filesystem.digest_of(self.column, label_key(region))[:12]

    def _index(self, names: Sequence[str], *, needs_rows: bool) -> _Index:
        try:
            return self._kept_or_made([self.column, *names], needs_rows)
        except Exception:
            # Another try must look at the files anew.
            self._state = self._key = self._made = None
            self.stores.clear()
            raise

    def _kept_or_made(self, names: Sequence[str], needs_rows: bool) -> _Index:
        preparation = self.files.preparation
        # The steps refuse a column that they do not make, and give their warnings to each region.
        prepared = preparation.pieces(names) if preparation else None
        self._asked |= set(map(column_key, names))
        key = self._key = self._key or self._folder_key()
        folder = f"{self.folder}/{SPLIT}/{key}"
        if self._made is None:
            self._made, self._is_verified = _kept_index(folder), False
        if self._made is not None and self._asked <= self._made.columns:
            if needs_rows and not self._is_verified:
                self._is_verified = are_intact(self._made.pieces)
            if self._is_verified or not needs_rows:
                return self._made
        _keep_only(f"{self.folder}/{SPLIT}", key)
        self._made = self._build(prepared or self.files.plain_pieces(names), folder)
        self._is_verified = True
        return self._made

    def _folder_key(self) -> str:
        # An index holds its files' full paths, and is a pickle that no other version may load.
        settings = asdict(self.files.options), self.files.block_rows, self.column, self.folder
        steps = self.files.preparation and self.files.preparation.key
        return filesystem.digest_of(self.state.digests, settings, steps, versions())

    def _build(self, pieces: Sequence[Piece], folder: str) -> _Index:
        columns = frozenset(self._asked | set(map(column_key, self.expected)))
        # The receipts stay, so that only an unfinished or damaged piece is read again.
        name = filesystem.digest_of(sorted(columns), cuts_of(pieces))[:8]
        _keep_only(folder, name)
        state = self.state if self.files.preparation is None else None
        tasks = [(piece, f"{folder}/{name}/rows-{number}") for number, piece in enumerate(pieces)]
        splitting = Splitting(self.column, wanted=columns, state=state)
        done = spread_once(split, in_tasks(tasks, pieces), splitting, SPLIT, f"{folder}/{name}")
        index = _Index(columns, list(done))
        pickles.save(f"{folder}/index", index)
        remove_unfinished(f"{folder}/{name}")
        return index


def _keep_only(folder: str, name: str) -> None:
    for other in set(filesystem.children(folder)) - {name}:
        filesystem.remove(f"{folder}/{other}")


def _kept_index(folder: str) -> _Index | None:
    try:
        return pickles.load(f"{folder}/index", _Index)
    except pickles.DamagedCacheError:
        return None


@dataclass(kw_only=True)
class RegionFiles(CensusFiles):
    """One region's census.

    Attributes:
        whole: The census that it is a part of.
        name: The region's label.
        country: All regions' rows, for a national model that needs them.
    """

    whole: SplitCensus
    name: str
    country: "Country | None" = None

    @property
    def region(self) -> str:
        return self.name

    @property
    def content(self) -> list[str]:
        return super().content + (self.country.content if self.country else [])

    def file_state(self) -> FileState:
        return self.whole.state

    def plain_pieces(self, names: Sequence[str]) -> list[Piece]:
        return self.whole.pieces(names, self.name)

    def open_store(self, needs: Needs) -> Store:
        self.hashes = dict(self.whole.state.digests)
        stores = self.whole.stores
        if (self.folder, needs) not in stores:
            stores[self.folder, needs] = super().open_store(needs)
        return stores[self.folder, needs]

    def used_stores(self) -> list[Store]:
        # Another region's national model may have used one.
        return [store for (folder, _), store in self.whole.stores.items() if folder == self.folder]

    def forget_others(self) -> None:
        super().forget_others()
        if self.country and self.whole.files.content:
            self.whole.files.forget_others()


@dataclass(frozen=True)
class _RegionPart:
    """A region's block, and by field the country's code for each of the region's labels."""

    part: Part
    codes: Mapping[str, CodeArray]

    def load(self, fields: Iterable[str] | None = None) -> Rows:
        rows = self.part.load(fields)
        # A domain may lie in several regions, each of which numbers its rows from 0.
        rows.pop(SERIAL, None)
        return rows | {name: self.codes[name][rows[name]] for name in rows if name in self.codes}


def _side_by_side(regions: Sequence[Census]) -> Census | None:
    """None if two regions spell a label differently: only the files can tell whether it is one."""
    first = regions[0]
    labels = {
        name: Labels.union([own.labels[name] for own in regions], first.source)
        for name in first.labels
    }
    if any(len(set(map(label_key, own.texts))) < len(own) for own in labels.values()):
        return None
    sizes = np.zeros(len(labels[DOMAIN]), dtype=np.int64)
    parts = []
    for own in regions:
        codes = {
            name: united.values.get_indexer(own.labels[name].values).astype(np.int32)
            for name, united in labels.items()
        }
        sizes[codes[DOMAIN]] += own.sizes
        parts += [_RegionPart(part, codes) for part in own.parts]
    return replace(first, labels=labels, sizes=sizes, parts=parts, is_region=False)


@dataclass
class Country:
    """The regions' stores as one census. It serves for totals: its rows have no serial numbers.

    Attributes:
        whole: What the regions share.
        content: As in `CensusFiles`.
    """

    whole: SplitCensus
    content: list[str] = field(default_factory=list, init=False)

    def open_census(self, needs: Needs) -> Census:
        """A store is made of the undivided files only if the regions' own will not do."""
        names = {label_key(x): x for spellings in self.whole.spellings() for x in sorted(spellings)}
        try:
            with recording(private=True):
                stores = [self.whole.region(names[key]).open_store(needs) for key in sorted(names)]
            census = _side_by_side([store.index.census for store in stores])
        except SaeError:
            # The country may do without a region that has no rows left, or else is refused below.
            census = None
        if census is None:
            census = self.whole.files.open_census(needs)
            self.content = self.whole.files.content
            return census
        dropped = sum(store.index.dropped for store in stores)
        report_dropped(census.source, dropped, dropped + int(census.sizes.sum()))
        self.content = [store.content for store in stores]
        return census
