"""`sae report` in another language, with another config or into another folder; and `sae catalogue`."""

import shutil

import pytest
from typer.testing import CliRunner

import sae_core as sae
import sae_flows
from sae_core.languages import Language
from sae_flows.cli import app
from sae_flows.monitoring.summaries import summary_of
from tests.examples import ROOT, run_here, warned, write_config
from tests.flows.config.test_office import direct_config

REGIONAL = ROOT / "tests/flows/stored_regional/results"
PLACES = ["", "regions/R1", "regions/R2"]
TABLES = ["estimates.csv", "estimates.parquet"]
CATALOGUE = 'msgid "Mean income"\nmsgstr "Wastani wa mapato"\n'


def contents(folder):
    return {x: x.read_bytes() for x in folder.rglob("*") if x.is_file()}


def sae_command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def test_another_folder_gets_the_language_and_the_first_stays_as_it_is(tmp_path):
    first = run_here(direct_config(tmp_path, office="INEI")).manifest
    before = contents(tmp_path / "out")
    for _ in range(2):
        sae_command("report", tmp_path / "out", "--language", "ES", "--to", tmp_path / "es")
    assert contents(tmp_path / "out") == before
    spanish = sae_flows.open_output(tmp_path / "es")
    assert (
        spanish.publication.language.code
        == spanish.manifest["config"]["report"]["language"]
        == "es"
    )
    assert spanish.publication.presentation.office == "INEI"
    assert [spanish.manifest["files"][x] for x in TABLES] == [first["files"][x] for x in TABLES]
    assert not (tmp_path / "es" / "releases").exists()
    assert sae_flows.redraw(tmp_path / "es").publication.language.code == "es"


def test_another_runs_outputs_in_that_folder_are_kept(tmp_path):
    run_here(direct_config(tmp_path))
    shutil.copytree(ROOT / "tests/flows/stored/0.2.0", tmp_path / "other")
    theirs = sae_flows.open_output(tmp_path / "other").estimates
    sae_flows.redraw(tmp_path / "out", to=tmp_path / "other")
    (kept,) = (tmp_path / "other" / "releases").iterdir()
    assert sae_flows.open_output(kept).estimates.equals(theirs)


def test_an_unknown_language_is_refused_before_a_folder_is_made(tmp_path):
    with pytest.raises(sae.OptionError, match="sae catalogue sw"):
        sae_flows.redraw(REGIONAL, language="sw", to=tmp_path / "sw")
    assert not list(tmp_path.iterdir())


def test_what_stays_in_english_is_counted_and_a_catalogue_serves_its_own_language(tmp_path):
    (tmp_path / "sw.po").write_text(CATALOGUE, encoding="utf-8")
    release = run_here(direct_config(tmp_path, language="sw", catalogue="sw.po"))
    said = f"{len(release.publication.language.untranslated)} texts stayed in English"
    assert said in summary_of(release)
    (tmp_path / "sw.po").unlink()
    assert said in sae_command("report", tmp_path / "out")
    kenyan = sae_flows.redraw(tmp_path / "out", language="sw_KE").publication
    assert kenyan.shown_title("Mean") == "Wastani wa mapato"
    assert "English" not in sae_command("report", tmp_path / "out", "--language", "en")
    assert sae_flows.open_output(tmp_path / "out").publication.shown_title("Mean") == "Mean income"


@pytest.mark.slow
@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_an_earlier_releases_folder_is_drawn_in_another_language(release, tmp_path):
    drawn = sae_flows.redraw(ROOT / "tests/flows/stored" / release, language="pt", to=tmp_path)
    assert "estimates.gpkg" in drawn.manifest["files"]
    assert sae_flows.open_output(tmp_path).publication.language.code == "pt"


@pytest.mark.slow
def test_a_config_presents_an_earlier_regional_folder_anew(census, tmp_path):
    shutil.copytree(REGIONAL, tmp_path / "out")
    census["nombre"] = "Villa " + census["district"]
    first = census["district"].min()
    report = {"title": "Pobreza", "language": "fr", "names": "nombre", "min_households": 10**6}
    config = write_config(tmp_path, name="p", census={"path": "census.csv"}, report=report)
    census[census["district"] != first].to_csv(tmp_path / "census.csv", index=False)
    said = sae_command("report", tmp_path / "out", "--config", config)
    assert f"no name in 'nombre' for 1 area of 'district': '{first}'" in said

    census.to_csv(tmp_path / "census.csv", index=False)
    sae_flows.redraw(tmp_path / "out", config=config, language="es")
    for place, title in zip(PLACES, ["Pobreza", "p: R1", "p: R2"], strict=True):
        release = sae_flows.open_output(tmp_path / "out" / place)
        publication = release.publication
        assert (publication.settings.title, publication.language.code) == (title, "es")
        expected = {code: f"Villa {code}" for code in release.estimates["domain"]}
        assert publication.presentation.names == {"district": expected}
        assert not warned(release, "no name")
        assert publication.settings.min_households is None


def test_a_catalogue_is_written_once_and_can_be_named_as_it_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert 'catalogue = "sw_KE.po"' in sae_command("catalogue", "sw-ke")
    text = (tmp_path / "sw_KE.po").read_text(encoding="utf-8")
    assert Language.of("sw_KE", text).text("Mean income") == "Mean income"
    (tmp_path / "sw_KE.po").write_text(CATALOGUE, encoding="utf-8")
    with pytest.raises(sae.OptionError, match="exists"):
        sae_command("catalogue", "sw_KE")
    assert (tmp_path / "sw_KE.po").read_text(encoding="utf-8") == CATALOGUE
