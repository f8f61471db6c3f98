"""The figures that report.js draws its map and table from."""

import json

import numpy as np
import pandas as pd

from sae_core.indicators.chances import chance_of
from sae_core.json_values import Json
from sae_core.report.boundaries import Shapes
from sae_core.report.methods import DIRECT
from sae_core.report.publication import Publication
from sae_core.report.withholding import WITHHELD
from sae_core.results import BANDS

# report.js lists the bands in the same order.
BAND_CODES = {band: code for code, band in enumerate((*BANDS, WITHHELD))}


def _numbers(values: pd.Series) -> list[float | None]:
    """Six digits are more than the page shows, and keep it small."""
    floats = values.to_numpy(dtype=float, na_value=np.nan)
    return [float(f"{x:.6g}") if np.isfinite(x) else None for x in floats.tolist()]


def _ranks(publication: Publication, level: str, domains: pd.Index) -> Json:
    ranks = publication.ranks[publication.ranks["level"] == level].set_index("domain")
    if not len(ranks):
        return None
    columns = {
        name: _numbers(ranks[name].reindex(domains))
        for name in ("rank", "rank_lower", "rank_upper", "probability")
    }
    return {**columns, "k": int(ranks["k"].iloc[0])}


def _level(publication: Publication, level: str, shapes: Shapes | None) -> Json:
    wide = {
        value: publication.wide(level, publication.estimator, value)
        for value in ("estimate", "lower", "upper", "cv", "reliability", "n_sample")
    }
    domains = wide["estimate"].index
    direct = publication.wide(level, DIRECT, "estimate")
    sizes = wide["n_sample"].astype("Float64")
    columns = []
    for name in publication.indicators:
        column: dict[str, Json] = {
            "estimate": _numbers(wide["estimate"][name]),
            "lower": _numbers(wide["lower"][name]),
            "upper": _numbers(wide["upper"][name]),
            "cv": _numbers(wide["cv"][name].round(4)),
            "band": [BAND_CODES.get(band) for band in wide["reliability"][name]],
        }
        if counterpart := publication.direct_counterpart(name, direct.columns):
            column["direct"] = _numbers(direct[counterpart].reindex(domains))
        # Each of several outcomes has its own complete rows.
        if not sizes[name].equals(sizes.iloc[:, 0]):
            column["sample"] = _numbers(sizes[name])
        columns.append(column)
    return {
        "name": level,
        "domains": domains.tolist(),
        "sample": _numbers(sizes.iloc[:, 0]),
        "columns": columns,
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


def page_data(publication: Publication, shapes: Shapes | None) -> str:
    """JSON that is safe inside a script element."""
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
        "levels": [_level(publication, level, shapes) for level in publication.levels],
    }
    # A label such as </script> would otherwise end the element.
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
