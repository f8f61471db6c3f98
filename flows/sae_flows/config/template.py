"""The configs that `sae init` and `sae demo` write."""

import json
import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

import sae_core as sae
from sae_core.data.columns import column_key
from sae_core.data.labels import label_key
from sae_core.errors import OptionError
from sae_core.files.paths import is_url, locate
from sae_core.files.reading import Piece, open_sheet
from sae_core.files.sheet import ReadOptions
from sae_core.formulas.terms import quoted

TEMPLATE = """\
# Paths are relative to this file. `sae check` tests it; `sae run` estimates.
name = {name}
output = {output}
seed = 123

[survey]{survey_columns}
path = {survey}
domain = {survey_domain}  # the areas to estimate for; a list if several columns name one
{weights}  # the design, for direct estimates and benchmarks
{strata}
{psu}
# decimal = ","  # replaces a guess; so do encoding, delimiter, header_row and sheet

[census]{census_columns}
path = {census}  # a file, folder, glob or URL
domain = {census_domain}

[model]
kind = "ebp"  # a function of sae_core; the other keys are its arguments
fixed = {formula}
transformation = "box.cox"
{threshold}  # the poverty line; the default is 60% of the survey's median
{levels}
mse = true
B = 50  # use 200 or more for published figures

# [benchmark]  # make the estimates add up to the survey's own
# indicators = ["Mean", "Head_Count"]
# level = "region"

{boundaries}

# [cluster]
# workers = 2
# memory_limit = "2GB"  # per worker

# [schedule]  # for `sae serve`
# cron = "0 2 * * 1"
# timezone = "UTC"
"""
HINTS = {
    "domain": "district|domain|municipal|commune|county|area",
    "weight": "weight|wgt|wght|pond|poids|peso",
    "outcome": "income|consum|expend|welfare|revenu|ingreso",
}
MOST_LEVELS = 12


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _line(key: str, value: Any, example: Any) -> str:
    return f"# {key} = {_toml(example)}" if value is None else f"{key} = {_toml(value)}"


def _filled(values: dict[str, Any]) -> str:
    defaults = {"name": "poverty", "output": "out", "survey": "survey.csv", "census": "census.csv"}
    defaults |= {
        "survey_domain": "district",
        "census_domain": "district",
        "formula": "income ~ hh_size + education",
    }
    texts = {name: _toml(values.get(name) or default) for name, default in defaults.items()}
    for name, example in {
        "weights": "weight",
        "strata": "region",
        "psu": "village",
        "threshold": 7000,
    }.items():
        texts[name] = _line(name, values.get(name), example)
    texts["levels"] = _line(
        "aggregate_to", values.get("levels"), [values.get("census_domain") or "district", "region"]
    )
    for name in ("survey_columns", "census_columns"):
        texts[name] = f"\n# Its columns: {_toml(values[name][:200])}" if name in values else ""
    path, domain = values.get("boundaries", (None, None))
    lines = (
        "[boundaries]  # for maps",
        _line("path", path, "districts.gpkg"),
        _line("domain", domain, "district"),
    )
    return TEMPLATE.format(**texts, boundaries="# " * (path is None) + "\n".join(lines))


def _first_rows(path: str) -> pd.DataFrame:
    sheet = open_sheet(locate(path)[0], ReadOptions())
    chunks = Piece(sheet, sheet.spans[0] if sheet.spans else None).chunks([], sheet.columns, {})
    return next(chunks, pd.DataFrame(columns=sheet.columns))


def _hinted(kind: str, names: list[str]) -> str | None:
    return next(
        (x for hint in HINTS[kind].split("|") for x in names if re.search(hint, x, re.IGNORECASE)),
        None,
    )


def _guessed(survey: pd.DataFrame, census: pd.DataFrame) -> dict[str, Any]:
    """A starting point: the shared columns are covariates, but for the domain and its like."""
    theirs = {column_key(name): name for name in census.columns}
    shared = [name for name in survey.columns if column_key(name) in theirs]
    numeric = [name for name in survey.columns if pd.api.types.is_numeric_dtype(survey[name])]
    texts = sorted((x for x in shared if x not in numeric), key=lambda x: -survey[x].nunique())
    domain = _hinted("domain", shared) or next(iter(texts), None)
    weights = _hinted("weight", numeric)
    outcome = _hinted("outcome", numeric) or next(
        (x for x in numeric if x not in shared and x != weights), "income"
    )
    covariates = [
        name
        for name in shared
        if name not in (domain, weights, outcome)
        and (name in numeric or survey[name].nunique() <= MOST_LEVELS)
        and (domain is None or survey.groupby(domain, observed=True)[name].nunique().max() > 1)
        and not re.search(r"(^|_|hh)id$|psu|cluster|village", name, re.IGNORECASE)
    ]
    formula = (
        f"{quoted(outcome)} ~ {' + '.join(map(quoted, covariates)) or 1}"
        if len(census.columns)
        else None
    )
    return {
        "survey_domain": domain,
        "census_domain": theirs.get(column_key(domain)),
        "weights": weights,
        "formula": formula,
    }


def write_config(
    file: Path, survey: str | None, census: str | None, boundaries: str | None
) -> None:
    """Write a commented config, with what the files show filled in."""
    if file.exists():
        raise OptionError(f"{file} exists. Name another file, or delete it.")

    def relative(path: str) -> str:
        return (
            path if is_url(path) else Path(os.path.relpath(path, file.resolve().parent)).as_posix()
        )

    values = dict[str, Any]()
    first = _first_rows(census) if census else pd.DataFrame()
    if census:
        values |= {"census": relative(census), "census_columns": list(first.columns)}
    if survey:
        table = sae.read_table(survey)
        values |= {"survey": relative(survey), "survey_columns": list(table.columns)} | _guessed(
            table, first
        )
    if boundaries:
        shapes = sae.read_boundaries(boundaries)
        domain = values.get("census_domain")
        labels = set(map(label_key, first[domain].dropna().unique())) if domain else set()
        names = [name for name in shapes.columns if name != shapes.geometry.name]
        best = max(
            names, key=lambda x: len(labels & set(map(label_key, shapes[x]))), default="district"
        )
        values["boundaries"] = relative(boundaries), best
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(_filled(values), encoding="utf-8")


def write_demo(folder: Path, households: int) -> Path:
    """Write the synthetic country and its config; the results go beside them."""
    file = folder / "demo.toml"
    country = sae.synthetic_country(households, domain_size=min(800, households // 20))
    if (folder / "data").exists() and not file.exists():
        raise OptionError(
            f"{folder} has a folder 'data' that is not the demo's. Choose another --output."
        )
    values = {"name": "demo", "output": ".", "survey": "data/survey.csv", "census": "data/census"}
    design = {"weights": "weight", "strata": "region", "psu": ["district", "village"]}
    model = {
        "formula": country.formula,
        "threshold": country.threshold,
        "levels": ["district", "region"],
    }
    folder.mkdir(parents=True, exist_ok=True)
    file.write_text(
        _filled(values | design | model | {"boundaries": ("data/districts.gpkg", "district")}),
        encoding="utf-8",
    )
    country.write(folder / "data")
    return file
