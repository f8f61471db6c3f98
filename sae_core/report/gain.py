"""How a model's precision compares with the survey's own, where both have one."""

from dataclasses import dataclass

import pandas as pd

from sae_core.report import charts
from sae_core.report.html import image_of
from sae_core.report.methods import DIRECT
from sae_core.report.publication import Publication


@dataclass(frozen=True)
class GainOfColumn:
    """A sentence and its plots, each with the words for a reader who cannot see it."""

    sentence: str
    images: list[tuple[str, str]]


@dataclass(frozen=True)
class Gain:
    """That part of the page.

    Attributes:
        rows: The table's header, and its cells for each indicator.
        leads: For the main column of each outcome.
    """

    rows: list[list[object]]
    leads: list[GainOfColumn]


def _header(publication: Publication) -> list[object]:
    language = publication.language
    limit = language.numerals(f"{100 * publication.settings.cutoffs[1]:g}%")
    return [
        None,
        language.text("Areas compared"),
        language.text("Median CV, direct"),
        language.text("Median CV, model"),
        language.text("CV up to {limit}, direct", limit=limit),
        language.text("CV up to {limit}, model", limit=limit),
    ]


def gain_of(publication: Publication) -> Gain | None:
    """At the first level. None if no indicator has both CVs."""
    language, level = publication.language, publication.levels[0]
    model_cvs = publication.wide(level, publication.estimator, "cv")
    direct_cvs = publication.wide(level, DIRECT, "cv")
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
        medians = [language.number(median, ".1%") for median in cvs.median()]
        usable = (cvs <= publication.settings.cutoffs[1]).sum().tolist()
        rows.append([publication.shown_title(name), len(cvs), *medians, *usable])
        if name in publication.leading:
            direct = publication.wide(level, DIRECT, "estimate")[counterpart].dropna()
            leads.append(_lead(publication, name, direct, cvs))
    return Gain(rows=[_header(publication), *rows], leads=leads) if rows else None


def _lead(
    publication: Publication, name: str, direct: pd.Series, cvs: pd.DataFrame
) -> GainOfColumn:
    language, title = publication.language, publication.shown_title(name)
    estimates = publication.wide(publication.levels[0], publication.estimator, "estimate")[name]
    sentence = language.text(
        "{indicator}: the median CV is {model} with the model, and {direct} from the survey alone.",
        indicator=title,
        model=language.number(cvs["model"].median(), ".0%"),
        direct=language.number(cvs["direct"].median(), ".0%"),
    )
    if further := int(estimates.drop(direct.index).notna().sum()):
        sentence += " " + language.plural(
            "The model also covers {count} area without a direct estimate.",
            "The model also covers {count} areas without a direct estimate.",
            further,
        )
    scale, unit = (100, " (%)") if publication.is_share(name) else (1, "")
    scatter = charts.against_direct(
        scale * direct, scale * estimates.loc[direct.index], title + unit, language
    )
    percent = 100 * cvs.sort_values("direct")
    by_area = charts.side_by_side(
        percent["direct"],
        percent["model"],
        x=language.text("Areas, from the most precise direct estimate"),
        y=f"{language.text('CV')} (%)",
        title=title,
        language=language,
    )
    images = [
        (image_of(scatter, language), language.text("Model estimates against direct ones")),
        (image_of(by_area, language), language.text("Both estimators' CVs by area")),
    ]
    return GainOfColumn(sentence, images)
