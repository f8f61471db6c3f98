"""Opening an output folder."""

import json
import shutil

import pytest

import sae_core as sae
import sae_flows
from sae_flows.storage.manifest import Change, Manifest
from sae_flows.storage.releases import changes_since_last
from tests.examples import (
    ROOT,
)

STORED = ROOT / "tests" / "flows" / "stored" / "0.2.0"


@pytest.mark.parametrize("folder", sorted(STORED.parent.iterdir()), ids=lambda folder: folder.name)
def test_the_manifests_type_has_the_keys_that_were_released(folder):
    stored = set(json.loads((folder / "manifest.json").read_text(encoding="utf-8")))
    assert Manifest.__required_keys__ <= stored
    assert stored <= Manifest.__required_keys__ | Manifest.__optional_keys__


def test_a_file_of_another_run_is_refused_by_name(tmp_path):
    shutil.copytree(STORED, tmp_path / "out")
    (tmp_path / "out" / "fit.json").write_text("{}")
    with pytest.raises(sae.DataError, match=r"fit\.json is not the file that its run wrote"):
        sae_flows.open_output(tmp_path / "out")


@pytest.mark.parametrize("manifest", ["", "[]", "{}"])
def test_a_foreign_manifest_is_no_finished_run(tmp_path, manifest):
    (tmp_path / "manifest.json").write_text(manifest)
    with pytest.raises(sae.DataError, match="holds no finished run"):
        sae_flows.open_output(tmp_path)


def test_changes_name_the_estimate_that_moved(tmp_path):
    publication = sae_flows.open_output(STORED).publication
    assert changes_since_last(str(tmp_path), publication) is None
    assert changes_since_last(str(STORED), publication) == []
    row = publication.table.iloc[0].copy()
    publication.table.loc[0, "estimate"] = row.estimate + 100
    assert changes_since_last(str(STORED), publication) == [
        Change(
            level=row.level,
            domain=row.domain,
            indicator=row.indicator,
            before=row.estimate,
            after=row.estimate + 100,
        )
    ]
