"""How a summary prints, and its small tables."""

import numpy as np
import pytest
from scipy import stats

from sae_core.summary import Summary, normality_table, size_table


def test_sections_print_as_text_and_as_escaped_html():
    summary = Summary("Run", {"Fit": {"line": 1234567.8, "a<b": 0.5}, "Notes": "One."})
    assert repr(summary) == "Run\n===\n\nFit\n  line  1,234,568\n  a<b   0.5\n\nNotes\n  One."
    assert "<th>a&lt;b</th>" in summary._repr_html_()


def test_sizes_have_their_quartiles_and_mean():
    assert list(size_table({"survey": [1, 2, 3, 4, 10]}).loc["survey"]) == [1, 2, 3, 4, 4, 10]


def test_normality_matches_scipy_and_is_missing_where_it_cannot_be_told():
    values = np.random.default_rng(1).exponential(size=50)
    table = normality_table({"skewed": values, "few": values[:3], "flat": np.ones(9)})
    expected = [stats.skew(values), stats.kurtosis(values, fisher=False), *stats.shapiro(values)]
    assert list(table.loc["skewed"]) == pytest.approx(expected)
    assert list(table.loc["few"].isna()) == [False, False, True, True]
    assert table.loc["flat"].isna().all()
