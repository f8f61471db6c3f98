"""Absolute paths stay out of what is published."""

import re

import pytest

from sae_flows.config.places import absolute_paths_in, without_absolute_paths, without_folders


@pytest.mark.parametrize(
    "folder",
    ["/home/login/", "C:\\Users\\login\\", "D:/login/", "\\\\login\\share\\", "file:///login/"],
)
def test_an_absolute_path_keeps_its_last_part(folder):
    values = {"model": {"combined_data": [{"path": f"{folder}my areas.csv"}]}}
    shown = without_absolute_paths(values)
    path = shown["model"]["combined_data"][0]["path"]
    assert re.fullmatch(r"folder-[0-9a-f]{8}/my areas\.csv", path)
    assert without_absolute_paths(shown) == shown
    warning = f"Others can read {folder}my areas.csv."
    assert without_folders(warning, absolute_paths_in(values)) == "Others can read my areas.csv."


def test_other_values_stay():
    values = {"output": "../out", "path": "s3://bucket/census", "delimiter": "/", "title": "/a/b"}
    assert without_absolute_paths(values) == values
