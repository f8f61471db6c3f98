"""The keys of a config, by section: their types, defaults and lines in the manual."""

from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr

from sae_core.files.paths import is_url, without_secrets
from sae_core.files.sheet import ReadOptions
from sae_core.json_values import Json
from sae_flows.config.places import without_absolute_paths
from sae_flows.storage import cache

Columns = str | list[str]
Count = Annotated[int, Field(ge=1)]


class Section(BaseModel):
    """Unknown keys and values of the wrong type are refused."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class File(Section):
    """A table on disk. The keys from `format` to `missing` replace the reader's guesses."""

    path: str = Field(description="A file, folder, glob or fsspec URL.")
    format: str | None = Field(
        default=None, description="csv, parquet, stata, spss, sas, xport, r or workbook."
    )
    encoding: str | None = Field(default=None, description="The text's encoding, such as cp1250.")
    delimiter: str | None = Field(default=None, description="The character between fields.")
    decimal: str | None = Field(default=None, description="The decimal mark: a point or a comma.")
    header_row: int | None = Field(
        default=None, description="The row that names the columns, from 1."
    )
    footer_rows: int | None = Field(default=None, description="How many last lines are notes.")
    sheet: str | None = Field(
        default=None, description="A workbook's sheet, or the name of a table in an .RData."
    )
    missing: list[object] | dict[str, list[object]] = Field(
        default=[],
        description="Further codes for a missing value: a list, or a list for each column.",
    )
    prepare: list[dict[str, object]] | None = Field(
        default=None, description="The [steps](preparation.md) that its rows go through first."
    )

    @property
    def options(self) -> ReadOptions:
        """The keys that replace guesses, as the reader takes them."""
        return ReadOptions(
            format=self.format,
            encoding=self.encoding,
            delimiter=self.delimiter,
            decimal=self.decimal,
            header_row=self.header_row,
            footer_rows=self.footer_rows,
            sheet=self.sheet,
            missing=self.missing,
        )


class Census(File):
    """The census."""

    domain: Columns = Field(description="The column of domains, or several that name one together.")


class Survey(Census):
    """The survey, and its design."""

    weights: str | None = Field(default=None, description="The column of weights.")
    strata: Columns | None = Field(default=None, description="The column of strata.")
    psu: Columns | None = Field(default=None, description="The column of primary sampling units.")
    fpc: str | dict[str, float] | None = Field(
        default=None, description="Each stratum's PSUs in the population."
    )
    lonely_psu: str = Field(
        default="fail", description="For a stratum with one PSU: certainty, adjust or average."
    )
    var_type: str = Field(
        default="taylor",
        description="The direct estimates' variance: taylor, bootstrap, hajek or replicate. "
        "With replicate_weights it is replicate.",
    )
    replicate_weights: Columns | None = Field(
        default=None,
        description="The columns of [replicate weights](survey-and-census.md#replicate-weights), "
        "or a pattern for them.",
    )
    replicate_type: str | None = Field(
        default=None, description="How they were made: JK1, JKn, BRR, Fay, ACS or bootstrap."
    )
    rho: float | None = Field(default=None, description="For Fay: the lower of its two factors.")
    replicate_centre: str | None = Field(
        default=None, description="mean or estimate. The default is estimate for ACS, else mean."
    )
    replicate_scales: float | list[float] | dict[str, float] | None = Field(
        default=None, description="For JKn: the multiplier of each replicate's squared deviation."
    )

    @property
    def variance_method(self) -> str:
        """`var_type`, whose default gives way to replicate weights."""
        if self.replicate_weights is not None and "var_type" not in self.model_fields_set:
            return "replicate"
        return self.var_type


class Benchmark(Section):
    """Adjusting estimates to totals."""

    indicators: list[str] | None = Field(
        default=None,
        description="Mean or Head_Count, with targets from the survey. "
        "Of several outcomes, Mean@name is one and Mean is all. For fh, its response.",
    )
    targets: float | str | dict[str, object] | None = Field(
        default=None, description="Given targets: numbers, or a file."
    )
    level: Columns | None = Field(default=None, description="The column whose groups have targets.")
    type: str | None = Field(
        default=None, description="ratio, raking or ratio_complement; for fh also MSE_adj."
    )
    weights: str | None = Field(
        default=None, description="The survey's weights for its targets, if not the design's."
    )
    share: str | None = Field(
        default=None,
        description="For fh: the column of each area's population, or its share. "
        "The default is the model's population.",
    )


class Boundaries(Section):
    """Polygons for maps."""

    path: str = Field(description="A GeoPackage, shapefile, GeoJSON or GeoParquet file.")
    domain: Columns = Field(
        description="Its column of labels, for the first reported level; "
        "or for its areas, if that crosses them with groups or the model is of areas."
    )
    layer: str | None = Field(default=None, description="The layer, if the file has several.")
    levels: dict[str, Columns] = Field(
        default={}, description="Its column for another level, if the names differ."
    )


class Cluster(Section):
    """Where the work runs."""

    workers: Count | None = Field(
        default=None,
        description="Local worker processes. By default one per core, and none for a small job.",
    )
    memory_limit: str = Field(
        default="auto", description="The memory of each local worker. Setting it starts workers."
    )
    block_rows: Count | None = Field(
        default=None, description="Census rows per task, by default at most 500,000."
    )
    address: str | None = Field(
        default=None, description="An existing Dask scheduler; by default DASK_SCHEDULER_ADDRESS."
    )
    tls_ca_file: str | None = Field(default=None, description="The certificate of its authority.")
    tls_cert: str | None = Field(default=None, description="This client's certificate.")
    tls_key: str | None = Field(default=None, description="This client's key file.")
    secrets: dict[str, str] = Field(
        default={}, description="Environment variables to fill from named Prefect Secret blocks."
    )


class Schedule(Section):
    """When `sae serve` runs it."""

    cron: str = Field(description="Five fields, such as '0 2 * * 1'.")
    timezone: str = Field(default="UTC", description="Such as Africa/Nairobi.")


class Report(Section):
    """What is published."""

    title: str | None = Field(
        default=None, description="The page's title. The default is the run's name."
    )
    language: str | None = Field(
        default=None,
        description="That of the page and the workbooks: en (the default), es, fr or pt. "
        "With a country, as in es_MX, numbers are written as they are there.",
    )
    catalogue: str | None = Field(
        default=None,
        description="The office's own .po file, for another language or other words. "
        "`sae catalogue` writes one to fill in.",
    )
    office: str | None = Field(default=None, description="The name of whoever publishes.")
    logo: str | None = Field(
        default=None, description="Its logo: a PNG, JPEG or SVG file of up to 1 MB."
    )
    currency: str | None = Field(default=None, description="The unit of incomes, such as FCFA.")
    outcomes: dict[str, str] | None = Field(
        default=None,
        description="What to call the income, another outcome of the model, or an indicator, "
        "by its name.",
    )
    levels: dict[str, str] | None = Field(
        default=None, description="What to call a level, such as 'distrito', by its column."
    )
    names: str | dict[str, str] | None = Field(
        default=None,
        description="The column with the areas' names, in the boundaries, the census or "
        "combined_data; or one for each level.",
    )
    cutoffs: list[float] = Field(
        default=[0.1, 0.2], description="The CVs that bound the reliability bands."
    )
    width_cutoffs: list[float] | None = Field(
        default=None,
        description="Such as [10, 30]: band rates by the full width of their 95% interval, in "
        "percentage points. Other indicators keep the CV.",
    )
    poorest: Count | None = Field(
        default=None, description="k, for the chance of being among the k poorest."
    )
    poorest_is: Literal["high", "low"] | None = Field(
        default=None,
        description="high or low: the poor end of the ranked indicator, which of several outcomes is the first. "
        "Ranks need it if that is not known.",
    )
    min_households: Count | None = Field(
        default=None, description="Withhold areas with fewer census households."
    )
    min_sample: Count | None = Field(
        default=None,
        description="Withhold direct estimates from fewer survey rows. The default is 3, and 10 for quantiles.",
    )
    split: bool = Field(
        default=False, description="Give each level and estimator a sheet of its own."
    )
    keep_releases: Annotated[int, Field(ge=0)] = Field(
        default=3, description="How many earlier outputs to keep."
    )


class Regions(Section):
    """One subflow per region."""

    column: str = Field(description="The column of regions, in survey and census.")
    model: Literal["national", "regional"] = Field(
        default="national", description="One model for all, or one each."
    )
    overrides: dict[str, dict[str, dict[str, object]]] = Field(
        default={}, description="By region: keys of other sections."
    )


class Validation(Section):
    """The simulation of `sae validate`."""

    design: Literal["model", "sample", "leave_out", "survey"] = Field(
        default="model", description="Where the truth comes from."
    )
    estimators: list[str] | None = Field(
        default=None,
        description="Those to compare; by default the model's own, direct and fh; for flexible_ebp, ebp too.",
    )
    replicates: Count | None = Field(default=None, description="Populations, samples or folds.")
    indicators: list[str] | None = Field(
        default=None, description="By default the mean, head count and gap; for ebp_glmm, the mean."
    )
    errors: str = Field(
        default="normal",
        description="For model: normal, skewed or heavy. For ebp_glmm, it is the law of the areas' effects.",
    )
    outcome: str | None = Field(
        default=None, description="For sample: a census column to stand in for the outcome."
    )
    strata: Columns | None = Field(
        default=None, description="For sample: the census's strata; by default its domains."
    )
    psu: Columns | None = Field(default=None, description="For sample: the census's clusters.")
    psus: Count | None = Field(
        default=None, description="For sample: clusters to draw in each stratum."
    )
    households: Count | None = Field(
        default=None,
        description="For sample: households to draw in each cluster or stratum. "
        "For survey: in each area, by default 20.",
    )


class Config(Section):
    """One run."""

    name: str = Field(default="saeflow", description="The run's name.")
    output: str = Field(default="out", description="The output folder, or an fsspec URL.")
    work_dir: str | None = Field(
        default=None,
        description="Where the confidential cache, saeflow-cache, is made. The default is .work in the output.",
    )
    seed: Annotated[int, Field(ge=0)] = Field(default=123, description="Keys every random stream.")
    prepare: list[dict[str, object]] | None = Field(
        default=None,
        description="[Steps](preparation.md) for both survey and census, after each one's own.",
    )
    survey: Survey | None = None
    census: Census | None = None
    model: dict[str, object] = Field(
        description="`kind` names a function of sae_core; other keys are its arguments."
    )
    benchmark: Benchmark | None = None
    boundaries: Boundaries | None = None
    cluster: Cluster = Cluster()
    schedule: Schedule | None = None
    report: Report = Report()
    regions: Regions | None = None
    validation: Validation = Validation()

    _folder: Path = PrivateAttr(default_factory=Path.cwd)
    _country_cache: str | None = PrivateAttr(default=None)

    @property
    def folder(self) -> Path:
        """What its paths are relative to."""
        return self._folder

    def in_folder(self, folder: Path) -> Self:
        """The same config, with its paths relative to this folder."""
        moved = self.model_copy()
        moved._folder = folder
        return moved

    @property
    def country_cache(self) -> str | None:
        """Of one region's config: the cache of the whole run, which its `work_dir` lies in."""
        return self._country_cache

    def as_region_of(self, country: "Config") -> Self:
        """The same config, for a region of that run."""
        own = self.model_copy()
        own._country_cache = country.work_path
        return own

    def resolve(self, path: str) -> str:
        """A path of the config, as an absolute one or a URL."""
        return (
            path if is_url(path) else (self.folder / Path(path).expanduser()).resolve().as_posix()
        )

    @property
    def output_path(self) -> str:
        """The output folder."""
        return self.resolve(self.output).rstrip("/")

    @property
    def work_folder(self) -> str:
        """The user's folder for the cache. All else that it holds is theirs."""
        if self.work_dir:
            return self.resolve(self.work_dir).rstrip("/")
        return f"{self.output_path}/.work"

    @property
    def work_path(self) -> str:
        """The cache: a folder of Saeflow's own. A region's lies within the country's already."""
        return self.work_folder if self._country_cache else f"{self.work_folder}/{cache.FOLDER}"

    def shown(self) -> dict[str, Json]:
        """The config for the manifest: no URL keeps its password, and no path is absolute."""
        values = without_absolute_paths(self.model_dump(mode="json", exclude_none=True))
        return {name: _without_secrets(value) for name, value in values.items()}


def _without_secrets(value: Json) -> Json:
    if isinstance(value, dict):
        return {name: _without_secrets(part) for name, part in value.items()}
    if isinstance(value, list):
        return [_without_secrets(part) for part in value]
    return without_secrets(value) if isinstance(value, str) else value


def sections_of(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    """The keys of a model that are sections."""
    return {
        name: kind
        for name, field in model.model_fields.items()
        for kind in (field.annotation, *get_args(field.annotation))
        if isinstance(kind, type) and issubclass(kind, Section)
    }
