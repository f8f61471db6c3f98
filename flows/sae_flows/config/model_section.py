"""The keys of a config's [model]: its estimator, what they name, and the call that they make."""

from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

from sae_core.data.columns import column_list
from sae_core.errors import OptionError, listing, suggestion
from sae_core.formulas.terms import Formula, parse_formula
from sae_core.registry import DEFAULT_ESTIMATOR, Estimator, estimator_named
from sae_flows.config.inputs import FUNCTION, Inputs

Answer = TypeVar("Answer")

# Arguments that are tables, which a config names by their files.
TABLES = ("meanxpop", "popnsize", "domsize", "population")
R_SPELLINGS = {
    "MSE": "mse",
    "HT": "ht",
    "X_calib": "x_calib",
    "corMatrix": "cor_matrix",
    "Ci": "error_variances",
}


def estimator_of(model: Mapping[str, object]) -> Estimator:
    """The registry's entry for the model's `kind`."""
    return estimator_named("[model] kind", model.get("kind", DEFAULT_ESTIMATOR))


def is_area_level(estimator: Estimator) -> bool:
    """Whether its data are a row per area."""
    return estimator.inputs in ("area_table", "area_panel")


def model_keys(inputs: Inputs) -> dict[str, object]:
    """[model] without its kind, and with the functions and tables that it names loaded."""
    config = inputs.config
    keys = {name: value for name, value in config.model.items() if name != "kind"}
    if isinstance(line := keys.get("threshold"), str) and FUNCTION.fullmatch(line):
        keys["threshold"] = inputs.function("[model] threshold", line)
    if isinstance(custom := keys.get("custom_indicator"), dict):
        keys["custom_indicator"] = {
            name: inputs.function(f"[model] custom_indicator {name}", function)
            for name, function in custom.items()
        }
    # To an area-level model, `population` is a column of its table.
    if not is_area_level(estimator_of(config.model)):
        labels = column_list(config.survey.domain) if config.survey else None
        for name in TABLES:
            if names_a_file(keys.get(name)):
                keys[name] = inputs.table(f"[model] {name}", keys[name], labels)
    return keys


def names_a_file(value: object) -> bool:
    """Whether a key's value is a path, or {path = ..., sheet = ...}."""
    return isinstance(value, str) or (isinstance(value, dict) and "path" in value)


def names_in(value: object) -> list[str]:
    """The texts in a key's value, which may be one, a list, a list of lists, or one by outcome.

    Whatever else it holds is left for the estimator to refuse.
    """
    if isinstance(value, dict):
        return names_in(list(value.values()))
    if isinstance(value, list | tuple):
        return [name for item in value for name in names_in(item)]
    return [value] if isinstance(value, str) else []


def formula_in(keys: Mapping[str, object], name: str) -> Formula:
    """The formula that a key holds, which must have a response."""
    return parse_formula(str(keys[name]), response=True)


def takes_labelled_outcomes(estimator: Estimator) -> bool:
    """Whether an outcome may be two labels, of which one is counted."""
    return "counted" in estimator.parameters


def check_keys(
    estimator: Estimator,
    keys: Collection[str],
    *,
    supplied: Collection[str] = (),
    also_known: Collection[str] = (),
) -> None:
    """Refuse, all at once, keys that are unknown, absent, or `supplied` by another section."""
    parameters = {k: v for k, v in estimator.parameters.items() if k not in supplied}
    problems = []
    for key in keys:
        if key in supplied:
            problems.append(f"[model] {key} comes from another section: take it out.")
        elif key not in parameters and key not in also_known:
            hint = suggestion(R_SPELLINGS.get(key, key), [*parameters, *also_known])
            problems.append(f"[model] unknown key {key!r} for {estimator.name}.{hint}")
    required = [
        name for name, parameter in parameters.items() if parameter.default is parameter.empty
    ]
    if absent := [name for name in required if name not in keys]:
        problems.append(f"[model] {estimator.name} needs {listing(absent)}.")
    if problems:
        raise OptionError("\n".join(problems))


def call_with(function: Callable[..., Answer], arguments: Mapping[str, object]) -> Answer:
    """Call a function of sae_core with a config's values. It checks them, as it does a user's."""
    return function(**arguments)
