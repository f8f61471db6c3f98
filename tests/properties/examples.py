"""Every kind's example config, to be run on changed data or with changed keys.

The list is the registry of estimators with the files in `configs/`, so a new estimator is tried
here as soon as it has its example.
"""

import tomllib
from dataclasses import dataclass

import pandas as pd

import sae_core as sae
from sae_core.errors import recording
from sae_core.report.estimate_table import KEYS
from sae_core.report.publication import Publication
from sae_core.report.settings import Settings
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import config_of
from sae_flows.stages.estimation import estimate
from tests.examples import ROOT

FOLDER = ROOT / "configs"
CONFIGS = {x.stem: tomllib.loads(x.read_text()) for x in sorted(FOLDER.glob("*.toml"))}
EXAMPLES = [name for name, values in CONFIGS.items() if "regions" not in values]
TABLE_KEYS = ("combined_data", "cor_matrix")
WITHHOLDING_NOTHING = Settings(min_sample=1)


@dataclass(frozen=True, repr=False)
class Outcome:
    """All that a run would publish."""

    result: sae.Result
    publication: Publication
    warnings: frozenset

    @property
    def figures(self):
        return self.publication.table.set_index(KEYS)[["estimate", "mse"]].sort_index()


def example(name):
    """Its sections, with few enough replicates to be run many times."""
    values = {k: dict(v) if isinstance(v, dict) else v for k, v in CONFIGS[name].items()}
    values["model"] |= {"B": 4} if values["model"].get("mse") and "B" in values["model"] else {}
    if "exceeds" in values["model"] or values["model"]["kind"] == "ebp_glmm":
        values["model"] |= {"L": 24}
    return values


def with_tables(values, change, folder):
    """The config on copies of all its tables, each passed through `change`."""
    values = {k: dict(v) if isinstance(v, dict) else v for k, v in values.items()}
    places = [(values[x], "path") for x in ("survey", "census") if x in values]
    places += [(values["model"], key) for key in TABLE_KEYS if key in values["model"]]
    for number, (section, key) in enumerate(places):
        table = change(pd.read_csv(FOLDER / section[key]))
        section[key] = str(folder / f"table-{number}.parquet")
        table.to_parquet(section[key], index=False)
    return values


def outcome(values, folder, settings=WITHHOLDING_NOTHING):
    """Run a config up to its publication, in this process."""
    config = config_of(values | {"output": str(folder)}, FOLDER, "the example")
    with recording(private=True) as warnings:
        run = estimate(Inputs(config))
        result = run.result()
        publication = Publication.of(result, run.direct, settings)
    return Outcome(result, publication, frozenset([*warnings, *result.warnings]))
