"""What a config names outside itself: tables, boundaries and functions, each with its hash."""

import hashlib
import importlib
import importlib.machinery
import importlib.util
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, TypeVar

import cloudpickle
import pandas as pd
from pydantic import ValidationError

import sae_core as sae
from sae_core.data.census import Census
from sae_core.data.columns import Columns, as_table, column_list, missing_rows
from sae_core.data.labels import Labels, encode
from sae_core.data.left_out import LEFT_OUT, LeftOut, left_out_of
from sae_core.errors import DataError, OptionError, listing, warn
from sae_core.files.folders import locate
from sae_core.files.whole_table import read_whole
from sae_core.preparation.findings import StepRecord
from sae_core.preparation.in_memory import prepared
from sae_core.preparation.plan import NamedFile, Step
from sae_core.preparation.spellings import read_spelt, spelt_columns
from sae_core.registry import DEFAULT_ESTIMATOR
from sae_flows.config.loading import problems_of
from sae_flows.config.preparation import (
    area_columns,
    name_columns,
    own_steps,
    possible_columns,
    possible_labels,
    steps_for,
)
from sae_flows.config.schema import Boundaries, Config, File, Regions, Survey
from sae_flows.config.schema import Census as CensusSection
from sae_flows.dask.census_store import CensusFiles
from sae_flows.dask.preparing.census import Preparation
from sae_flows.dask.regional_store import Country, SplitCensus
from sae_flows.storage import filesystem
from sae_flows.storage.cache import PREPARED, REGIONS, claim

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

Section = TypeVar("Section")

# Beside the regions' own caches, whose names have no dot.
SPLIT_CENSUSES = f"{REGIONS}/census.split"
FUNCTION = re.compile(r"([A-Za-z_][\w.]*):([A-Za-z_]\w*)")


def _in_region(table: pd.DataFrame, column: str, region: str) -> pd.DataFrame:
    codes, labels = encode(table, column)
    return table[codes == labels.locate(Labels.of([region], column=labels.column, source=""))[0]]


class Inputs:
    """Reads what is asked for, and remembers it. With a `region`, gives only that region's rows.

    The regions of one run are given the `country`'s inputs, and then share its reading of the census.

    Attributes:
        hashes: The SHA-256 of each file that was read, by its name.
        guesses: How each file was read, likewise.
        steps: The rows in and out of each step, by the key of the table that it prepared.
        contents: Digests of what the files held, which key a run's checkpoints.
    """

    def __init__(
        self, config: Config, region: str | None = None, country: "Inputs | None" = None
    ) -> None:
        self.config = config
        self.region = region
        self.hashes: dict[str, str] = {}
        self.guesses: dict[str, Mapping[str, object]] = {}
        self.steps: dict[str, list[StepRecord]] = {}
        self.contents: list[object] = []
        self._splits: dict[str, SplitCensus] = country._splits if country else {}

    def _required(self, name: str, section: Section | None) -> Section:
        if section is None:
            kind = self.config.model.get("kind", DEFAULT_ESTIMATOR)
            raise OptionError(f"The model {kind!r} needs a [{name}] section.")
        return section

    @property
    def survey_section(self) -> Survey:
        """[survey], where the model cannot do without it."""
        return self._required("survey", self.config.survey)

    @property
    def census_section(self) -> CensusSection:
        """[census], likewise."""
        return self._required("census", self.config.census)

    @property
    def boundaries_section(self) -> Boundaries:
        """[boundaries], likewise."""
        return self._required("boundaries", self.config.boundaries)

    @property
    def regions_section(self) -> Regions:
        """[regions], likewise."""
        return self._required("regions", self.config.regions)

    def _read(self, file: NamedFile, text: Sequence[str]) -> pd.DataFrame:
        path = self.config.resolve(file.path)
        table = read_whole(path, file.options, text)
        self.hashes |= {x.name: filesystem.file_digest(x.url) for x in locate(path)}
        self.guesses |= table.attrs.pop("guesses")
        return table

    def _prepared(
        self,
        key: str,
        file: File,
        steps: Sequence[Step],
        labels: Columns | None,
        *,
        areas: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """A file's table after its steps. With `areas`, messages name no other keys."""
        names = column_list(labels)
        spelt = spelt_columns(steps, [*names, *(areas or ())])
        table = read_spelt(self._read, NamedFile(file.path, file.options), names, spelt)
        if steps:
            table = prepared(table, steps, self._read, areas=areas, is_sample=key == "survey")
            self.steps.setdefault(key, [])
            self.steps[key] += [x for x in table.attrs.pop("steps") if x not in self.steps[key]]
        return table

    def _noted(self, table: pd.DataFrame) -> pd.DataFrame:
        rows = pd.util.hash_pandas_object(table, index=False).to_numpy()
        self.contents.append(
            [list(table.columns), hashlib.sha256(rows.data).hexdigest(), repr(table.attrs)]
        )
        if (left_out := left_out_of(table)) is not None:
            self._noted(left_out)
        return table

    def table(self, key: str, value: object, labels: Columns | None = None) -> pd.DataFrame:
        """A table that a key names: by its path, or as {path = ..., sheet = ...}."""
        try:
            file = File.model_validate({"path": value} if isinstance(value, str) else value)
        except ValidationError as error:
            detail = problems_of(error, File) if isinstance(value, dict) else "give a file's path."
            raise OptionError(f"{key}: {detail}") from None
        return self._noted(self._prepared(key, file, own_steps(file, key), labels))

    @cached_property
    def whole_survey(self) -> pd.DataFrame:
        """The survey's file, after its steps."""
        section, areas = self.survey_section, area_columns(self.config)
        steps = steps_for(self.config, "survey")
        return self._prepared("survey", section, steps, section.domain, areas=areas)

    @cached_property
    def own_survey(self) -> pd.DataFrame:
        """The survey's rows in this run's region."""
        if self.region is None or self.config.regions is None:
            return self.whole_survey
        column = self.config.regions.column
        table = _in_region(self.whole_survey, column, self.region)
        if (left_out := left_out_of(self.whole_survey)) is not None:
            rows = as_table(left_out, "survey")
            placed = rows[~missing_rows(rows, [column], na_rm=True)]
            table.attrs[LEFT_OUT] = LeftOut(_in_region(placed, column, self.region), len(table))
        return table

    @property
    def national_model(self) -> bool:
        """Whether this is one region's run under a model of the whole survey."""
        return self.region is not None and self.regions_section.model == "national"

    @cached_property
    def survey(self) -> pd.DataFrame:
        """The survey that the model is fitted to."""
        table = self.whole_survey if self.national_model else self.own_survey
        if table.empty:
            raise DataError(
                f"The survey has no row in {self.region!r}, so it has no model of its own."
            )
        return self._noted(table)

    @cached_property
    def census(self) -> CensusFiles:
        """The census, not yet read."""
        if self.region is None:
            return self._undivided_census()
        files = self.split_census.region(self.region)
        if self.national_model:
            files.country = Country(self.split_census)
        lenient = self.national_model or "unmatched_domains" in self.config.model
        if lenient and len(self.own_survey):
            files.vet = self._vet_domains
        return files

    def _undivided_census(self) -> CensusFiles:
        claim(self._country_cache)
        return CensusFiles(
            path=self.config.resolve(self.census_section.path),
            options=self.census_section.options,
            folder=f"{self._country_cache}/store",
            block_rows=self.config.cluster.block_rows,
            preparation=self._census_preparation(),
        )

    @property
    def split_census(self) -> SplitCensus:
        """The census by region. Regions share one, unless they have other files or steps."""
        section = self.census_section
        name = filesystem.digest_of(section.model_dump(exclude={"domain"}))[:12]
        if name not in self._splits:
            self._splits[name] = SplitCensus(
                files=self.census if self.region is None else self._undivided_census(),
                column=self.regions_section.column,
                folder=f"{self._country_cache}/{SPLIT_CENSUSES}/{name}",
                expected=possible_columns(self.config),
            )
        return self._splits[name]

    def forget_other_splits(self) -> None:
        """Once all regions have run: delete what the cache has of other censuses and regions."""
        folder = f"{self._country_cache}/{SPLIT_CENSUSES}"
        for name in set(filesystem.children(folder)) - set(self._splits):
            filesystem.remove(f"{folder}/{name}")
        for split in self._splits.values():
            split.forget_others()

    @property
    def _country_cache(self) -> str:
        """A region's cache lies in the country's, where all regions share what they can."""
        return self.config.country_cache or self.config.work_path

    def _census_preparation(self) -> Preparation | None:
        config, section = self.config, self.census_section
        if not (steps := steps_for(config, "census")):
            return None
        return Preparation(
            file=NamedFile(config.resolve(section.path), section.options),
            steps=steps,
            written=[section.prepare, config.prepare],
            resolve=config.resolve,
            folder=f"{self._country_cache}/{PREPARED}",
            expected=[*possible_columns(config), *name_columns(config)],
            labels=possible_labels(config),
            areas=area_columns(config),
            batch_rows=config.cluster.block_rows,
        )

    def forget_other_preparations(self) -> None:
        """Delete prepared census rows from the cache, unless they are this config's."""
        if self.read_census and self.read_census.preparation:
            self.read_census.preparation.forget_others()
        else:
            filesystem.remove(f"{self._country_cache}/{PREPARED}")

    @property
    def all_steps(self) -> dict[str, list[StepRecord]]:
        """`steps`, with those of a census on disk."""
        census = self.read_census
        made = census.preparation.prepared if census and census.preparation else None
        records = made.records if made else census.steps if census else []
        return {**self.steps, "census": records} if records else dict(self.steps)

    def _vet_domains(self, census: Census) -> None:
        """A region's model lets other regions' domains pass, so its own are checked here."""
        rule = str(self.config.model.get("unmatched_domains", "error")).casefold()
        named = self.own_survey.dropna(subset=column_list(self.survey_section.domain))
        own = encode(named, self.survey_section.domain)[1]
        if rule == "error" and self.national_model:
            census.domains.require(own)
        elif rule == "fit" or self.national_model:
            absent = own.values[census.domains.locate(own) < 0]
            if len(absent) and rule == "drop":
                raise OptionError(
                    f"[regions]: the census lacks {listing(absent)}, and a national model cannot drop "
                    "them region by region. Take their rows out, or set unmatched_domains to 'fit'."
                )
            if len(absent):
                warn(
                    f"{own.source}: the census lacks {listing(absent)}; their rows serve the fit alone."
                )

    @property
    def read_census(self) -> CensusFiles | None:
        """The census, if anything asked for it."""
        return self.census if "census" in vars(self) else None

    def warn_of_unread(self) -> None:
        """Once the model has asked for all it needs: name the files that it left alone."""
        if self.config.prepare and not (self.config.survey or self.config.census):
            warn("[[prepare]] is not used: it is for [survey] and [census].")
        read = {"survey": "whole_survey" in vars(self), "census": self.read_census is not None}
        for name, was_read in read.items():
            # Regions are listed from the census, whatever the model reads.
            if getattr(self.config, name) and not was_read and self.config.regions is None:
                warn(f"[{name!s}] is not used: this [model] reads nothing from it.")

    @cached_property
    def boundaries(self) -> "GeoDataFrame":
        """The polygons."""
        section = self.boundaries_section
        path = self.config.resolve(section.path)
        shapes = sae.read_boundaries(path, section.layer)
        encode(shapes, section.domain)
        self.hashes[shapes.attrs["source"]] = filesystem.file_digest(path)
        return shapes

    def function(self, key: str, name: object) -> Callable[..., object]:
        """The function `module:function`, from a file beside the config or an installed module."""
        match = FUNCTION.fullmatch(name) if isinstance(name, str) else None
        if match is None:
            raise OptionError(f"{key}: name a function as 'module:function', not {name!r}.")
        try:
            function = getattr(self._module(match[1]), match[2])
        except Exception as error:
            raise OptionError(
                f"{key}: {name!r} cannot be loaded: {type(error).__name__}: {error}"
            ) from None
        if not callable(function):
            raise OptionError(f"{key}: {name!r} is not a function.")
        return function

    def _module(self, name: str) -> ModuleType:
        beside = importlib.machinery.PathFinder.find_spec(name, [str(self.config.folder)])
        if beside is None or beside.loader is None or "." in name:
            module = importlib.import_module(name)
        else:
            # Workers lack the file, so its functions travel whole.
            own = f"config_module_{name}"
            spec = importlib.util.spec_from_file_location(own, beside.origin)
            if spec is None or spec.loader is None:
                raise ImportError(f"{name} is not a Python file")
            sys.modules[own] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            cloudpickle.register_pickle_by_value(module)
        if file := getattr(module, "__file__", None):
            self.hashes[f"{name}.py"] = filesystem.file_digest(file)
            self.contents.append(self.hashes[f"{name}.py"])
        return module
