"""The compiled indicators on small arrays, against their definitions."""

import numpy as np
import pytest

import sae_core as sae
from sae_core.indicators.catalogue import ADDITIVE_SLOTS, INDICATORS, RANKED, TERMS, select
from sae_core.indicators.evaluation import SortedGroups
from sae_core.indicators.kernels import add_terms, linear_rule, step_rule
from sae_core.indicators.measures import Measures

LINE = 2.5
RNG = np.random.default_rng(0)
Y = RNG.lognormal(1, 0.8, 37)
COUNTS = RNG.integers(1, 5, Y.size)


def gini(y):
    return np.abs(y[:, None] - y).mean() / (2 * y.mean())


def quintile_share(y):
    low, high = np.quantile(y, [0.2, 0.8], method="averaged_inverted_cdf")
    return y[y > high].mean() / y[y <= low].mean()


# A new ranked indicator that is not a quantile needs its definition here.
DEFINITIONS = {
    "Mean": np.mean,
    "Head_Count": lambda y: np.mean(y < LINE),
    "Poverty_Gap": lambda y: np.maximum(1 - y / LINE, 0).mean(),
    "Poverty_Severity": lambda y: np.mean(np.maximum(1 - y / LINE, 0) ** 2),
    "Gini": gini,
    "Quintile_Share": quintile_share,
    "GE0": lambda y: np.log(y.mean()) - np.log(y).mean(),
    "GE1": lambda y: np.mean(y / y.mean() * np.log(y / y.mean())),
    "GE2": lambda y: y.var() / y.mean() ** 2 / 2,
    "Atkinson0.5": lambda y: 1 - np.sqrt(y).mean() ** 2 / y.mean(),
    "Atkinson1": lambda y: 1 - np.exp(np.log(y).mean()) / y.mean(),
    "Atkinson2": lambda y: 1 - 1 / np.mean(1 / y) / y.mean(),
}


def defined(indicator, y, quantile_method):
    if indicator.name in DEFINITIONS:
        return DEFINITIONS[indicator.name](y)
    if indicator.probability:
        return np.quantile(y, indicator.probability, method=quantile_method)
    assert indicator.total, f"Add {indicator.name} to DEFINITIONS."
    (mean,) = (x for x in INDICATORS.values() if x.term is indicator.term and not x.total)
    return y.size * DEFINITIONS[mean.name](y)


@pytest.mark.parametrize("name", INDICATORS)
def test_every_indicator_is_its_definition_and_a_weight_counts_as_copies(name):
    # With all indicators at once, the additive ones come from the kernel too.
    plain = sae.indicator_values(Y, LINE, indicators=list(INDICATORS))
    weighted = sae.indicator_values(Y, LINE, COUNTS, list(INDICATORS))
    copies = np.repeat(Y, COUNTS)
    assert plain[name] == pytest.approx(defined(INDICATORS[name], Y, "linear"), 1e-12)
    assert weighted[name] == pytest.approx(
        defined(INDICATORS[name], copies, "averaged_inverted_cdf"), 1e-12
    )


@pytest.mark.parametrize("weights", [None, COUNTS.astype(float)])
@pytest.mark.parametrize("own_lines", [None, np.linspace(1, 6, Y.size)])
def test_add_terms_adds_each_term_to_its_slot(weights, own_lines):
    y = (Y - 1).astype(np.float32)
    sums = np.ones(ADDITIVE_SLOTS)
    add_terms(y, weights, LINE, own_lines, sums)
    lines = LINE if own_lines is None else own_lines
    counts = np.ones(y.size) if weights is None else weights
    assert sums - 1 == pytest.approx(
        [counts @ term(y.astype(float), lines) for term in TERMS], 1e-12
    )


@pytest.mark.parametrize("size", [1, 2, 10, 37])
@pytest.mark.parametrize("probability", [0.1, 0.3, 0.5, 0.9])
def test_quantile_rules_are_types_2_and_7(size, probability):
    y = np.sort(Y[:size])
    type_2 = np.quantile(y, probability, method="averaged_inverted_cdf")
    assert step_rule(y, None, probability) == pytest.approx(type_2)
    # Tenths do not add up exactly, and must tie all the same.
    assert step_rule(y, np.cumsum(np.full(size, 0.1)), probability) == pytest.approx(type_2)
    assert linear_rule(y, probability) == pytest.approx(np.quantile(y, probability))


def test_edges_are_exact_or_missing():
    equal = sae.indicator_values([0.1] * 7, 1, weights=np.linspace(0.1, 0.9, 7))
    assert equal["Gini"] == 0
    assert equal["Head_Count"] == 1
    assert np.isnan(equal["Quintile_Share"])
    assert np.isnan(sae.indicator_values([-1, 1], 1)["Gini"])
    assert sae.indicator_values([1, 2], 2)["Head_Count"] == 0.5


def test_entropy_leaves_out_incomes_of_zero_and_below():
    found = sae.indicator_values([-1, 0, *Y], LINE, indicators=["GE0"])
    assert found["GE0"] == pytest.approx(DEFINITIONS["GE0"](Y))


@pytest.mark.parametrize("indicators", [select(["Mean", "Total"]), (*select("Total"), *RANKED)])
def test_groups_are_measured_apart_and_an_empty_one_is_missing(indicators):
    groups = np.arange(Y.size) % 2 * 2
    weights = np.where(np.arange(Y.size) == 0, 0.0, COUNTS)
    found = SortedGroups(Y, groups, 3).measure(weights, np.array([LINE]), Measures(indicators))
    assert np.isnan(found[1]).all()
    for group in (0, 2):
        copies = np.repeat(Y, weights.astype(int) * (groups == group))
        expected = [defined(x, copies, "averaged_inverted_cdf") for x in indicators]
        assert found[group] == pytest.approx(expected)
