"""For every kind: the order of rows, labels, the income's unit and the weights' scale do not matter.

Random draws go by label and by row, so a figure that depends on the seed may move as far as another
seed moves it. All others must stay as they are.
"""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sae_core.indicators.catalogue import indicator_of
from sae_core.registry import ESTIMATORS
from tests.properties.examples import CONFIGS, EXAMPLES, example, outcome, with_tables

pytestmark = pytest.mark.slow

LABELS = ("district", "neighbour", "region", "village", "education")
# Columns of the example data that are in the income's unit, by its power.
IN_MONEY = {"income": 1, "mean": 1, "var_mean": 2}
few = settings(max_examples=2)


def test_every_kind_has_an_example():
    assert {CONFIGS[name]["model"]["kind"] for name in EXAMPLES} == set(ESTIMATORS)


@pytest.fixture(scope="module", params=EXAMPLES)
def case(request, tmp_path_factory):
    """An example, its outcome, and how far other seeds move each of its figures."""
    values, folder = example(request.param), tmp_path_factory.mktemp("case")
    base = outcome(values, folder)
    others = [outcome(values | {"seed": seed}, folder).figures for seed in (1, 2)]
    return values, base, sum(distance(x, base.figures) for x in others) / 2


def distance(ours, theirs):
    """By level, indicator and estimator: the typical change, relative to the typical size."""
    assert ours.index.equals(theirs.index)
    assert ours.isna().equals(theirs.isna())
    by = ["level", "indicator", "estimator"]
    return ((ours - theirs).abs().groupby(by).mean() / theirs.abs().groupby(by).mean()).fillna(0)


def assert_within(found, noise, tolerance=1e-5):
    far = found > 4 * noise + tolerance
    assert not far.any(axis=None), found[far.any(axis=1)]


@few
@given(seed=st.integers(1, 999))
def test_the_order_of_rows_does_not_matter(case, tmp_path, seed):
    values, base, noise = case
    shuffled = with_tables(values, lambda table: table.sample(frac=1, random_state=seed), tmp_path)
    assert_within(distance(outcome(shuffled, tmp_path).figures, base.figures), noise)


def test_labels_do_not_matter(case, tmp_path):
    values, base, noise = case

    def backwards(table):
        return table.assign(**{x: "_" + table[x].str[::-1] for x in LABELS if x in table})

    def restored(label):
        return " / ".join(x[:0:-1] if x.startswith("_") else x for x in label.split(" / "))

    found = outcome(with_tables(values, backwards, tmp_path), tmp_path).figures
    assert_within(
        distance(found.rename(restored, level="domain").sort_index(), base.figures), noise
    )


def with_amounts_in(unit, step):
    """A step that derives outcomes by comparing the income with amounts."""
    derived = step["derive"].items()
    return {"derive": {k: re.sub("(income [<>] [0-9.]+)", rf"\1 * {unit}", x) for k, x in derived}}


@few
@given(unit=st.sampled_from([1e-3, 1e4]))
def test_the_incomes_unit_changes_only_the_unit(case, tmp_path, unit):
    values, base, noise = case

    def converted(table):
        return table.assign(
            **{x: table[x] * unit**power for x, power in IN_MONEY.items() if x in table}
        )

    values = with_tables(values, converted, tmp_path)
    for section, key in (("model", "threshold"), ("benchmark", "targets")):
        if isinstance(amount := values.get(section, {}).get(key), int | float | list):
            values[section][key] = (np.array(amount, dtype=float) * unit).tolist()
    if steps := values.get("survey", {}).get("prepare"):
        values["survey"]["prepare"] = [with_amounts_in(unit, step) for step in steps]
    found = outcome(values, tmp_path)
    names = dict(
        zip(
            found.publication.table.indicator.unique(),
            base.publication.table.indicator.unique(),
            strict=True,
        )
    )
    figures = found.figures.rename(names, level="indicator").sort_index()
    is_table_of_incomes = str(values["model"].get("fixed")).startswith("mean ~")
    in_money = [
        is_table_of_incomes or base.result.facts_of(x).unit == "income"
        for x in figures.index.get_level_values("indicator")
    ]
    figures /= np.where(in_money, unit, 1)[:, None] ** [1, 2]
    # No draw depends on the unit, but the search for λ and single precision leave a trace.
    assert_within(distance(figures, base.figures), 0 * noise, tolerance=1e-3)


@few
@given(scale=st.sampled_from([1 / 200, 1e6]))
def test_the_weights_scale_changes_only_direct_totals_or_is_warned_of(case, tmp_path, scale):
    values, base, noise = case

    def rescaled(table):
        return table.assign(weight=table.weight * scale) if "weight" in table else table

    found = outcome(with_tables(values, rescaled, tmp_path), tmp_path)
    if any("the weights add up to" in text for text in found.warnings - base.warnings):
        return
    moved = distance(found.figures, base.figures)
    is_total = [
        estimator == "direct" and getattr(indicator_of(name), "total", False)
        for _, name, estimator in moved.index
    ]
    assert_within(moved.mask(pd.Series(is_total, moved.index), 0, axis=0), 0 * noise)
