"""Reading a config, and changing it."""

import os

import pytest

import sae_core as sae
from sae_flows.config.loading import config_of, configured, load_config, with_changes
from tests.examples import (
    write_config,
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_editors_file_is_read(tmp_path, encoding, newline):
    file = tmp_path / "run.toml"
    file.write_bytes(newline.join(['name = "Côte"', "[model]", "B = 5"]).encode(encoding))
    config = load_config(file)
    assert (config.name, config.model, config.folder) == ("Côte", {"B": 5}, tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b'name = "C\xf4te"', "is not UTF-8"), (b"name = poverty", "Text needs quotes")],
)
def test_an_unreadable_file_is_refused_with_advice(tmp_path, content, message):
    (tmp_path / "run.toml").write_bytes(content)
    with pytest.raises(sae.OptionError, match=message):
        load_config(tmp_path / "run.toml")


def test_each_wrong_key_gets_one_line(tmp_path):
    values = {"seed": "1", "survey": {"path": "s.csv", "domain": 3, "weight": "w"}}
    with pytest.raises(sae.OptionError) as refusal:
        config_of(values, tmp_path, "run.toml")
    assert str(refusal.value).splitlines() == [
        "run.toml: seed: the value should be a valid integer.",
        "run.toml: [survey] domain: the value should be a valid string.",
        "run.toml: [survey] unknown key 'weight'. Did you mean 'weights'?",
        "run.toml: the key 'model' is missing.",
    ]


def test_a_change_keeps_a_sections_other_keys_and_is_checked(tmp_path):
    config = config_of({"model": {"B": 5, "mse": True}}, tmp_path, "run.toml")
    changed = with_changes(config, {"model": {"B": 9}, "seed": 1})
    assert (changed.model, changed.seed, changed.folder) == ({"B": 9, "mse": True}, 1, tmp_path)
    assert config.model["B"] == 5
    with pytest.raises(sae.OptionError, match=r"\[cluster\] workers"):
        with_changes(config, {"cluster": {"workers": 0}})


def test_a_callers_output_is_relative_to_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    config = configured(write_config(tmp_path), output="results", workers=3)
    assert (config.output_path, config.cluster.workers) == (
        (tmp_path / "here/results").as_posix(),
        3,
    )


def test_the_configs_scheduler_goes_before_the_environments(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", "tcp://environment")
    assert configured(write_config(tmp_path)).cluster.address == "tcp://environment"
    own = write_config(tmp_path, cluster={"address": "tcp://config"})
    assert configured(own).cluster.address == "tcp://config"


def test_the_cache_may_not_be_the_output(tmp_path):
    with pytest.raises(sae.OptionError, match="work_dir is confidential"):
        configured(write_config(tmp_path, work_dir="out"))


@pytest.mark.skipif(os.name == "nt", reason="Links need a privilege there.")
def test_paths_are_relative_to_a_config_maps_mount_and_not_its_dated_folder(tmp_path):
    (tmp_path / "..2026_01").mkdir()
    write_config(tmp_path / "..2026_01")
    (tmp_path / "..data").symlink_to("..2026_01")
    (tmp_path / "run.toml").symlink_to("..data/run.toml")
    assert load_config(tmp_path / "run.toml").folder == tmp_path
