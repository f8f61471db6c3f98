"""Regions run apart, fail apart, and are merged."""

import shutil

import pandas as pd
import pytest

import sae_core as sae
import sae_flows
from tests.examples import (
    LINE,
    ROOT,
    assert_same,
    ebp,
    model_rows,
    write_config,
)


@pytest.mark.slow
def test_one_regions_failure_stops_no_other_and_only_it_is_redone(survey, census, client, tmp_path):
    shutil.copy(ROOT / "configs" / "regions.toml", config := tmp_path / "run.toml")
    config.write_text(config.read_text().replace("../tests/reference/synthetic/data/", ""))
    survey.to_csv(tmp_path / "survey.csv", index=False)
    bad = census.assign(assets=census.assets.astype(object).mask(census.district == "D025", "?"))
    bad.to_csv(tmp_path / "census.csv", index=False)
    with pytest.raises(
        sae.SaeError, match=r"1 of 6 regions(.|\n)*R3: census.csv: 'assets' must hold numbers"
    ):
        sae_flows.run(config, client=client)
    assert not (tmp_path / "out" / "regions" / "estimates.csv").exists()
    census.to_csv(tmp_path / "census.csv", index=False)
    release = sae_flows.run(config, client=client)
    assert [
        k for k, v in release.manifest["regions"].items() if v["tasks"]["bootstrap"]["computed"]
    ] == ["R3"]
    in_r4 = census.district[census.region == "R4"]
    plain, dear = (
        ebp(survey, census, mse=True, B=20, threshold=line).tidy() for line in (LINE, 8000)
    )
    assert_same(
        model_rows(release),
        pd.concat([plain[~plain.domain.isin(in_r4)], dear[dear.domain.isin(in_r4)]]),
    )
    one = sae_flows.run(config, client=client, regions=["R1"])
    assert_same(one.estimates, release.estimates)
    assert "'R2', 'R3', 'R4', 'R5', 'R6' are from earlier runs" in one.manifest["warnings"][-1]


@pytest.mark.slow
def test_a_model_per_region(survey, census, client, tmp_path):
    survey, census = (x[x.region.isin(["R1", "R2"])] for x in (survey, census))
    files = {name: {"path": f"{name}.csv"} for name in ("survey", "census")}
    survey.to_csv(tmp_path / "survey.csv", index=False)
    census.to_csv(tmp_path / "census.csv", index=False)
    release = sae_flows.run(
        write_config(tmp_path, regions={"column": "region", "model": "regional"}, **files),
        client=client,
    )
    parts = [
        ebp(survey[survey.region == x], census[census.region == x]).tidy() for x in ("R1", "R2")
    ]
    assert_same(model_rows(release), pd.concat(parts))
