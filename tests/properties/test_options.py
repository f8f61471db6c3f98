"""For every kind: each accepted option changes what is published, or draws a warning."""

import inspect
from contextlib import suppress

import numpy as np
import pytest

import sae_core as sae
from sae_core.report.json_text import as_json
from tests.properties.examples import EXAMPLES, example, outcome, with_tables

pytestmark = pytest.mark.slow

# Other values for each argument, by its name. Switches are turned over without being listed, and a
# value that a kind refuses is as good as a warning.
OTHER_VALUES = {
    "aggregate_to": ["region"],
    "alpha": ["~ urban"],
    "B": [6],
    "backtransformation": ["naive"],
    "benchmark": [["Mean"]],
    "benchmark_level": ["region"],
    "benchmark_type": ["raking"],
    "benchmark_weights": ["hh_size"],
    "boot_type": ["wild", "calibrate"],
    "broad_area": ["urban_region"],
    "by": ["urban"],
    "controls": ["~ assets"],
    "correlation": ["spatial", "bym2", "no"],
    "custom_indicator": [{"Palma2": "functions:palma"}],
    "counted": [False],
    "cutoff": [0.9],
    "cv": [0.2],
    "delta": [3],
    "denominator": ["known"],
    "design": ["urban"],
    "design_weights": ["hh_size"],
    "dispersion": ["robust"],
    "eff_smpsize": ["n"],
    "error_variances": [{"assets": "var_assets_survey"}],
    "errors": ["resampled"],
    "exceeds": [{"Mean": 10000}],
    "exposure": ["hh_size"],
    "family": ["poisson"],
    "fpc": ["psus"],
    "groups": ["urban_region"],
    "indicators": [["Mean"]],
    "interval": [[0.6, 0.7]],
    "k": [0.5],
    "L": [7],
    "lambda_method": ["skewness"],
    "likelihood": ["binomial", "normal"],
    "limits": ["bootstrap"],
    "link": ["village"],
    "method": ["ml", "henderson3"],
    "model": ["S"],
    "mse_type": ["jackknife", "spatialparbootbc"],
    "mult_constant": [0.3],
    "nlme_method": ["ML"],
    "pop_counts": ["hh_size"],
    "pop_subdomains": ["urban"],
    "pop_weights": ["rooms"],
    "population": ["assets"],
    "predictor": ["monte_carlo"],
    "psu": ["district"],
    "rate": [0.5],
    "replicate_centre": ["estimate"],
    "replicate_scales": [0.5],
    "replicate_type": ["BRR"],
    "replicate_weights": ["fay_0*"],
    "rho": [0.3],
    "rule": ["common"],
    "select": ["backward"],
    "selectdom": [["D001"]],
    "size": ["rooms"],
    "smp_subdomains": ["urban"],
    "strata": ["urban_region"],
    "sweight": ["hh_size"],
    "threshold": [9000],
    "totals": [[1.0]],
    "transformation": ["log", "dual"],
    "var_type": ["hajek", "bootstrap"],
    "vardir": ["n"],
    "weight": [0.5],
    "weighting": ["none"],
    "weights": ["hh_size"],
    "weights_type": ["nlme"],
    "x_calib": ["~ urban"],
}
# Rules for a case that these data do not have, and settings that are meant to change no figure.
MAY_DO_NOTHING = {"na_rm", "unmatched_domains", "lonely_psu", "seed", "cpus", "block_rows"}
MAY_DO_NOTHING |= {"tol", "maxit", "max_iter"}
INPUTS = {"combined_data", "cor_matrix", "direct", "domains", "domsize", "meanxpop", "popnsize"}
INPUTS |= {"pop_data", "pop_domains"}
FROM_THE_FLOW = {"var": True}
OTHER_DESIGNS = {
    "weights": "hh_size",
    "strata": None,
    "psu": None,
    "fpc": "psus",
    "var_type": "hajek",
}


def with_more_columns(table):
    if "village" not in table:
        return table
    return table.assign(urban_region=table.region.isin(["R1", "R2"]), psus=100)


def trace(found):
    """Everything in which an option could show."""
    publication = found.publication
    figures = publication.table[publication.table.estimator == publication.estimator]
    return figures.to_csv(float_format="%.10g"), as_json(
        [publication.fit, publication.about, str(found.result.details.get("selection"))]
    )


def options_of(model):
    functions = [getattr(sae, model["kind"]), *[sae.synthetic] * (model["kind"] == "composite")]
    for function in functions:
        for name, parameter in inspect.signature(function).parameters.items():
            if parameter.default is not parameter.empty and name not in MAY_DO_NOTHING | INPUTS:
                current = (FROM_THE_FLOW | model).get(name, parameter.default)
                others = (
                    [not current] if isinstance(parameter.default, bool) else OTHER_VALUES[name]
                )
                yield from ((name, x) for x in others if x != current)


def ignored(values, changes, folder):
    """The changes, each a section, a key and a value, that leave no trace."""
    base, silent = outcome(values, folder), []
    for section, key, value in changes:
        changed = {k: v for k, v in (values[section] | {key: value}).items() if v is not None}
        try:
            found = outcome(values | {section: changed}, folder)
        except sae.SaeError:
            continue
        # Beside a binomial model, this key gives the variances of the direct estimates alone.
        if key == "vardir" and not found.figures.equals(base.figures):
            continue
        if trace(found) == trace(base) and found.warnings <= base.warnings:
            silent.append((key, value))
    return silent


# Several outcomes take the same options as one does, at three times the cost.
SWEPT = [name for name in EXAMPLES if name != "ebp_glmm_several"]


@pytest.mark.parametrize("name", SWEPT)
def test_no_option_is_ignored(name, tmp_path):
    values = with_tables(example(name), with_more_columns, tmp_path)
    model = values["model"]
    assert ignored(values, [("model", *x) for x in options_of(model)], tmp_path) == []


@pytest.mark.parametrize("name", EXAMPLES)
def test_no_option_of_the_precision_is_ignored_while_that_is_off(name, tmp_path):
    values = example(name)
    parameters = inspect.signature(getattr(sae, values["model"]["kind"])).parameters
    values["model"] = {k: v for k, v in values["model"].items() if k not in ("B", "mse_type")}
    values["model"] |= {x: False for x in ("mse", "var") if x in parameters}
    keys = [x for x in ("B", "boot_type", "mse_type") if x in parameters]
    assert ignored(values, [("model", key, OTHER_VALUES[key][0]) for key in keys], tmp_path) == []


@pytest.mark.parametrize("name", SWEPT)
def test_each_part_of_the_design_is_used_or_spoken_of(name, tmp_path):
    """Changing a key must show; a warning or note that goes with it counts too."""
    values = with_tables(
        {"survey": example("direct")["survey"]} | example(name), with_more_columns, tmp_path
    )
    base = outcome(values, tmp_path)
    if any("[survey] is not used" in text for text in base.warnings):
        assert "survey" not in example(name)
        return
    for key, value in OTHER_DESIGNS.items():
        survey = {k: v for k, v in (values["survey"] | {key: value}).items() if v is not None}
        if survey == values["survey"]:
            continue
        with suppress(sae.SaeError):
            found = outcome(values | {"survey": survey}, tmp_path)
            same = found.figures.equals(base.figures) and trace(found) == trace(base)
            assert not same or found.warnings != base.warnings, key


@pytest.mark.parametrize("name", [x for x in EXAMPLES if "survey" in example(x)])
def test_the_models_own_precision_follows_the_design_or_says_that_it_cannot(name, tmp_path):
    values = example(name)
    values["survey"] |= {"psu": "village", "strata": "region"}
    complex_design = outcome(values, tmp_path)
    said = [*complex_design.warnings, *complex_design.result.notes]
    if not any("cannot use" in text and "PSUs" in text for text in said):
        del values["survey"]["psu"], values["survey"]["strata"]
        assert not np.allclose(
            outcome(values, tmp_path).result.mse, complex_design.result.mse, equal_nan=True
        )
