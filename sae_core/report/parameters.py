"""The parameters of a fit that are made of one household's value, and so are not published."""

import re
from collections.abc import Collection, Mapping

from sae_core.json_values import Json
from sae_core.report.json_text import Rows
from sae_core.report.withholding import WITHHELD
from sae_core.transformations import LogShift

# The shift is 1 less the lowest income, and the alpha model's bound comes from the largest residual.
FROM_EXTREMES = ("shift", "alpha_bound")
# The sections of a summary that list a fit's parameters, alone or after a region's name.
PARAMETER_SECTIONS = ("Overview", "Model", "Method")
_LAMBDA_AT_AN_END = re.compile(rf"λ = \S+(?= lies at an end of its interval, so {LogShift.name} )")


def _fits(fit: Mapping[str, Json]) -> list[Mapping[str, Json]]:
    """The fit itself, or those of a country's regions."""
    regions = fit.get("regions")
    if not isinstance(regions, Mapping):
        return [fit]
    return [own for own in regions.values() if isinstance(own, Mapping)]


def telling_parameters(fit: Mapping[str, Json], *, doubts_lambda: bool) -> set[str]:
    """The names of those to withhold. A shift of 0 only says that all incomes are above 0.

    With `doubts_lambda`, the λ of log.shift is among them.
    """
    names = set()
    for own in _fits(fit):
        # The fits of several outcomes stand under their names, and one may be called "shift".
        numbers = {name for name, value in own.items() if not isinstance(value, Mapping)}
        names |= {name for name in FROM_EXTREMES if name in numbers and own[name]}
        if doubts_lambda and own.get("transformation") == LogShift.name and own.get("lambda"):
            names.add("lambda")
    return names


def fit_without(fit: Mapping[str, Json], names: Collection[str]) -> dict[str, Json]:
    """They keep their keys, for the programs that read fit.json."""
    regions = fit.get("regions")
    if not (names and isinstance(regions, Mapping)):
        return {name: None if name in names else value for name, value in fit.items()}
    return {
        "regions": {
            region: fit_without(own, names) if isinstance(own, Mapping) else own
            for region, own in regions.items()
        }
    }


def sections_without(sections: Mapping[str, Rows], names: Collection[str]) -> dict[str, Rows]:
    """A summary's sections, with a word in their place."""
    return {
        title: [[row[0], WITHHELD] if row[0] in names else row for row in rows]
        if title.rpartition(": ")[2] in PARAMETER_SECTIONS
        else rows
        for title, rows in sections.items()
    }


def warning_without_lambda(warning: str) -> str:
    """An earlier release's warning gave the λ of log.shift at an end of its interval."""
    return _LAMBDA_AT_AN_END.sub("λ", warning)
