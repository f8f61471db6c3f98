"""The figures that report.js draws its map and table from."""

import json
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from sae_core.arrays import FloatArray
from sae_core.indicators.chances import chance_of
from sae_core.report.boundaries import Shapes
from sae_core.report.methods import DIRECT
from sae_core.report.publication import Publication
from sae_core.report.text_columns import as_bytes, first_of, number_texts
from sae_core.report.withholding import WITHHELD
from sae_core.results import BANDS

# report.js lists the bands in the same order.
BAND_CODES = {band: code for code, band in enumerate((*BANDS, WITHHELD))}
# More than the page shows, and few enough to keep it small.
DIGITS = 6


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

    return {
        "name": level,
        "domains": domains.tolist(),
        "sample": sizes.iloc[:, 0],
        "columns": map(column_of, publication.indicators),
        "ranks": _ranks(publication, level, domains),
        "map": shapes.outlines(level) if shapes else None,
    }


def _words(publication: Publication) -> dict[str, str]:
    """For the survey's rows, for rank 1, and before the level in the heading.

    The rows of a named outcome may be persons, and its first area need not be poor.
    """
    if not publication.titles:
        return {"sample": "Survey households", "first": "poorest", "by": " by"}
    is_low = publication.poorest_is(publication.headline) == "low"
    return {"sample": "Survey rows", "first": "lowest" if is_low else "highest", "by": ", by"}


def page_data(publication: Publication, shapes: Shapes | None) -> Iterator[str]:
    """The pieces of JSON that is safe inside a script element."""
    indicators = [
        {
            "name": name,
            "words": publication.title_of(name),
            "share": name in publication.about["shares"],
            "chance": bool(chance_of(name)),
            "high": bool(chance_of(name)) or publication.poorest_is(name) != "low",
        }
        for name in publication.indicators
    ]
    data = {
        "indicators": indicators,
        "words": _words(publication),
        "headline": publication.indicators.index(publication.headline),
        "levels": (_level(publication, level, shapes) for level in publication.levels),
    }
    return _json(data)
