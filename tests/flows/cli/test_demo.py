"""`sae demo`."""

from pathlib import Path

import pytest

import sae_core as sae
from sae_flows.cli.demo import write_demo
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
