"""`sae_flows.ebp` and `estimate`: the functions of sae_core, on a cluster."""

import inspect
import re

import pytest

import sae_core as sae
import sae_flows
from sae_flows.dask.calls import ClusterCall
from tests.examples import DATA, LINE, assert_same

CORE = inspect.signature(sae.ebp).parameters
FLOWS = inspect.signature(sae_flows.ebp).parameters
# A census may be files, and then the size of its blocks follows its own.
WIDENED = ("pop_data", "block_rows")


def descriptions(function):
    section = inspect.getdoc(function).partition("Args:")[2].partition("Returns:")[0]
    return dict(re.findall(r"(?m)^    (\w+): (.*)", re.sub(r"\n {8}", " ", section)))


def test_ebp_has_the_cores_parameters_in_order_and_then_the_clusters():
    assert list(FLOWS) == [*CORE, "client", "work_dir"]
    assert [FLOWS[name].kind for name in CORE] == [parameter.kind for parameter in CORE.values()]


def test_ebp_has_the_cores_defaults_and_hints():
    same = [name for name in CORE if name not in WIDENED]
    assert [FLOWS[name] for name in same] == [CORE[name] for name in same]


def test_ebp_describes_its_parameters_as_the_core_does():
    ours, theirs = descriptions(sae_flows.ebp), descriptions(sae.ebp)
    assert {name for name in CORE if ours[name] != theirs[name]} == {*WIDENED, "cpus"}


@pytest.mark.slow
def test_ebp_hands_every_argument_on(client, monkeypatch):
    arguments = {name: object() for name in CORE}
    monkeypatch.setattr(sae, "ebp", dict)
    assert sae_flows.ebp(**arguments, client=client) == arguments


@pytest.mark.slow
@pytest.mark.parametrize(("given", "rows"), [({}, None), ({"block_rows": 500_000}, 500_000)])
def test_blocks_follow_the_censuss_size_unless_it_is_given(client, monkeypatch, given, rows):
    monkeypatch.setattr(sae, "ebp", dict)
    passed = sae_flows.ebp("y ~ x", "census.csv", "d", None, "d", **given, client=client)
    assert passed["pop_data"].block_rows == rows
    assert passed["block_rows"] == CORE["block_rows"].default


def test_a_census_in_memory_is_passed_as_it_is(census):
    assert ClusterCall(client=None, folder="unused").census(census, None) is census


@pytest.mark.slow
def test_estimate_gives_any_functions_numbers_and_leaves_no_record(
    survey, census, client, tmp_path
):
    def arguments(pop_data):
        return "income ~ assets", pop_data, "district", survey, "district", 3, LINE

    result = sae_flows.estimate(
        sae.ell, *arguments(DATA / "census.csv"), client=client, work_dir=tmp_path
    )
    assert_same(result, sae.ell(*arguments(census)))
    assert list(tmp_path.iterdir()) == []


def test_an_editor_lists_the_functions_before_they_are_imported():
    assert set(sae_flows.__all__) <= set(dir(sae_flows))
