"""No published file shows a household's value or an absolute path."""

import hashlib
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import sae_core as sae
import sae_flows
from sae_core.report.json_text import as_json
from sae_core.report.settings import Settings
from sae_flows.config.loading import configured
from sae_flows.monitoring.summaries import summary_of
from sae_flows.regions import _finished
from tests.examples import DATA, run_here, write_config
from tests.flows.markers import HAMLET, LONELY, LOWEST, ONLY, markers_in, planted, text_of
from tests.properties.examples import CONFIGS, EXAMPLES, example, outcome, with_tables

STORED = Path(__file__).parent / "stored" / "0.2.0"
# These refuse a census area of one household.
WITHOUT_HAMLET = ("ebp_functions", "reallocate_weights", "two_fold")
FROM_MICRODATA = [name for name in EXAMPLES if "survey" in CONFIGS[name]]
VARIANTS = [
    ("ebp", {"transformation": "log.shift", "interval": [1 - LOWEST, 414.0]}),
    ("m_quantile", {"transformation": "log.shift"}),
    ("broad_area_ratio", {"broad_area": "district"}),
    ("composite", {"rule": "ssd", "delta": 0.01}),
]


def marked_outcome(name, model, folder):
    def change(table):
        return table if name in WITHOUT_HAMLET and "income" not in table else planted(table)

    values = with_tables(example(name), change, folder)
    values["model"] |= model
    return outcome(values, folder, Settings())


@pytest.mark.slow
@pytest.mark.parametrize(("name", "model"), [*((x, {}) for x in FROM_MICRODATA), *VARIANTS])
def test_no_estimator_publishes_a_marker(name, model, tmp_path):
    found = marked_outcome(name, model, tmp_path)
    publication = found.publication
    texts = [publication.table.to_csv(), as_json(publication.fit), as_json(publication.stored())]
    assert not markers_in(" ".join([*texts, *found.warnings]))
    assert publication.fit.get("alpha_bound") is None


@pytest.mark.slow
def test_the_result_keeps_what_the_publication_withholds(tmp_path):
    found = marked_outcome("ebp", {"transformation": "log.shift"}, tmp_path)
    assert found.publication.fit["lambda"] is None
    assert found.result.to_dict()["lambda"] > -LOWEST
    assert "profile" not in [finding["kind"] for finding in found.publication.findings]
    found = marked_outcome("ebp", {}, tmp_path)
    assert found.publication.fit["shift"] is None
    assert found.result.to_dict()["shift"] == 1 - LOWEST
    # A model that keeps no surveyed income has a figure for every area.
    rows = found.publication.own_rows.query("indicator == 'Mean'")
    assert rows.loc[rows["domain"].isin([LONELY, HAMLET]), "estimate"].notna().all()


def test_a_shift_that_the_incomes_did_not_hold_is_published(tmp_path):
    values = example("ebp")
    values["model"] |= {"transformation": "log.shift", "mse": False}
    del values["model"]["B"]
    found = outcome(values, tmp_path, Settings())
    assert found.publication.fit["lambda"] == found.result.to_dict()["lambda"]


@pytest.mark.slow
def test_no_file_shows_a_marker_or_a_folder(tmp_path):
    tables = {name: planted(pd.read_csv(DATA / f"{name}.csv")) for name in ("survey", "census")}
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    shapes = sae.synthetic_country(sizes=[20] * 3).boundaries()
    shapes.assign(district=[LONELY, HAMLET, "D003"]).to_file(tmp_path / "map.gpkg")
    sections = {name: {"path": tmp_path / f"{name}.csv"} for name in tables}
    sections |= {
        "output": tmp_path / "out",
        "work_dir": tmp_path / "work",
        "boundaries": {"path": tmp_path / "map.gpkg", "domain": "district"},
        "model": {"threshold": None},
    }
    release = run_here(write_config(tmp_path, **sections))
    assert not markers_in(summary_of(release))
    for name in [*release.manifest["files"], "manifest.json"]:
        text = text_of(tmp_path / "out" / name)
        assert not markers_in(text), name
        assert tmp_path.parent.name not in text, name


def direct_config(folder, incomes, **sections):
    pd.DataFrame({"district": "A", "income": incomes}).to_csv(folder / "survey.csv", index=False)
    model = {"kind": "direct", "y": "income", "fixed": None, "threshold": None}
    survey = {"path": folder / "survey.csv", "weights": "income"}
    return write_config(folder, survey=survey, census=None, model=model, **sections)


def test_a_line_from_a_few_rows_is_withheld(tmp_path):
    release = run_here(direct_config(tmp_path, [10.5, 20.5, ONLY]))
    assert release.publication.fit["threshold"] is None
    for name in release.manifest["files"]:
        assert not markers_in(text_of(tmp_path / "out" / name)), name


def test_changes_do_not_repeat_what_the_last_run_showed(tmp_path):
    run_here(direct_config(tmp_path, [ONLY, ONLY], report={"min_sample": 1}))
    release = run_here(direct_config(tmp_path, [10.5, 20.5, 30.5]))
    assert release.manifest["changes"] == []


def as_an_earlier_release_left_it(folder, **contents):
    manifest = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
    manifest |= contents
    for name in manifest["files"]:
        manifest["files"][name] = hashlib.sha256((folder / name).read_bytes()).hexdigest()
    (folder / "manifest.json").write_text(json.dumps(manifest), encoding="utf-8")


@pytest.mark.slow
def test_an_earlier_folder_opens_whole_and_is_drawn_again_without_its_leaks(tmp_path):
    folder = Path(shutil.copytree(STORED, tmp_path / "out"))
    for name, before in (("fit.json", '"shift": 0.0'), ("report.json", '"shift",\n    0.0')):
        text = (folder / name).read_text(encoding="utf-8")
        assert before in text
        text = text.replace(before, before.replace("0.0", str(1 - LOWEST)))
        (folder / name).write_text(text, encoding="utf-8")
    table = pd.read_parquet(folder / "estimates.parquet")
    table.loc[table.query("estimator == 'direct'").index[0], ["estimate", "n_sample"]] = ONLY, 1
    table.to_parquet(folder / "estimates.parquet")
    config = {"model": {"combined_data": r"C:\Users\login\areas.csv"}}
    as_an_earlier_release_left_it(folder, config=config)

    pd.testing.assert_frame_equal(sae_flows.open_output(folder).estimates, table)
    release = sae_flows.redraw(folder)
    assert release.estimates["estimate"].isna().sum() == table["estimate"].isna().sum() + 1
    for name in [*release.manifest["files"], "manifest.json"]:
        text = text_of(folder / name)
        assert not markers_in(text), name
        assert "login" not in text, name
    sae_flows.redraw(folder)
    (earlier,) = (folder / "releases").iterdir()
    pd.testing.assert_frame_equal(sae_flows.open_output(earlier).estimates, table)


def test_a_region_stored_with_absolute_paths_is_still_accepted(tmp_path):
    path = direct_config(tmp_path, [10.5, 20.5, 30.5])
    run_here(path)
    config, stale = configured(path), str(tmp_path / "FAILED.txt")
    assert _finished(config, stale)
    stored = config.model_dump(mode="json", exclude_none=True)
    as_an_earlier_release_left_it(tmp_path / "out", config=stored)
    assert _finished(config, stale)
    stored["survey"]["path"] = "/last/year/survey.csv"
    as_an_earlier_release_left_it(tmp_path / "out", config=stored)
    with pytest.raises(sae.OptionError, match="other settings"):
        _finished(config, stale)
