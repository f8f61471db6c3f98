"""report.html: one page that needs no network."""

import base64
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from sae_core.report import charts
from sae_core.report.boundaries import Shapes
from sae_core.report.findings import Finding, distribution_table
from sae_core.report.html import pieces_of
from sae_core.report.json_text import Rows
from sae_core.report.marks import Chart
from sae_core.report.methods import DIRECT
from sae_core.report.outcome_findings import calibration_rows
from sae_core.report.page_data import page_data
from sae_core.report.publication import Publication
from sae_core.report.svg import svg_of
from sae_core.unit_level.flexible.distribution_check import SHAPE_TITLE, SHARES_TITLE


def _image(chart: Chart) -> str:
    """A data URL."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg_of(chart).encode()).decode()


@dataclass(frozen=True)
class GainOfColumn:
    """A sentence and its plots, each with the words for a reader who cannot see it."""

    sentence: str
    images: list[tuple[str, str]]


@dataclass(frozen=True)
class Gain:
    """How the model's precision compares with the survey's own, where both have one.

    Attributes:
        rows: For each indicator, the cells of the page's table.
        limit: The CV up to which that table counts an estimate as usable.
        leads: For the main column of each outcome.
    """

    rows: list[list[object]]
    limit: float
    leads: list[GainOfColumn]


def _gain(publication: Publication) -> Gain | None:
    level = publication.levels[0]
    model_cvs = publication.wide(level, publication.estimator, "cv")
    direct_cvs = publication.wide(level, DIRECT, "cv")
    limit = publication.settings.cutoffs[1]
    rows: list[list[object]] = []
    leads = []
    for name in publication.indicators:
        counterpart = publication.direct_counterpart(name, direct_cvs.columns)
        if counterpart is None:
            continue
        cvs = pd.DataFrame({"direct": direct_cvs[counterpart], "model": model_cvs[name]})
        # A direct variance of 0 says that it could not be estimated, not that it is small.
        cvs = cvs[(cvs["direct"] > 0) & cvs["model"].notna()]
        if cvs.empty:
            continue
        title = publication.title_of(name)
        median = cvs.median()
        usable = (cvs <= limit).sum()
        rows.append(
            [
                title,
                len(cvs),
                f"{median['direct']:.1%}",
                f"{median['model']:.1%}",
                int(usable["direct"]),
                int(usable["model"]),
            ]
        )
        if name in publication.leading:
            direct = publication.wide(level, DIRECT, "estimate")[counterpart].dropna()
            sentence = (
                f"{title}: the median CV is {median['model']:.0%} with the model, and "
                f"{median['direct']:.0%} from the survey alone. The model also covers "
                f"{len(model_cvs) - len(direct):,} areas without a direct estimate."
            )
            leads.append(GainOfColumn(sentence, _gain_images(publication, name, direct, cvs)))
    return Gain(rows=rows, limit=limit, leads=leads) if rows else None


def _gain_images(
    publication: Publication, name: str, direct: pd.Series, cvs: pd.DataFrame
) -> list[tuple[str, str]]:
    title = publication.title_of(name)
    estimates = publication.wide(publication.levels[0], publication.estimator, "estimate")
    model = estimates[name].loc[direct.index]
    if name in publication.about["shares"]:
        scatter = charts.against_direct(100 * direct, 100 * model, f"{title} (%)")
    else:
        scatter = charts.against_direct(direct, model, title)
    percent = 100 * cvs.sort_values("direct")
    by_area = charts.side_by_side(
        percent["direct"],
        percent["model"],
        x="Areas, from the most precise direct estimate",
        y="CV (%)",
        title=title,
    )
    return [
        (_image(scatter), "Model estimates against direct ones"),
        (_image(by_area), "Both estimators' CVs by area"),
    ]


def _rows_of(finding: Finding) -> Rows:
    """The table beside a finding's plot, if it has one."""
    if finding["kind"] == "calibration":
        return calibration_rows(finding)
    if finding["kind"] == "variances":
        return finding["rows"]
    if finding["kind"] != "distribution":
        return []
    table = distribution_table([finding])
    rows: Rows = [[None, "Survey", "Model", "Gap, in points"]]
    for label, survey, model in zip(table.index, table["survey"], table["model"], strict=True):
        rows.append([label, f"{survey:.1%}", f"{model:.1%}", f"{100 * (model - survey):+z.1f}"])
    return rows


def _other_sections(publication: Publication) -> list[tuple[str, Rows]]:
    """The summary, less what the findings have said already."""
    said = {finding["title"] for finding in publication.findings}
    return [
        (title, rows)
        for title, rows in publication.sections.items()
        if title.replace(SHARES_TITLE, SHAPE_TITLE) not in said
    ]


def page_of(
    publication: Publication, shapes: Shapes | None, manifest: Mapping[str, object]
) -> Iterator[str]:
    """The whole report, piece by piece: that of many areas has tens of megabytes."""
    findings = [
        {
            **finding,
            "images": [_image(chart) for chart in charts.charts_of(finding)],
            "rows": _rows_of(finding),
        }
        for finding in publication.findings
    ]
    return pieces_of(
        "report.html",
        script="report.js",
        data=page_data(publication, shapes),
        publication=publication,
        findings=findings,
        sections=_other_sections(publication),
        gain=_gain(publication),
        manifest=manifest,
    )
