"""`sae demo`."""

import tomllib
from pathlib import Path

import pytest

import sae_core as sae
from sae_flows.cli.demo import write_demo
from sae_flows.config.area_names import read_names
from sae_flows.config.guessing import guessed_template
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import load_config


@pytest.mark.slow
def test_the_demos_config_names_the_files_that_it_wrote(tmp_path):
    config = load_config(write_demo(tmp_path, 2000))
    for section in (config.survey, config.census, config.boundaries):
        assert Path(config.resolve(section.path)).exists()


def test_a_users_own_data_folder_is_left_alone(tmp_path):
    (tmp_path / "data").mkdir()
    with pytest.raises(sae.OptionError, match="not the demo's"):
        write_demo(tmp_path, 2000)
    assert [path.name for path in tmp_path.rglob("*")] == ["data"]


@pytest.mark.slow
def test_the_demo_names_its_areas_and_init_finds_those_names(tmp_path):
    config = load_config(write_demo(tmp_path, 2000))
    assert config.report.width_cutoffs == [10, 30]
    districts, regions = read_names(Inputs(config))
    assert len(districts.names_of(districts.labels.texts)) == 20
    assert regions.names_of(["R1"])
    files = {x: config.resolve(getattr(config, x).path) for x in ("survey", "census", "boundaries")}
    guessed = guessed_template(tmp_path, **files)
    assert (guessed.census_domain, guessed.boundaries_domain) == ("district", "district")
    assert tomllib.loads(guessed.text())["report"]["names"] == "district_name"
