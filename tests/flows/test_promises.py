"""What was released keeps working: the interface, the results' attributes, and stored output folders."""

import inspect
import json
import shutil
from collections.abc import Callable, Mapping
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer.main

import sae_core
import sae_flows
from sae_core.indicators.catalogue import INDICATORS
from sae_core.registry import ESTIMATORS
from sae_flows.cli import app
from sae_flows.config.schema import Config, sections_of
from sae_flows.storage import releases
from tests.properties.examples import EXAMPLES, example, outcome

HERE = Path(__file__).parent

# By example config: what its result answers, and with which kind of value.
ATTRIBUTES = json.loads((HERE / "result_attributes.json").read_text())
KINDS_OF_VALUE = {
    "DataFrame": pd.DataFrame,
    "Series": pd.Series,
    "array": np.ndarray,
    "mapping": Mapping,
    "tuple": tuple,
    "text": str,
    "number": Real,
    "callable": Callable,
    "None": type(None),
    "object": object,
}
# A fit's working parts. They answer, but an editor need not offer them.
UNLISTED = {
    "areas",
    "beta",
    "census_sizes",
    "covariance",
    "data",
    "extras",
    "fitter",
    "found",
    "freedom",
    "link_variances",
    "means",
    "sample",
    "sampled_domains",
    "scaled",
    "sections",
    "solution",
    "values",
    "y",
}


def interface():
    """Every promise, as a set of texts under its owner's name."""
    found = {
        "Result": [
            x
            for x in [*vars(sae_core.Result), *sae_core.Result.__dataclass_fields__]
            if x[0] != "_"
        ]
    }
    for package in (sae_core, sae_flows):
        for name in (x for x in package.__all__ if inspect.isfunction(getattr(package, x))):
            parameters = inspect.signature(getattr(package, name)).parameters.values()
            found[f"{package.__name__}.{name}"] = [
                f"{k}:" * (x.kind != x.KEYWORD_ONLY) + str(x.replace(annotation=x.empty))
                for k, x in enumerate(parameters)
            ]
    found |= {
        f"sae {k}": [x.opts[0] for x in v.params]
        for k, v in typer.main.get_command(app).commands.items()
    }
    found |= {
        f"[{k}]": list(v.model_fields) for k, v in ({"": Config} | sections_of(Config)).items()
    }
    direct = sae_core.direct("y", pd.DataFrame({"y": [1.0], "d": 1}), "d")
    names = {
        "columns": direct.tidy().columns,
        "files": releases.FILES,
        "kinds": ESTIMATORS,
        "indicators": INDICATORS,
    }
    return found | {"names": sae_core.__all__} | {k: list(v) for k, v in names.items()}


def test_nothing_that_was_promised_is_gone():
    now = interface()
    for owner, promises in json.loads((HERE / "interface.json").read_text()).items():
        assert set(promises.split(" | ")) <= set(now[owner]), owner


def test_every_example_has_its_attributes_pinned():
    assert set(ATTRIBUTES) == set(EXAMPLES)


@pytest.mark.slow
@pytest.mark.parametrize("name", ATTRIBUTES)
def test_a_result_keeps_its_attributes_and_shows_them(name, tmp_path):
    result = outcome(example(name), tmp_path).result
    for place, promises in ATTRIBUTES[name].items():
        for attribute, kind in (promise.split(": ") for promise in promises.split(" | ")):
            value = getattr(result, attribute)
            assert isinstance(value, KINDS_OF_VALUE[kind]), attribute
            assert attribute in dir(result) or attribute in UNLISTED
            if place == "details":
                assert result.details[attribute] is value
            else:
                assert hasattr(result.fit, attribute)


@pytest.mark.slow
@pytest.mark.parametrize("folder", sorted((HERE / "stored").iterdir()), ids=lambda x: x.name)
def test_stored_output_opens_whole_and_is_drawn_again(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "out")
    stored = pd.read_csv(
        folder / "estimates.csv", dtype={"n_sample": "Int64", "n_population": "Int64"}
    )
    pd.testing.assert_frame_equal(
        sae_flows.open_output(folder).estimates, stored, check_dtype=False
    )
    assert "estimates.gpkg" in sae_flows.redraw(tmp_path / "out").manifest["files"]
    assert "Does the model fit?" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "out" / "fit.json").read_bytes() == (folder / "fit.json").read_bytes()


def test_a_later_format_is_refused_by_name(tmp_path):
    (tmp_path / "manifest.json").write_text(
        json.dumps({"format_version": releases.FORMAT_VERSION + 1})
    )
    with pytest.raises(sae_core.DataError, match="later version"):
        sae_flows.open_output(tmp_path)
