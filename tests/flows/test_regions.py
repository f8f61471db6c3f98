"""A run by regions gives the undivided run's numbers, or is refused."""

import pandas as pd
import pytest

import sae_core as sae
import sae_flows
from tests.examples import assert_same, run_here, warned, write_config

pytestmark = pytest.mark.slow


@pytest.fixture
def files(survey, census, tmp_path):
    """Two halves of three regions each."""
    for name, table in (("survey", survey), ("census", census)):
        table.assign(
            half=table.region.isin(["R1", "R2", "R3"]).map({True: "N", False: "S"}), zone="Z"
        ).to_csv(tmp_path / f"{name}.csv", index=False)
    return {"survey": {"path": "survey.csv"}, "census": {"path": "census.csv"}}


@pytest.mark.parametrize(
    ("sections", "named"),
    [
        ({"benchmark": {"indicators": ["Mean"], "level": "zone"}}, "'Z' of 'zone'"),
        ({"model": {"benchmark": ["Mean"], "benchmark_level": "zone"}}, "'Z' of 'zone'"),
        ({"model": {"aggregate_to": ["district", "urban"]}}, "'0', '1' of 'urban'"),
        ({"model": {"aggregate_to": "(all)"}}, "aggregate_to"),
    ],
)
def test_a_group_in_several_regions_is_refused_before_any_is_run(
    files, client, tmp_path, sections, named
):
    config = write_config(tmp_path, regions={"column": "half"}, **files, **sections)
    with pytest.raises(sae.SaeError, match=f"{named}.*in several regions"):
        sae_flows.run(config, client=client)
    assert not (tmp_path / "out" / "regions").exists()


@pytest.mark.parametrize("targets", [{"indicators": ["Mean"]}, {"targets": "targets.csv"}])
def test_benchmarks_within_regions_are_those_of_the_undivided_run(files, client, tmp_path, targets):
    given = pd.DataFrame(
        {"region": [f"R{k}" for k in range(1, 7)], "Mean": range(9000, 15000, 1000)}
    )
    given.to_csv(tmp_path / "targets.csv", index=False)
    model = {"indicators": ["Mean"], "pop_weights": "hh_size", "mse": True, "B": 3}
    sections = files | {"benchmark": targets | {"level": "region"}, "model": model}
    whole = run_here(write_config(tmp_path, **sections)).estimates
    divided = sae_flows.run(
        write_config(tmp_path, regions={"column": "half"}, **sections), client=client
    )
    assert_same(divided.estimates, whole)


def test_other_regions_domains_are_not_called_missing(files, client, tmp_path):
    config = write_config(
        tmp_path, regions={"column": "half"}, model={"indicators": ["Mean"]}, **files
    )
    assert not warned(sae_flows.run(config, client=client), "lacks")


def test_a_region_that_the_survey_left_out_gets_the_national_models_figures(
    files, client, tmp_path
):
    survey = pd.read_csv(tmp_path / "survey.csv")
    survey[survey.half == "N"].to_csv(tmp_path / "survey.csv", index=False)
    sections = files | {"model": {"indicators": ["Mean"]}}
    whole = run_here(write_config(tmp_path, **sections)).estimates
    divided = sae_flows.run(
        write_config(tmp_path, regions={"column": "half"}, **sections), client=client
    )
    assert_same(divided.estimates, whole)
    assert warned(divided, "none of this region's domains")
