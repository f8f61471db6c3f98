"""What `[report]` says of the office: its language, name, logo, and words for outcomes and areas."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from sae_core.data.labels import JOINT
from sae_core.errors import DataError, OptionError, SaeError, listing, recording, suggestion
from sae_core.files.paths import Location
from sae_core.formulas.terms import parse_formula
from sae_core.indicators.catalogue import INDICATORS, indicator_of
from sae_core.languages import Language
from sae_core.report import logos
from sae_core.report.presentation import INCOME, Presentation
from sae_core.report.publication import Publication
from sae_core.report.wording import BENCHMARKED
from sae_flows.config import area_names
from sae_flows.config.area_names import NameList, names_by_level, reported_levels
from sae_flows.config.model_section import estimator_of, is_area_level, names_in
from sae_flows.config.schema import Config
from sae_flows.storage import filesystem

# The keys of [report] that change no figure, and that a stored run can be given anew.
PRESENTATION_KEYS = (
    "language",
    "catalogue",
    "office",
    "logo",
    "currency",
    "outcomes",
    "levels",
    "names",
)
MOST_CATALOGUE_BYTES = 10_000_000


@dataclass(frozen=True)
class Office:
    """A presentation, whose names are still to be joined to the labels of a publication."""

    presentation: Presentation = field(default_factory=Presentation)
    names: Sequence[NameList] = ()

    def presented(self, publication: Publication) -> Publication:
        """The same figures, with the warnings of this office's names in place of any earlier ones."""
        labels = {}
        if self.names:
            by_level = publication.table.groupby("level", sort=False)["domain"]
            labels = {str(level): domains.unique().tolist() for level, domains in by_level}
        with recording(private=True) as of_names:
            names = names_by_level(self.names, labels)
        others = [warning for warning in publication.warnings if area_names.KEY not in warning]
        return replace(
            publication,
            presentation=replace(self.presentation, names=names),
            warnings=[*others, *of_names],
        )


def presentation_of(config: Config) -> Presentation:
    """All but the names, checked. It reads no table, and so is quick."""
    section = config.report
    catalogue = _catalogue(config, section.catalogue) if section.catalogue else None
    if catalogue is not None and not section.language:
        raise OptionError(
            '[report] catalogue needs language too, such as language = "sw", for its numbers.'
        )
    logo = None
    if section.logo:
        content = _content(config, "logo", section.logo, logos.MOST_BYTES)
        logo = logos.logo_url(content, f"[report] logo: {Location(section.logo).name}")
    try:
        language = Language.of(section.language or "en", catalogue)
    except OptionError as error:
        raise OptionError(f"[report]: {error}") from None
    return Presentation(
        language=language.code,
        catalogue=catalogue,
        office=section.office or None,
        logo=logo,
        currency=section.currency or None,
        outcomes=_outcomes(config),
        levels=_levels(config),
    )


def _content(config: Config, key: str, path: str, most: int) -> bytes:
    """A file's bytes; or one more than `most` of them, for the caller to refuse."""
    try:
        with filesystem.reader(config.resolve(path)) as stream:
            return stream.read(most + 1)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError):
        raise DataError(
            f"[report] {key}: {Location(path).name} cannot be read. Check its path, which is "
            "relative to the config."
        ) from None


def _catalogue(config: Config, path: str) -> str:
    content, name = _content(config, "catalogue", path, MOST_CATALOGUE_BYTES), Location(path).name
    if not content.strip():
        raise DataError(f"[report] catalogue: {name} is empty. Save it again.")
    if len(content) > MOST_CATALOGUE_BYTES:
        raise DataError(f"[report] catalogue: {name} is too large to be one. Name a .po file.")
    try:
        return content.decode("utf-8-sig")
    except UnicodeError:
        raise DataError(
            f"[report] catalogue: {name} is not UTF-8 text. Name the .po file, saved as that."
        ) from None


def _levels(config: Config) -> dict[str, str]:
    """The office's words for whole levels, or for the columns that they are made of."""
    given = {key: words.strip() for key, words in (config.report.levels or {}).items()}
    levels = reported_levels(config)
    if config.survey and "aggregate_to" not in config.model:
        # Some estimators name their level as the survey does.
        levels.append(JOINT.join(names_in(config.survey.domain)))
    known = list(dict.fromkeys([*levels, *(x for level in levels for x in level.split(JOINT))]))
    for key, words in given.items():
        if key not in known:
            raise OptionError(
                f"[report] levels: {key!r} is no reported level.{suggestion(key, known)} "
                f"The levels are {listing(known)}."
            )
        if not words:
            raise OptionError(f"[report] levels: the word for {key!r} is empty.")
    return given


def _responses(model: Mapping[str, object]) -> list[str]:
    found = []
    for text in names_in([model.get("fixed"), model.get("formula")]):
        # A formula that cannot be read is refused where it is used.
        with suppress(SaeError):
            found.append(str(parse_formula(text, response=True).response))
    return found


def _outcomes(config: Config) -> dict[str, str]:
    """The office's words by their keys; and under `INCOME`, that for the model's one variable."""
    given = {key: words.strip() for key, words in (config.report.outcomes or {}).items()}
    overrides = config.regions.overrides.values() if config.regions else ()
    models = [config.model, *(sections.get("model", {}) for sections in overrides)]
    known = []
    for model in models:
        custom = model.get("custom_indicator")
        known += [*names_in(model.get("y")), *_responses(model)]
        known += list(custom) if isinstance(custom, dict) else []
    for key, words in given.items():
        if key not in known and (indicator_of(key) is None or key.endswith(BENCHMARKED)):
            raise OptionError(
                f"[report] outcomes: {key!r} is neither an outcome of the model nor an indicator."
                f"{suggestion(key, [*known, *INDICATORS])}"
            )
        if not words:
            raise OptionError(f"[report] outcomes: the words for {key!r} are empty.")
    # With `y`, an area model's response is an indicator of that variable.
    variables = names_in(config.model.get("y")) or _responses(config.model)
    if len(variables) == 1 and variables[0] in given and indicator_of(variables[0]) is None:
        given[INCOME] = given[variables[0]]
    # A regression's columns are not named for its response, even if that is an indicator.
    estimator = estimator_of(config.model)
    if is_area_level(estimator) and not estimator.response_columns:
        for response in given.keys() & _responses(config.model):
            given[INCOME] = given[response]
    return given
