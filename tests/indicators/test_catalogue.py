"""What an entry of the catalogue must declare. A new entry is tried here without being listed."""

import numpy as np
import pytest

from sae_core.errors import OptionError
from sae_core.indicators.catalogue import (
    ADDITIVE,
    INDICATORS,
    RANKED,
    STANDARD,
    TERMS,
    TOTALS,
    Entropy,
    facts_for_outcome,
    indicator_of,
    select,
)
from sae_core.indicators.facts import INCOME, SHARE, UNKNOWN
from sae_core.indicators.measures import Measures, fixed_lines

LINE = 8.0
# From debts to five times the line, with 0 and the line itself among them.
INCOMES = np.arange(-8 * 1024, 40 * 1024) / 1024


def name_of(indicator):
    return indicator.name


def test_names_are_distinct_and_each_term_has_one_slot():
    assert all(INDICATORS[x.name] is x for x in (*ADDITIVE, *RANKED, *TOTALS))
    assert len(set(TERMS)) == len(ADDITIVE)
    assert all(x.term in TERMS and x.total for x in TOTALS)


def test_the_default_is_emdis_ten():
    assert select(None) == STANDARD
    assert len(STANDARD) == 10


@pytest.mark.parametrize("indicator", [*ADDITIVE, *TOTALS], ids=name_of)
def test_a_term_reads_the_line_only_if_its_facts_say_so(indicator):
    reads_line = (indicator.term(INCOMES, LINE) != indicator.term(INCOMES, 2 * LINE)).any()
    assert reads_line == indicator.facts.needs_line


@pytest.mark.parametrize("indicator", ADDITIVE, ids=name_of)
def test_a_term_is_finite_and_within_its_bounds(indicator):
    values = indicator.term(INCOMES, LINE)
    lowest, highest = indicator.term_bounds
    assert np.isfinite(values).all()
    assert lowest <= values.min() <= values.max() <= highest


@pytest.mark.parametrize("indicator", ADDITIVE, ids=name_of)
def test_the_range_that_cuts_limits_holds_every_positive_incomes_term(indicator):
    values = indicator.term(INCOMES[INCOMES > 0], LINE)
    lowest, highest = indicator.facts.bounds
    assert lowest <= values.min() <= values.max() <= highest


@pytest.mark.parametrize("indicator", ADDITIVE, ids=name_of)
def test_a_term_declares_every_jump(indicator):
    y = INCOMES
    steps = np.abs(np.diff(indicator.term(y, LINE)))
    is_jump = steps[1:-1] > 1e-4 + 10 * np.maximum(steps[:-2], steps[2:])
    assert list(y[1:-2][is_jump] / LINE) == pytest.approx(sorted(indicator.jumps), abs=1e-3)


def test_an_index_takes_any_parameter():
    assert select("ge0.5")[0].entropy == Entropy(is_atkinson=False, parameter=0.5)
    assert select("Atkinson1.50")[0].name == "Atkinson1.5"
    with pytest.raises(OptionError, match="Atkinson-1"):
        select("Atkinson-1")


def test_a_column_is_traced_to_its_indicator():
    assert indicator_of("Head_Count@5000_bench") is INDICATORS["Head_Count"]
    assert indicator_of("my own") is None


@pytest.mark.parametrize(
    ("outcome", "facts"), [([0, 1, 1], SHARE), ([0, 2, 7], UNKNOWN), ([10.5, 900, 40], INCOME)]
)
def test_what_a_mean_is_depends_on_the_outcome(outcome, facts):
    assert facts_for_outcome(["Mean"], np.array(outcome, dtype=float)) == {"Mean": facts}


def test_only_indicators_that_need_a_line_get_a_column_for_each():
    measures = Measures(select(["Gini", "Head_Count", "Mean"]), fixed_lines([5, 7.5])[1])
    assert measures.names == ["Gini", "Head_Count@5", "Head_Count@7.5", "Mean"]
    assert len({column.slot for column in measures.columns}) == 4
