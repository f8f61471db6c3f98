"""The figures and words that the page's scripts draw the map and the table from."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.data.census import EVERYONE
from sae_core.indicators.chances import chance_of
from sae_core.report.boundaries import Shapes
from sae_core.report.figure_words import counted_words, level_title
from sae_core.report.methods import DIRECT
from sae_core.report.populations import national_figure, population_by_area
from sae_core.report.publication import Publication
from sae_core.report.text_columns import as_bytes, first_of, number_texts
from sae_core.report.withholding import WITHHELD
from sae_core.results import BANDS

# areas.js lists the bands in the same order.
BAND_CODES = {band: code for code, band in enumerate((*BANDS, WITHHELD))}
# More than the page shows, and few enough to keep it small.
DIGITS = 6
# The words that a script asks for.
_SAID = re.compile(r'\bsay\("([^"]*)"')


def _rounded(values: FloatArray) -> FloatArray:
    sizes = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1)
    places = np.minimum(DIGITS - 1 - np.floor(np.log10(sizes)), 300)
    # 1000 is exact and 0.001 is not, which would leave a tail of digits.
    up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
    return np.asarray(np.rint(values * up / down) * down / up)


def _json(value: object) -> Iterator[str]:
    """A Series is a list of numbers. An iterator is a list too, whose items are made one by one."""
    if isinstance(value, pd.Series):
        numbers = number_texts(_rounded(value.to_numpy(dtype=float, na_value=np.nan)))
        yield f"[{as_bytes(first_of(numbers, 'null'), ',').decode()}]"
    elif isinstance(value, Mapping):
        yield "{"
        for position, (name, item) in enumerate(value.items()):
            yield f"{',' if position else ''}{json.dumps(name)}:"
            yield from _json(item)
        yield "}"
    elif isinstance(value, Iterator):
        yield "["
        for position, item in enumerate(value):
            yield "," if position else ""
            yield from _json(item)
        yield "]"
    else:
        # A label such as </script> would otherwise end the element.
        yield json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _ranks(publication: Publication, level: str, domains: pd.Index) -> dict[str, object] | None:
    ranks = publication.ranks[publication.ranks["level"] == level].set_index("domain")
    if not len(ranks):
        return None
    columns = ranks[["rank", "rank_lower", "rank_upper", "probability"]].reindex(domains)
    return {**{name: columns[name] for name in columns.columns}, "k": int(ranks["k"].iloc[0])}


def _within(
    publication: Publication, level: str, domains: pd.Index, shapes: Shapes | None
) -> dict[str, object] | None:
    """The larger areas' names, which tell apart small ones of one name; and each area's place in them."""
    if shapes is None or (larger := shapes.containing(level)) is None:
        return None
    places, labels = pd.factorize(domains.map(larger.areas))
    names = publication.presentation.names.get(larger.level, {})
    return {
        "level": level_title(publication, larger.level),
        "names": [names.get(label, label) for label in labels],
        "places": places.tolist(),
    }


def _level(publication: Publication, level: str, shapes: Shapes | None) -> dict[str, object]:
    wide = {
        value: publication.wide(level, publication.estimator, value)
        for value in ("estimate", "lower", "upper", "cv", "reliability", "n_sample")
    }
    domains = wide["estimate"].index
    direct = publication.wide(level, DIRECT, "estimate").reindex(domains)
    sizes = wide["n_sample"]

    def column_of(name: str) -> dict[str, pd.Series]:
        column = {
            "estimate": wide["estimate"][name],
            "lower": wide["lower"][name],
            "upper": wide["upper"][name],
            "cv": wide["cv"][name].round(4),
            "band": wide["reliability"][name].map(BAND_CODES),
        }
        if counterpart := publication.direct_counterpart(name, direct.columns):
            column["direct"] = direct[counterpart]
        # Each of several outcomes has its own complete rows.
        if not sizes[name].equals(sizes.iloc[:, 0]):
            column["sample"] = sizes[name]
        return column

    names = publication.presentation.names.get(level)
    return {
        "name": level_title(publication, level),
        "domains": [publication.language.text("Whole country")]
        if level == EVERYONE
        else domains.tolist(),
        "names": [names.get(label) for label in domains.tolist()] if names else None,
        "within": _within(publication, level, domains, shapes),
        "population": population_by_area(publication, level),
        "sample": sizes.iloc[:, 0],
        "columns": map(column_of, publication.indicators),
        "ranks": _ranks(publication, level, domains),
        "map": shapes.outlines(level) if shapes else None,
    }


def _indicator(publication: Publication, name: str, *, is_nation: bool) -> dict[str, object]:
    nation = national_figure(publication, name) if is_nation else None
    return {
        "words": publication.shown_title(name),
        "share": name in publication.about["shares"],
        "chance": bool(chance_of(name)),
        "high": bool(chance_of(name)) or publication.poorest_is(name) != "low",
        "byWidth": publication.is_judged_by_width(name),
        "currency": publication.presentation.currency if publication.is_money(name) else None,
        "counted": counted_words(publication, name),
        "nation": nation and asdict(nation),
    }


def page_data(
    publication: Publication, shapes: Shapes | None, script: str, *, source: str
) -> Iterator[str]:
    """The pieces of JSON that is safe inside a script element. `source` stands under a saved map."""
    language = publication.language
    # A region's own page has no map, and its areas add up to no nation.
    is_nation = shapes is not None
    data = {
        "words": {english: language.template(english) for english in _SAID.findall(script)},
        "marks": asdict(language.marks),
        "source": source,
        # The rows of a named outcome may be persons, and its first area need not be poor.
        "ofOutcomes": bool(publication.titles),
        "indicators": [
            _indicator(publication, name, is_nation=is_nation) for name in publication.indicators
        ],
        "headline": publication.indicators.index(publication.headline),
        "levels": (_level(publication, level, shapes) for level in publication.levels),
    }
    return _json(data)
