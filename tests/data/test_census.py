"""A census as blocks, its cells as households, and its totals."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.data.census import (
    DOMAIN,
    SERIAL,
    Needs,
    as_census,
    block_bounds,
    joined,
    label_field,
    routed,
)
from sae_core.data.census_description import households_of
from sae_core.data.totals import cell_totals, parents_of

TABLE = pd.DataFrame(
    {
        "area": list("bacabc"),
        "kind": list("xyxxxy"),
        "income": [1.0, 2, 3, 4, 5, 6],
        "count": [2, 1, 30, 3, 1, 40],
    }
)
NEEDS = Needs(domain=("area",), labels=(("kind",),), numbers=("income", "count"))


def all_rows(census):
    return joined([part.load() for part in census.parts])


def test_rows_come_by_domain_in_their_input_order():
    rows = all_rows(as_census(TABLE, NEEDS, block_rows=20))
    assert rows["income"].tolist() == [2, 4, 1, 5, 3, 6]
    assert rows[SERIAL].tolist() == [0, 1] * 3


def test_only_a_very_large_domain_is_split():
    sizes = np.array([1000, 200_000, 1000, 300_000])
    cuts_within_domains = set(block_bounds(sizes, 100_000)) - {0, *np.cumsum(sizes)}
    assert cuts_within_domains == {302_000, 402_000}


def test_a_pickled_block_holds_its_own_rows_only():
    table = pd.DataFrame({"area": np.arange(10_000) % 10})
    part = as_census(table, Needs(domain=("area",)), block_rows=1000).parts[0]
    assert len(pickle.dumps(part)) < 4 * len(table) / 2
    assert pickle.loads(pickle.dumps(part)).load()[DOMAIN].tolist() == [0] * 1000


def test_a_row_routed_to_minus_one_goes_nowhere():
    pieces = routed({"income": np.arange(4)}, [np.array([1, -1, 0, 1])])
    assert {block: rows["income"].tolist() for block, rows in pieces} == {0: [2], 1: [0, 3]}


@pytest.mark.parametrize("block_rows", [20, 1000])
def test_cells_load_as_the_households_that_they_count(block_rows):
    cells = all_rows(households_of(TABLE, replace(NEEDS, counts="count"), block_rows))
    listed = all_rows(as_census(TABLE.loc[TABLE.index.repeat(TABLE["count"])], NEEDS))
    for field in (DOMAIN, SERIAL, "income"):
        np.testing.assert_array_equal(cells[field], listed[field])


def test_totals_by_cell_are_those_of_a_group_by():
    census = as_census(TABLE, NEEDS, block_rows=20)
    cells = cell_totals(census, [label_field("kind")], weights="count", sums=["income"])
    groups = TABLE.assign(total=TABLE.income * TABLE["count"]).groupby(["area", "kind"])
    assert cells.rows.tolist() == groups.size().tolist()
    assert cells.weight.tolist() == groups["count"].sum().tolist()
    assert cells.sums[:, 0].tolist() == groups.total.sum().tolist()
    with pytest.raises(sae.DataError, match="'a', 'c' lie in more than one 'kind'"):
        parents_of(cells, census, label_field("kind"))
