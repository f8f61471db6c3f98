"""The publications of a country's regions as one."""

from collections.abc import Mapping

import pandas as pd

from sae_core.errors import DataError, listing
from sae_core.report.findings import Finding
from sae_core.report.publication import KEYS, Publication, Settings, rows_of
from sae_core.unit_level.checks.agreement import pooled_regions
from sae_core.unit_level.checks.alerts import disagreements


def merged(parts: Mapping[str, Publication], settings: Settings) -> Publication:
    """Regions' publications as the nation's. What they all share is said once."""
    table = pd.concat([x.table for x in parts.values()], ignore_index=True)
    first = next(iter(parts.values()))
    if len(twice := table[table.duplicated(KEYS)]):
        raise DataError(
            f"{listing(twice['domain'].unique())} of {twice['level'].iloc[0]!r} is in several regions. "
            "Report only levels that lie within a region; if codes repeat, name the domain by two columns."
        )
    one_model = all(x.fit == first.fit for x in parts.values())
    lines = {name: x.about["threshold"] for name, x in parts.items()}
    notes = list(
        dict.fromkeys(
            note
            for x in parts.values()
            for note in x.about["notes"]
            if all(note in y.about["notes"] for y in parts.values())
        )
    )
    national = _national_alerts(parts)
    regional = [f"{name}: {text}" for name, x in parts.items() for text in x.about["alerts"]]
    about = first.about | {
        "alerts": [*national, *regional],
        "against_survey": [],
        "notes": notes,
        "threshold": first.about["threshold"]
        if len(set(map(str, lines.values()))) == 1
        else "by region",
    }
    sections = {"Poverty line by region": rows_of(lines)}
    findings, warnings = list[Finding](), list(national)
    for name, part in parts.items():
        shared = ("Model", "Normality", "Coefficients") * one_model
        sections |= {k if k in shared else f"{name}: {k}": v for k, v in part.sections.items()}
        findings += [
            x | {"title": f"{name}: {x['title']}"}
            for x in part.findings
            if x["kind"] == "normality"
        ]
        warnings += [
            x if all(x in y.warnings for y in parts.values()) else f"{name}: {x}"
            for x in part.warnings
        ]
    fit = first.fit if one_model else {"regions": {name: x.fit for name, x in parts.items()}}
    return Publication(
        table,
        fit,
        first.estimator,
        settings,
        about,
        sections,
        first.findings if one_model else findings,
        list(dict.fromkeys(warnings)),
    )


def _national_alerts(parts: Mapping[str, Publication]) -> tuple[str, ...]:
    """A gap that is within chance in every region may still be clear in all of them together."""
    tables = [
        pd.DataFrame(x.about["against_survey"]) for x in parts.values() if x.about["against_survey"]
    ]
    if len(tables) < 2:
        return ()
    advice = "Look at the tests of normality, and try another transformation or a benchmark."
    return disagreements(pooled_regions(tables), lambda: advice)
