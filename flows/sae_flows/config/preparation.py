"""The steps that a config gives each of its files, and the columns that it wants of the census."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Literal, get_args

from sae_core.data.columns import column_list
from sae_core.errors import OptionError, SaeError, listing, phrase
from sae_core.formulas.syntax import area_mean_parts
from sae_core.formulas.terms import parse_formula
from sae_core.preparation.plan import Step
from sae_core.preparation.steps import as_step_list, step_of, steps_of
from sae_flows.config.schema import Config, File

Role = Literal["survey", "census"]
ROLES: tuple[Role, ...] = get_args(Role)
# The keys of [model] that name a census column of numbers.
AMOUNTS = ("pop_weights", "pop_counts", "exposure")


@contextmanager
def _within(key: str) -> Iterator[None]:
    try:
        yield
    except OptionError as error:
        raise OptionError(f"{key} {error}") from None


def own_steps(file: File, key: str) -> tuple[Step, ...]:
    """Those of a file's own `prepare`. Messages call the file's place in the config `key`."""
    with _within(key):
        return steps_of(file.prepare or ())


def steps_for(config: Config, role: Role) -> tuple[Step, ...]:
    """The survey's or the census's own steps, and then those of [[prepare]] that are for it."""
    section: File | None = getattr(config, role)
    steps = list(own_steps(section, f"[[{role}.prepare]]")) if section else []
    with _within("[[prepare]]"):
        for number, keys in enumerate(as_step_list(config.prepare or ()), start=1):
            place, only = phrase(f"shared step {number:d}"), keys.get("only")
            if only not in (None, *ROLES):
                raise OptionError(f"{place}: only must be one of {listing(ROLES)}.")
            does = {key: value for key, value in keys.items() if key != "only"}
            step = step_of(does, place, shared=only is None)
            if only in (None, role):
                steps.append(step)
    return tuple(steps)


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | Mapping):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from _texts_in(part)


def _named(config: Config) -> list[str]:
    """Every text in the sections that may name a census column."""
    sections = config.model_dump(include={"model", "benchmark", "regions", "validation"})
    return [*column_list(config.census.domain if config.census else None), *_texts_in(sections)]


def possible_labels(config: Config) -> list[str]:
    """Texts that may each name a census column of labels, outside of formulas."""
    amounts = set(_texts_in([config.model.get(key) for key in AMOUNTS]))
    return sorted({text for text in _named(config) if "~" not in text} - amounts)


def possible_columns(config: Config) -> list[str]:
    """Those, the weights, and the variables of formulas."""
    names = sorted({text for text in _named(config) if "~" not in text})
    for text in _named(config):
        # A formula that cannot be read is refused where it is used.
        with suppress(SaeError):
            variables = parse_formula(text).variables if "~" in text else ()
            names += [part for name in variables for part in area_mean_parts(name) or [name]]
    return names


def name_columns(config: Config) -> list[str]:
    """Those that hold the areas' names, which may be the census's."""
    return list(_texts_in(config.report.names))


def area_columns(config: Config) -> list[str]:
    """The columns whose labels are published anyway, so that a message may name them."""
    named = [
        *(section.domain for section in (config.survey, config.census) if section),
        config.model.get("aggregate_to"),
        config.regions and config.regions.column,
        config.benchmark and config.benchmark.level,
    ]
    return list(_texts_in(named))
