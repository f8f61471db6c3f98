"""A regional output folder of format 1, as version 0.1.0 wrote it from the regions R1 and R2."""

import shutil

import pytest

import sae_flows
from tests.examples import ROOT

STORED = ROOT / "tests/flows/stored_regional"
PLACES = ["", "regions/R1", "regions/R2"]


def files_in(folder):
    return {x.name: x.read_bytes() for x in folder.iterdir() if x.is_file()}


def test_it_opens_whole():
    nation, *regions = (sae_flows.open_output(STORED / "results" / x).estimates for x in PLACES)
    assert len(nation) == sum(map(len, regions))
    assert nation.domain.nunique() == 20


@pytest.mark.slow
def test_a_new_run_keeps_all_of_it_as_earlier_releases(tmp_path, survey, census, client):
    shutil.copy(STORED / "poverty.toml", tmp_path)
    shutil.copytree(STORED / "results", tmp_path / "out")
    for name, table in {"survey": survey, "census": census}.items():
        table[table.region.isin(["R1", "R2"])].to_csv(tmp_path / f"{name}.csv", index=False)
    sae_flows.run(tmp_path / "poverty.toml", regions=["R1"], client=client)
    for place in PLACES[:2]:
        (release,) = (tmp_path / "out" / place / "releases").iterdir()
        assert files_in(release) == files_in(STORED / "results" / place)
    assert files_in(tmp_path / "out/regions/R2") == files_in(STORED / "results/regions/R2")
