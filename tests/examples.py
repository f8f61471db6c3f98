"""The small country's model, and ways to run it, that many tests share."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import sae_core as sae
from sae_core.errors import recording
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured
from sae_flows.stages.estimation import estimate
from sae_flows.stages.reporting import report
from sae_flows.stages.state import RunLog

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "reference" / "synthetic" / "data"
FORMULA = "income ~ hh_size + urban + education + head_age + assets"
LINE = 7183.71
SAE = [sys.executable, "-m", "sae_flows"]


def ebp(survey, census, fixed=FORMULA, **options):
    return sae.ebp(fixed, census, "district", survey, "district", **{"threshold": LINE} | options)


def assert_same(ours, theirs, relative=1e-9):
    """Two results, or two long tables, hold the same figures for the same labels."""
    keys = ["level", "domain", "indicator", "estimator"]
    ours, theirs = (x if isinstance(x, pd.DataFrame) else x.tidy() for x in (ours, theirs))
    ours, theirs = (x.set_index(keys).sort_index()[["estimate", "mse"]] for x in (ours, theirs))
    assert list(ours.index) == list(theirs.index)
    np.testing.assert_allclose(ours, theirs, rtol=relative, atol=1e-15)


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(str(value) if isinstance(value, Path) else value, ensure_ascii=False)


def write_config(folder, **sections):
    """A config of the small country's model. Given sections add to its own; None takes one out."""
    values = {
        "survey": {"path": DATA / "survey.csv", "domain": "district", "weights": "weight"},
        "census": {"path": DATA / "census.csv", "domain": "district"},
        "model": {"fixed": FORMULA, "threshold": LINE},
    }
    for name, value in sections.items():
        values[name] = values.get(name, {}) | value if isinstance(value, dict) else value
    values["model"] = {k: v for k, v in values["model"].items() if v is not None}
    text = "".join(f"{k} = {_toml(v)}\n" for k, v in values.items() if v is not None)
    (folder / "run.toml").write_text(text, encoding="utf-8")
    return folder / "run.toml"


def command(*arguments, **options):
    return subprocess.run([*SAE, *map(str, arguments)], capture_output=True, text=True, **options)


def model_rows(release):
    return release.estimates[release.estimates.estimator == release.publication.estimator]


def run_here(config):
    """Run a config through the flow's own stages, with its tasks in this process."""
    with recording(private=True) as warnings:
        return report(estimate(Inputs(configured(config))), RunLog(warnings=warnings))


def warned(source, pattern):
    """Whether a result, or a release, has a warning that matches."""
    warnings = source.manifest["warnings"] if hasattr(source, "manifest") else source.warnings
    return any(re.search(pattern, text) for text in warnings)
