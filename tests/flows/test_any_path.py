"""Inputs, outputs and caches in folders of any name; and names that some systems confuse."""

import os
import shutil

import pytest

import sae_core as sae
import sae_flows
from sae_flows.config.guessing import guessed_template
from sae_flows.regions import folder_names
from sae_flows.storage import filesystem
from tests.examples import DATA, assert_same, command, run_here, write_config

AWKWARD = "Pobreza [2024] 100% #1! {Бедность} ~$ 貧困"


@pytest.mark.slow
def test_a_run_in_awkward_folders_gives_the_same_figures(tmp_path, client, census):
    (folder := tmp_path / AWKWARD / "[a]").mkdir(parents=True)
    shutil.copy(DATA / "survey.csv", folder / f"{AWKWARD}.csv")
    census[:9000].to_parquet(folder / "part-1.parquet")
    census[9000:].to_parquet(folder / "part-2.parquet")
    sections = {"survey": {"path": f"{AWKWARD}.csv"}, "census": {"path": "part-[12].parquet"}}
    config = write_config(folder, output=AWKWARD, work_dir=f"../{AWKWARD}", **sections)
    sae_flows.run(config, client=client)
    sae_flows.redraw(folder / AWKWARD)
    assert_same(
        sae_flows.open_output(folder / AWKWARD).estimates,
        run_here(write_config(tmp_path)).estimates,
    )


@pytest.mark.parametrize("scheme", ["", "memory://"])
@pytest.mark.parametrize("pattern", ["s*.csv", "**/s?.csv", "s[12].csv"])
def test_a_glob_works_below_a_folder_with_brackets(tmp_path, scheme, pattern):
    top = f"memory://{tmp_path.name}" if scheme else tmp_path.as_posix()
    for name in ("Poverty [2024]/s1.csv", "Poverty [2024]/s2.csv", "Poverty 2/s3.csv"):
        with filesystem.writer(f"{top}/{name}") as stream:
            stream.write(f"d,y\na,{name[-5]}\n".encode())
    assert sae.read_table(f"{top}/Poverty [2024]/{pattern}").y.tolist() == [1, 2]


@pytest.mark.slow
def test_the_demo_s_data_can_be_written_anywhere(tmp_path):
    sae.synthetic_country(sizes=[50, 80, 60]).write(tmp_path / AWKWARD)
    assert len(sae.read_boundaries(tmp_path / AWKWARD / "districts.gpkg")) == 3


def test_regions_folders_stay_apart_on_any_system():
    regions = ["North", "NORTH", "con", "Com1", "South", "a.", "a ", "Ségou", "Sègou", "east"]
    names = folder_names(regions, existing=["EAST"])
    assert len({name.lower() for name in [*names, "EAST"]}) == len(regions) + 1
    assert [name for name in names if name in regions] == ["South"]
    assert folder_names(regions, existing=[*names, "EAST"]) == names
    # Those that an earlier version made on Linux are still found.
    assert folder_names(regions[:3], existing=regions[:3]) == regions[:3]


def test_init_names_a_file_on_another_drive_in_full(tmp_path, monkeypatch):
    def across_drives(*_):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    survey = DATA / "survey.csv"
    monkeypatch.setattr(os.path, "relpath", across_drives)
    assert (
        guessed_template(tmp_path, survey=str(survey), census=None, boundaries=None).survey
        == survey.as_posix()
    )


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["cp1252", "cp437"])
def test_output_in_any_code_page(tmp_path, encoding):
    model = {"kind": "direct", "y": "income", "fixed": None, "indicators": ["Mean"]}
    config = write_config(tmp_path, name="λ ≥ Бедность", census=None, model=model)
    done = command(
        "run",
        config,
        "--no-tracking",
        env=os.environ | {"PYTHONIOENCODING": encoding},
        encoding=encoding,
    )
    assert done.returncode == 0, done.stderr
    assert "lambda" in done.stdout
    assert "\\u0411" in done.stdout
