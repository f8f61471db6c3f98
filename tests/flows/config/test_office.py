"""The keys of [report] that say who publishes, and in which words."""

import base64
import hashlib
import json

import pandas as pd
import pytest

import sae_core as sae
import sae_flows
from sae_flows.config.loading import configured
from sae_flows.config.office import presentation_of
from sae_flows.studies.data_check import check_config
from tests.examples import DATA, run_here, write_config

PNG = base64.b64decode(
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="
)
SVG = b'<?xml version="1.0"?>\n<!-- a -->\n<svg width="1" xmlns="http://www.w3.org/2000/svg"/>'


def direct_config(folder, **report):
    """Of two districts, which runs in a moment."""
    pd.DataFrame({"district": list("AAABBB"), "gasto": [90, 160, 200, 300, 400, 500]}).to_csv(
        folder / "survey.csv", index=False
    )
    return write_config(
        folder,
        survey={"path": "survey.csv", "weights": "gasto"},
        census=None,
        model={"kind": "direct", "y": "gasto", "fixed": None, "indicators": ["Mean"]},
        report=report,
    )


@pytest.mark.parametrize(
    ("content", "kind"), [(PNG, "png"), (b"\xff\xd8\xff\xe0\x00\x10JFIF", "jpeg"), (SVG, "svg+xml")]
)
def test_a_logo_is_told_by_its_content(content, kind, tmp_path):
    (tmp_path / "logo.gif").write_bytes(content)
    url = presentation_of(configured(direct_config(tmp_path, logo="logo.gif"))).logo
    assert url == f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


@pytest.mark.parametrize(
    ("report", "content", "message"),
    [
        ({"logo": "file"}, b"<html><svg xmlns='x'/></html>", "no PNG, JPEG or SVG"),
        ({"logo": "file"}, PNG + bytes(1_000_000), "over 1 MB"),
        ({"logo": "absent.png"}, b"", "absent.png cannot be read"),
        ({"language": "Spanish"}, b"", "a code such as"),
        ({"language": "sw"}, b"", "sae catalogue sw"),
        ({"catalogue": "file"}, 'msgid "año"'.encode("latin-1"), "not UTF-8"),
        ({"catalogue": "file", "language": "es"}, b"", "file is empty"),
        ({"catalogue": "file"}, b'msgid "Yes"\nmsgstr "Ndiyo"', "needs language too"),
        ({"outcomes": {"gastos": "gasto"}}, b"", "Did you mean 'gasto'"),
        ({"outcomes": {"Headcount": "Pobreza"}}, b"", "Did you mean 'Head_Count'"),
        ({"outcomes": {"gasto": " "}}, b"", "are empty"),
        ({"levels": {"distrct": "distrito"}}, b"", "Did you mean 'district'"),
        ({"levels": {"district": ""}}, b"", "is empty"),
        ({"width_cutoffs": [0.1, 0.2]}, b"", "Write [10, 20]"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_check_names_a_wrong_key(report, content, message, tmp_path):
    (tmp_path / "file").write_bytes(content)
    (problem,) = check_config(direct_config(tmp_path, **report)).problems
    assert message in problem


def test_the_office_is_stored_and_changes_neither_the_tables_nor_the_runs_key(tmp_path):
    plain = run_here(direct_config(tmp_path)).manifest
    (tmp_path / "logo.png").write_bytes(PNG)
    words = {"gasto": "spending per head"}
    config = direct_config(tmp_path, office="INEI", logo="logo.png", currency="S/", outcomes=words)
    run_here(config)
    opened = sae_flows.open_output(tmp_path / "out")
    assert opened.publication.presentation.office == "INEI"
    assert opened.publication.shown_title("Mean") == "Mean spending per head"
    spanish = run_here(direct_config(tmp_path, language="es-pe"))
    assert spanish.publication.language.code == "es_PE"
    for manifest in (opened.manifest, spanish.manifest):
        assert manifest["key"] == plain["key"]
        for name in ("estimates.csv", "estimates.parquet"):
            assert manifest["files"][name] == plain["files"][name]


@pytest.mark.parametrize(
    "logo",
    ["https://example.org/logo.png", 'data:image/png;base64,"><b>', "data:text/html;base64,"],
)
def test_a_folder_whose_logo_is_no_image_is_refused(logo, tmp_path):
    manifest = run_here(direct_config(tmp_path)).manifest
    stored = tmp_path / "out" / "report.json"
    report = json.loads(stored.read_text(encoding="utf-8"))
    report["presentation"]["logo"] = logo
    stored.write_text(json.dumps(report), encoding="utf-8")
    manifest["files"]["report.json"] = hashlib.sha256(stored.read_bytes()).hexdigest()
    (tmp_path / "out" / "manifest.json").write_text(json.dumps(manifest), encoding="utf-8")
    with pytest.raises(sae.DataError, match="logo"):
        sae_flows.open_output(tmp_path / "out")


@pytest.mark.parametrize("response", ["jobless", "Head_Count"])
@pytest.mark.parametrize(
    ("kind", "title"), [("fh", "Hardship"), ("regression_synthetic", "Hardship (Estimate)")]
)
def test_an_area_models_response_takes_the_offices_word(kind, title, response, tmp_path):
    areas = pd.read_csv(DATA / "areas.csv").rename(columns={"mean": response})
    areas.to_csv(tmp_path / "areas.csv", index=False)
    model = {"kind": kind, "fixed": f"{response} ~ assets", "threshold": None}
    model |= {"combined_data": "areas.csv", "vardir": "var_mean", "domains": "district"}
    report = {"outcomes": {response: "hardship"}}
    config = write_config(tmp_path, survey=None, census=None, model=model, report=report)
    publication = run_here(config).publication
    assert publication.shown_title(publication.headline) == title
