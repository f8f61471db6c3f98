"""report.html: one page that needs no network."""

import base64
import hashlib
import io
import json
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from sae_core.report import charts
from sae_core.report.boundaries import Shapes
from sae_core.report.publication import WITHHELD, Publication
from sae_core.report.selecting import in_words
from sae_core.results import BANDS

METHODS = {
    "ebp": "The empirical best predictor: a model of income is fitted to the survey, "
    "and applied to every household of the census.",
    "fh": "The Fay-Herriot model: each area's survey estimate is mixed with a prediction "
    "from area data, the more so the noisier it is.",
    "direct": "Direct estimates: each area's figures come from its own survey households alone.",
}


def _numbers(values: Any) -> list[Any]:
    return [
        float(f"{x:.6g}") if np.isfinite(x) else None
        for x in np.asarray(values, dtype=float).tolist()
    ]


def _counterpart(publication: Publication, name: str, direct: pd.DataFrame) -> str | None:
    """The direct column that estimates the same thing as a model's."""
    names = (
        "Direct",
        name.removesuffix("_bench"),
        publication.quantity(name).removesuffix("_bench"),
    )
    return (
        next((x for x in names if x in direct), None) if publication.estimator != "direct" else None
    )


def _level(publication: Publication, level: str, shapes: Shapes | None) -> dict[str, Any]:
    wide = {
        x: publication.wide(level, publication.estimator, x)
        for x in ("estimate", "lower", "upper", "cv", "reliability", "n_sample")
    }
    index = wide["estimate"].index
    direct = publication.wide(level, "direct", "estimate")
    codes = {band: k for k, band in enumerate((*BANDS, WITHHELD))}
    columns = []
    for name in publication.indicators:
        theirs = _counterpart(publication, name, direct)
        column = {x: _numbers(wide[x][name]) for x in ("estimate", "lower", "upper")}
        column |= {
            "cv": _numbers(wide["cv"][name].round(4)),
            "band": wide["reliability"][name].map(codes).tolist(),
        }
        columns.append(
            column | ({"direct": _numbers(direct[theirs].reindex(index))} if theirs else {})
        )
    ranks = publication.ranks[publication.ranks["level"] == level].set_index("domain")
    ranked = {
        x: _numbers(ranks[x].reindex(index))
        for x in ("rank", "rank_lower", "rank_upper", "probability")
    }
    return {
        "name": level,
        "domains": index.tolist(),
        "sample": _numbers(
            wide["n_sample"].iloc[:, 0].astype("Float64").to_numpy(float, na_value=np.nan)
        ),
        "columns": columns,
        "ranks": ranked | {"k": int(ranks["k"].iloc[0])} if len(ranks) else None,
        "map": shapes.outlines(level) if shapes else None,
    }


def _image(figure: Any) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None}, dpi=150)
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _gain(publication: Publication) -> dict[str, Any] | None:
    """How the model's precision compares with the survey's own, where both have one."""
    level, rows, images = publication.levels[0], [], []
    own, theirs = (publication.wide(level, x, "cv") for x in (publication.estimator, "direct"))
    limit, sentence = publication.settings.cutoffs[1], ""
    for name in publication.indicators:
        other = _counterpart(publication, name, theirs)
        pairs = (
            pd.DataFrame({"direct": theirs[other], "model": own[name]}).dropna().query("direct > 0")
            if other
            else ()
        )
        if not isinstance(pairs, pd.DataFrame) or pairs.empty:
            continue
        words = in_words(publication.quantity(name))
        medians = pairs.median()
        rows.append([words, len(pairs), *(f"{x:.1%}" for x in medians), *(pairs <= limit).sum()])
        if name == publication.headline:
            direct = publication.wide(level, "direct", "estimate")[other].dropna()
            sentence = (
                f"{words}: the median CV is {medians['model']:.0%} with the model, and {medians['direct']:.0%} "
                f"from the survey alone. The model also covers {len(own) - len(direct):,} "
                "areas without a direct estimate."
            )
            model = publication.wide(level, publication.estimator, "estimate")[name]
            ordered = 100 * pairs.sort_values("direct")
            scale = 100 if name in publication.about["shares"] else 1
            scatter = charts.against_direct(
                scale * direct, scale * model[direct.index], words + " (%)" * (scale > 1)
            )
            cvs = charts.side_by_side(
                ordered["direct"],
                ordered["model"],
                "Areas, from the most precise direct estimate",
                "CV (%)",
                words,
            )
            images = [
                (_image(scatter), "Model estimates against direct ones"),
                (_image(cvs), "Both estimators' CVs by area"),
            ]
    return {"rows": rows, "images": images, "sentence": sentence, "limit": limit} if rows else None


def shown(value: Any) -> str:
    """A cell of a summary table."""
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
    return "" if value is None else f"{value:,}" if type(value) is int else str(value)


def render(template: str, script: str = "", **values: Any) -> str:
    """Fill a page. Its policy lets nothing load, and no script run but its own."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("sae_core.report", "page"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["shown"] = shown
    code = (
        (files("sae_core.report") / "page" / script).read_text(encoding="utf-8") if script else ""
    )
    digest = base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()
    return environment.get_template(template).render(script=code, digest=digest, **values)


def page_of(publication: Publication, shapes: Shapes | None, manifest: Mapping[str, Any]) -> str:
    """The whole report."""
    indicators = [
        {
            "name": x,
            "words": in_words(publication.quantity(x)),
            "share": x in publication.about["shares"],
            "high": publication.poorest_is(x) != "low",
        }
        for x in publication.indicators
    ]
    data = {
        "indicators": indicators,
        "headline": publication.indicators.index(publication.headline),
        "levels": [_level(publication, level, shapes) for level in publication.levels],
    }
    with charts.style(for_page=True):
        findings = [
            x | {"images": list(map(_image, charts.FIGURES[x["kind"]](x)))}
            for x in publication.findings
        ]
        gain = _gain(publication)
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    method = METHODS.get(publication.estimator, f"The estimator {publication.estimator}.")
    return render(
        "report.html",
        "report.js",
        data=text,
        publication=publication,
        findings=findings,
        gain=gain,
        method=method,
        manifest=manifest,
    )
