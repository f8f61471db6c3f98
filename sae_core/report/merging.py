"""The publications of a country's regions as one."""

from collections.abc import Mapping, Sequence

import pandas as pd

from sae_core.errors import DataError, listing, phrase, warn
from sae_core.json_values import Json
from sae_core.report.about import About, Nesting
from sae_core.report.estimate_table import KEYS
from sae_core.report.findings import Finding, distribution, distribution_table
from sae_core.report.joint_draws import HeadlineDraws, joined
from sae_core.report.json_text import Rows, json_value, rows_of
from sae_core.report.populations import Populations
from sae_core.report.publication import Publication
from sae_core.report.settings import Settings
from sae_core.unit_level.checks.agreement import pooled_regions
from sae_core.unit_level.checks.alerts import disagreements
from sae_core.unit_level.flexible.distribution_check import SHAPE_TITLE, distribution_sections
from sae_core.unit_level.flexible.summary import FOUND_TITLE

# The sections that are the same in every region if one model serves them all.
MODEL_SECTIONS = ("Model", "Normality", "Coefficients", FOUND_TITLE)


def merged(parts: Mapping[str, Publication], settings: Settings) -> Publication:
    """Regions' publications as the nation's. What they all share is said once."""
    # A region that was not run again may be from an earlier release.
    parts = {region: part.screened() for region, part in parts.items()}
    table = pd.concat([part.table for part in parts.values()], ignore_index=True)
    if len(twice := table[table.duplicated(KEYS)]):
        raise DataError(
            f"{listing(twice['domain'].unique())} of {twice['level'].iloc[0]!r} is in several regions. "
            "Report only levels that lie within a region; if codes repeat, name the domain by two columns."
        )
    first = next(iter(parts.values()))
    models = _regions_by_model(parts)
    one_model = len(models) == 1
    fits = {region: part.fit for region, part in parts.items()}
    national_alerts = _national_alerts(parts)
    warnings = _said_once({region: part.warnings for region, part in parts.items()})
    model_sections = (*MODEL_SECTIONS, *first.about.get("fit_sections", ()))
    nation = Publication(
        table=table,
        fit=first.fit if one_model else {"regions": fits},
        estimator=first.estimator,
        settings=settings,
        about=_about(parts, national_alerts),
        sections=_sections(parts, shared=model_sections if one_model else ()),
        findings=first.findings if one_model else _regional_findings(parts),
        warnings=list(dict.fromkeys([*national_alerts, *warnings])),
    )
    if one_model:
        _pool_distributions(parts, nation)
    nation.draws = _draws(parts, models, nation)
    return nation


def _pool_distributions(parts: Mapping[str, Publication], nation: Publication) -> None:
    """Each region has set its own census against its own part of the survey. Add those up."""
    regional = [x for part in parts.values() for x in part.findings if x["kind"] == "distribution"]
    if not regional:
        return
    table = distribution_table(regional)
    others = [finding for finding in nation.findings if finding["kind"] != "distribution"]
    nation.findings = [distribution(table), *others]
    national = {title: rows_of(x) for title, x in distribution_sections(table).items()}
    # The regions' tables stay, but the sentence is said once.
    kept = {title: x for title, x in nation.sections.items() if not title.endswith(SHAPE_TITLE)}
    nation.sections = national | kept


def _regions_by_model(parts: Mapping[str, Publication]) -> list[list[str]]:
    """The regions, grouped by the fit that they share."""
    groups: dict[str, list[str]] = {}
    for region, part in parts.items():
        # As stored, so that a fit from an earlier run equals the same one in memory.
        groups.setdefault(str(json_value(part.fit)), []).append(region)
    return list(groups.values())


def _draws(
    parts: Mapping[str, Publication], models: list[list[str]], nation: Publication
) -> HeadlineDraws | None:
    """The joint draws of the nation's headline, if every region that is ranked has them."""
    ranked = []
    found = {}
    for region, part in parts.items():
        rows = part.table[part.table["estimator"] == nation.estimator]
        if rows.loc[rows["indicator"] == nation.headline, "mse"].notna().any():
            ranked.append(region)
            if part.draws is not None and part.draws.indicator == nation.headline:
                found[region] = part.draws
    if not found:
        return None
    if lacking := [region for region in ranked if region not in found]:
        warn(
            f"The national ranks take each area's error as normal and independent, since {listing(lacking)} "
            f"kept no joint draws of {nation.headline!s}. Give all regions the same indicators."
        )
        return None
    by_model = {regions[0]: [found[x] for x in regions if x in found] for regions in models}
    return joined({label: draws for label, draws in by_model.items() if draws})


def _about(parts: Mapping[str, Publication], national_alerts: tuple[str, ...]) -> About:
    about = next(iter(parts.values())).about.copy()
    if len({str(part.about["threshold"]) for part in parts.values()}) > 1:
        about["threshold"] = phrase("by region")
    about["notes"] = [
        note
        for note in dict.fromkeys(about["notes"])
        if all(note in part.about["notes"] for part in parts.values())
    ]
    regional = _said_once({region: part.about["alerts"] for region, part in parts.items()})
    about["alerts"] = [*national_alerts, *regional]
    about["against_survey"] = _against_survey(parts)
    about["populations"] = _populations(parts)
    if "titles" in about:
        # An override may give a region outcomes of its own.
        abouts = [part.about for part in parts.values()]
        about["titles"] = {k: v for own in abouts for k, v in own.get("titles", {}).items()}
        about["shares"] = list(dict.fromkeys(name for own in abouts for name in own["shares"]))
    if len({part.description for part in parts.values()}) > 1:
        about.pop("description", None)
    if nestings := [x.about["nesting"] for x in parts.values() if "nesting" in x.about]:
        about["nesting"] = Nesting(areas=nestings[0]["areas"], groups={})
        for level, groups in (x for nesting in nestings for x in nesting["groups"].items()):
            about["nesting"]["groups"].setdefault(level, {}).update(groups)
    return about


def _against_survey(parts: Mapping[str, Publication]) -> list[dict[str, Json]]:
    """The nation's figures beside the survey's, if every region has compared its own."""
    regional = [part.about["against_survey"] for part in parts.values()]
    if not all(regional):
        return []
    pooled = pooled_regions([pd.DataFrame(rows) for rows in regional])
    return [{str(k): json_value(v) for k, v in row.items()} for row in pooled.to_dict("records")]


def _populations(parts: Mapping[str, Publication]) -> Populations:
    """Of the levels for which every region knows them."""
    regional = [part.about.get("populations", {}) for part in parts.values()]
    return {
        level: {area: size for own in regional for area, size in own[level].items()}
        for level in regional[0]
        if all(level in own for own in regional)
    }


def _sections(parts: Mapping[str, Publication], shared: tuple[str, ...]) -> dict[str, Rows]:
    lines = {region: part.about["threshold"] for region, part in parts.items()}
    has_line = next(iter(parts.values())).method.has_poverty_line
    sections = {phrase("Poverty line by region"): rows_of(lines)} if has_line else {}
    for region, part in parts.items():
        for title, rows in part.sections.items():
            sections[title if title in shared else f"{region}: {title}"] = rows
    return sections


def _regional_findings(parts: Mapping[str, Publication]) -> list[Finding]:
    """Only the main ones, since all plots of all regions would swamp the page."""
    findings: list[Finding] = []
    for region, part in parts.items():
        for finding in part.findings:
            if finding["kind"] in ("normality", "distribution", "statement", "calibration"):
                regional = finding.copy()
                regional["title"] = f"{region}: {finding['title']}"
                findings.append(regional)
    return findings


def _said_once(by_region: Mapping[str, Sequence[str]]) -> list[str]:
    """A warning of all regions stands once, and any other under its region's name."""
    said = []
    for region, warnings in by_region.items():
        for warning in warnings:
            everywhere = all(warning in others for others in by_region.values())
            said.append(warning if everywhere else f"{region}: {warning}")
    return list(dict.fromkeys(said))


def _national_alerts(parts: Mapping[str, Publication]) -> tuple[str, ...]:
    """A gap that is within chance in every region may still be clear in all of them together."""
    tables = [
        pd.DataFrame(x.about["against_survey"]) for x in parts.values() if x.about["against_survey"]
    ]
    if len(tables) < 2:
        return ()
    advice = phrase(
        "Look at the tests of normality, and try another transformation or a benchmark."
    )
    if not any("Normality" in part.sections for part in parts.values()):
        advice = phrase("Add covariates such as the region, or benchmark.")
    return disagreements(pooled_regions(tables), lambda: advice)
