"""The keys of a config, by section: their types, defaults and lines in the manual."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr

from sae_core.files.paths import is_url, without_secrets
from sae_core.files.sheet import ReadOptions

Columns = str | list[str]
Count = Annotated[int, Field(ge=1)]


def key(default: Any, description: str) -> Any:
    """A key with its line in the manual."""
    return Field(default, description=description)


class Section(BaseModel):
    """Unknown keys and values of the wrong type are refused."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class File(Section):
    """A table on disk. Each key after `path` replaces one of the reader's guesses."""

    path: str = key(..., "A file, folder, glob or fsspec URL.")
    format: str | None = key(None, "csv, parquet, stata, spss, sas, xport or workbook.")
    encoding: str | None = key(None, "The text's encoding, such as cp1250.")
    delimiter: str | None = key(None, "The character between fields.")
    decimal: str | None = key(None, "The decimal mark: a point or a comma.")
    header_row: int | None = key(None, "The row that names the columns, from 1.")
    footer_rows: int | None = key(None, "How many last lines are notes.")
    sheet: str | None = key(None, "A workbook's sheet.")
    missing: list[Any] | dict[str, list[Any]] = key([], "Further codes for a missing value.")

    @property
    def reading(self) -> dict[str, Any]:
        """The arguments of `read_table` after the path."""
        return {name: getattr(self, name) for name in ReadOptions.__dataclass_fields__}


class Census(File):
    """The census."""

    domain: Columns = key(..., "The column of domains, or several that name one together.")


class Survey(Census):
    """The survey, and its design."""

    weights: str | None = key(None, "The column of weights.")
    strata: Columns | None = key(None, "The column of strata.")
    psu: Columns | None = key(None, "The column of primary sampling units.")
    fpc: str | dict[str, float] | None = key(None, "Each stratum's PSUs in the population.")
    lonely_psu: str = key("fail", "For a stratum with one PSU: certainty, adjust or average.")
    var_type: str = key("taylor", "The direct estimates' variance: taylor, bootstrap or hajek.")


class Benchmark(Section):
    """Adjusting estimates to totals."""

    indicators: list[str] | None = key(None, "Mean or Head_Count, with targets from the survey.")
    targets: float | str | dict[str, Any] | None = key(None, "Given targets: numbers, or a file.")
    level: Columns | None = key(None, "The column whose groups have targets.")
    type: str | None = key(None, "ratio, raking or ratio_complement; for fh also MSE_adj.")
    weights: str | None = key(None, "The survey's weights for its targets, if not the design's.")
    share: str | None = key(None, "For fh: the column of each area's population, or its share.")


class Boundaries(Section):
    """Polygons for maps."""

    path: str = key(..., "A GeoPackage, shapefile, GeoJSON or GeoParquet file.")
    domain: Columns = key(..., "Its column of labels, for the first reported level.")
    layer: str | None = key(None, "The layer, if the file has several.")
    levels: dict[str, Columns] = key({}, "Its column for another level, if the names differ.")


class Cluster(Section):
    """Where the work runs."""

    workers: Count | None = key(None, "Local worker processes. The default is one per core.")
    memory_limit: str = key("auto", "The memory of each local worker.")
    block_rows: Count | None = key(None, "Census rows per task, by default at most 500,000.")
    address: str | None = key(
        None, "An existing Dask scheduler; by default DASK_SCHEDULER_ADDRESS."
    )
    tls_ca_file: str | None = key(None, "The certificate of its authority.")
    tls_cert: str | None = key(None, "This client's certificate.")
    tls_key: str | None = key(None, "This client's key file.")
    secrets: dict[str, str] = key(
        {}, "Environment variables to fill from named Prefect Secret blocks."
    )


class Schedule(Section):
    """When `sae serve` runs it."""

    cron: str = key(..., "Five fields, such as '0 2 * * 1'.")
    timezone: str = key("UTC", "Such as Africa/Nairobi.")


class Report(Section):
    """What is published."""

    title: str | None = key(None, "The page's title. The default is the run's name.")
    cutoffs: list[float] = key([0.1, 0.2], "The CVs that bound the reliability bands.")
    poorest: Count | None = key(None, "k, for the chance of being among the k poorest.")
    poorest_is: Literal["high", "low"] | None = key(
        None,
        "high or low: the poor end of the ranked indicator. Ranks need it if that is not known.",
    )
    min_households: Count | None = key(None, "Withhold areas with fewer census households.")
    min_sample: Count | None = key(None, "Withhold direct estimates from fewer survey rows.")
    split: bool = key(False, "Give each level and estimator a sheet of its own.")
    keep_releases: Annotated[int, Field(ge=0)] = key(3, "How many earlier outputs to keep.")


class Regions(Section):
    """One subflow per region."""

    column: str = key(..., "The column of regions, in survey and census.")
    model: Literal["national", "regional"] = key("national", "One model for all, or one each.")
    overrides: dict[str, dict[str, dict[str, object]]] = key(
        {}, "By region: keys of other sections."
    )


class Validation(Section):
    """The simulation of `sae validate`."""

    design: Literal["model", "sample", "leave_out"] = key("model", "Where the truth comes from.")
    estimators: list[str] | None = key(None, "Those to compare; by default direct, ebp and fh.")
    replicates: Count | None = key(None, "Populations, samples or folds.")
    indicators: list[str] | None = key(None, "By default the mean, head count and gap.")
    errors: str = key("normal", "For model: normal, skewed or heavy.")
    outcome: str | None = key(None, "For sample: a census column to stand in for the outcome.")
    strata: Columns | None = key(None, "For sample: the census's strata; by default its domains.")
    psu: Columns | None = key(None, "For sample: the census's clusters.")
    psus: Count | None = key(None, "For sample: clusters to draw in each stratum.")
    households: Count | None = key(
        None, "For sample: households to draw in each cluster or stratum."
    )


class Config(Section):
    """One run."""

    name: str = key("saeflow", "The run's name.")
    output: str = key("out", "The output folder, or an fsspec URL.")
    work_dir: str | None = key(None, "The confidential cache. The default is .work in the output.")
    seed: Annotated[int, Field(ge=0)] = key(123, "Keys every random stream.")
    survey: Survey | None = None
    census: Census | None = None
    model: dict[str, object] = key(
        ..., "`kind` names a function of sae_core; other keys are its arguments."
    )
    benchmark: Benchmark | None = None
    boundaries: Boundaries | None = None
    cluster: Cluster = Cluster()
    schedule: Schedule | None = None
    report: Report = Report()
    regions: Regions | None = None
    validation: Validation = Validation()

    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    @property
    def folder(self) -> Path:
        """What its paths are relative to."""
        return self._folder

    def in_folder(self, folder: Path) -> Self:
        """The same config, with its paths relative to this folder."""
        moved = self.model_copy()
        moved._folder = folder
        return moved

    def resolve(self, path: str) -> str:
        """A path of the config, as an absolute one or a URL."""
        return path if is_url(path) else str((self.folder / Path(path).expanduser()).resolve())

    @property
    def output_path(self) -> str:
        """The output folder."""
        return self.resolve(self.output).rstrip("/")

    @property
    def work_path(self) -> str:
        """The cache."""
        return (
            self.resolve(self.work_dir).rstrip("/")
            if self.work_dir
            else f"{self.output_path}/.work"
        )

    def shown(self) -> Any:
        """The config for the manifest: no URL keeps its password."""
        return _without_secrets(self.model_dump(mode="json", exclude_none=True))


def _without_secrets(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _without_secrets(x) for name, x in value.items()}
    if isinstance(value, list):
        return [_without_secrets(x) for x in value]
    return without_secrets(value) if isinstance(value, str) else value


def sections_of(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    """The keys of a model that are sections."""
    return {
        name: kind
        for name, field in model.model_fields.items()
        for kind in (field.annotation, *get_args(field.annotation))
        if isinstance(kind, type) and issubclass(kind, Section)
    }
