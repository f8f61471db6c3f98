"""An area model from a config: its levels, benchmarks, maps and what is withheld."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
import sae_flows
from sae_core.errors import recording
from sae_core.report.publication import Publication
from sae_core.report.settings import Settings
from sae_flows.config.inputs import Inputs
from sae_flows.config.loading import configured
from sae_flows.stages.estimation import estimate
from sae_flows.studies.data_check import check_config
from tests.examples import DATA, LINE, assert_same, run_here, warned, write_config

MODEL = {
    "kind": "fh",
    "y": "income",
    "fixed": "Mean ~ assets",
    "aggregate_to": ["district", "region", "(all)"],
    "mse": True,
}
TO_SURVEY = {"indicators": ["Mean"], "level": "region"}
DESIGN = {"strata": "region", "psu": "village"}


def config(folder, model=None, **sections):
    return write_config(folder, model=MODEL | (model or {}), **sections)


def published(path):
    """What a run would publish, without the cost of writing it."""
    with recording(private=True) as warnings:
        run = estimate(Inputs(configured(path)))
        publication = Publication.of(run.result(), run.direct, Settings())
    publication.warnings += warnings
    return publication


def figures(publication, level, indicator, value="estimate"):
    rows = publication.table.query("level == @level and indicator == @indicator")
    return rows.set_index("domain")[value]


def means_by(table, column, weights, of="income"):
    return (table[of] * table[weights]).groupby(table[column]).sum() / table.groupby(column)[
        weights
    ].sum()


def squares(census, folder):
    """A row of districts for each region, in a file that knows no regions."""
    import geopandas
    import shapely

    districts = sorted(census.district.unique())
    boxes = [shapely.box(k % 10, k // 10, k % 10 + 1, k // 10 + 1) for k in range(len(districts))]
    geopandas.GeoDataFrame({"code": districts}, geometry=boxes, crs=3857).to_file(folder / "m.gpkg")
    return {"path": "m.gpkg", "domain": "code"}


def test_regions_add_up_persons_and_have_the_surveys_own_estimates(survey, census, tmp_path):
    sections = {"survey": DESIGN, "benchmark": TO_SURVEY}
    publication = published(config(tmp_path, {"pop_weights": "hh_size"}, **sections))
    for column in ("FH", "FH_bench"):
        of_rows = census.assign(
            income=census.district.map(figures(publication, "district", column))
        )
        expected = means_by(of_rows, "region", "hh_size")
        np.testing.assert_allclose(figures(publication, "region", column), expected)
    persons = survey.assign(persons=survey.weight * survey.hh_size)
    of_survey = means_by(persons, "region", "persons")
    np.testing.assert_allclose(figures(publication, "region", "Direct"), of_survey)
    np.testing.assert_allclose(figures(publication, "region", "FH_bench"), of_survey)
    direct = sae.direct(
        "income", persons, "region", "persons", var=True, var_type="taylor", **DESIGN
    )
    np.testing.assert_allclose(figures(publication, "region", "Direct", "mse"), direct.mse.Mean)


def test_the_survey_needs_no_column_of_regions_and_the_areas_need_not_be_reported(survey, tmp_path):
    survey.drop(columns="region").rename(columns={"district": "d"}).to_csv(tmp_path / "s.csv")
    model = {"aggregate_to": "region", "mse": False}
    publication = published(config(tmp_path, model, survey={"path": "s.csv", "domain": "d"}))
    assert set(publication.table.level) == {"region"}
    expected = means_by(survey, "region", "weight")
    np.testing.assert_allclose(figures(publication, "region", "Mean"), expected)


@pytest.mark.parametrize("form", ["file", "written"])
def test_given_targets_are_met(form, tmp_path):
    given = {f"R{k}": 9000.0 + 1000 * k for k in range(1, 7)}
    table = pd.DataFrame({"region": list(given), "Head_Count": 0.2, "Mean": given.values()})
    table[::-1].to_csv(tmp_path / "t.csv", index=False)
    section = {"targets": "t.csv" if form == "file" else given, "level": "region"}
    publication = published(config(tmp_path, benchmark=section))
    assert figures(publication, "region", "FH_bench").to_dict() == pytest.approx(given)


@pytest.mark.parametrize(
    ("model", "benchmark", "words"),
    [
        ({"aggregate_to": ["urban"]}, None, "lie in more than one 'urban'"),
        ({}, {"targets": {"R9": 1.0}, "level": "region"}, "'R9'"),
        ({}, {"targets": 1.0, "level": "region"}, "a target for each group"),
        ({}, {"targets": {"Head_Count": 0.2}}, "this model estimates 'Mean'"),
        ({}, {"indicators": ["Head_Count"]}, 'indicators = ["Mean"]'),
        ({"smooth_variances": "~ log(Mean)"}, None, "may not use 'Mean'"),
    ],
)
def test_check_finds_the_fault_before_any_fit(model, benchmark, words, tmp_path):
    assert words in " ".join(check_config(config(tmp_path, model, benchmark=benchmark)).problems)


def with_one_row(survey, column, label, folder):
    others = survey[column] != label
    survey[others | ~survey[column].duplicated()].to_csv(folder / "s.csv", index=False)
    return {"path": "s.csv"}


def withheld(publication, indicator):
    rows = publication.table.query("reliability == 'withheld' and indicator == @indicator")
    return set(rows.domain)


def test_a_regions_estimate_less_its_published_areas_is_of_several_rows(survey, tmp_path):
    survey = survey[survey.groupby("district").income.transform("size") >= 3]
    small = with_one_row(survey, "district", "D001", tmp_path)
    publication = published(config(tmp_path, survey=small, benchmark=TO_SURVEY))
    next_smallest = survey.query("region == 'R1' and district != 'D001'").district.value_counts()
    assert withheld(publication, "Direct") == {"D001", next_smallest.idxmin()}
    assert not withheld(publication, "FH_bench")
    assert warned(publication, "Withheld too: 1 figure")


@pytest.mark.parametrize("levels", [["district", "region", "(all)"], ["district"]])
def test_no_sum_gives_away_a_regions_only_row(levels, survey, census, tmp_path):
    survey = survey[survey.groupby("district").income.transform("size") >= 3]
    small = with_one_row(survey, "region", "R1", tmp_path)
    publication = published(
        config(tmp_path, {"aggregate_to": levels}, survey=small, benchmark=TO_SURVEY)
    )
    larger = {"R1", "(all)"} if "region" in levels else set()
    assert withheld(publication, "Direct") == {"D001"} | larger
    assert (
        withheld(publication, "FH_bench") == set(census.query("region == 'R1'").district) | larger
    )


def test_the_variance_plot_leaves_out_a_withheld_area(survey, tmp_path):
    survey = survey[survey.groupby("district").income.transform("size") >= 3]
    kept = (survey.district != "D001") | (survey.groupby("district").cumcount() < 2)
    survey[kept].to_csv(tmp_path / "s.csv", index=False)
    model = {"smooth_variances": "~ log(n) + education", "aggregate_to": None}
    stored = published(config(tmp_path, model, survey={"path": "s.csv"})).stored()
    (finding,) = (x for x in stored["findings"] if x["kind"] == "variances")
    direct = sae.direct("income", survey[kept], "district", "weight", var=True, var_type="taylor")
    assert sorted(finding["direct"]) == pytest.approx(sorted(direct.mse.Mean.drop("D001")))
    assert "educationtertiary" in [row[0] for row in finding["rows"]]


BAYES = {"fixed": "Head_Count ~ assets", "threshold": LINE, "method": "hb", "correlation": "bym2"}


def test_the_boundaries_give_neighbours_and_a_map_of_each_level(census, tmp_path):
    import geopandas

    model = BAYES | {"aggregate_to": ["region", "district"]}
    release = run_here(config(tmp_path, model, boundaries=squares(census, tmp_path)))
    regions = geopandas.read_file(tmp_path / "out" / "estimates.gpkg", layer="region")
    districts = census.groupby("region").district.nunique()
    assert regions.set_index("domain").area.to_dict() == pytest.approx(districts.to_dict())
    assert release.publication.has_joint_ranks
    assert set(release.publication.ranks.level) == {"region", "district"}
    assert "hierarchical Bayes" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "hierarchical Bayes" in sae_flows.open_output(tmp_path / "out").publication.description


@pytest.mark.slow
def test_each_region_has_its_own_neighbours_and_targets(survey, census, client, tmp_path):
    sections = {"boundaries": squares(census, tmp_path)}
    for name, table in (("survey", survey), ("census", census)):
        halves = table.assign(
            half=table.region.isin(["R1", "R2", "R3"]).map({True: "N", False: "S"})
        )
        halves.to_csv(tmp_path / f"{name}.csv", index=False)
        halves.query("half == 'N'").to_csv(tmp_path / f"north_{name}.csv", index=False)
        sections[name] = {"path": f"{name}.csv"}
    model = BAYES | {"aggregate_to": ["district", "region"]}
    targets = {f"R{k}": 0.1 + k / 50 for k in range(1, 7)}
    divided = config(
        tmp_path,
        model,
        regions={"column": "half", "model": "regional"},
        benchmark={"targets": targets, "level": "region"},
        **sections,
    )
    release = sae_flows.run(divided, client=client)
    assert figures(release.publication, "region", "FH_bench").to_dict() == pytest.approx(targets)
    assert set(release.publication.about["nesting"]["groups"]["region"].values()) == set(targets)

    sections |= {name: {"path": f"north_{name}.csv"} for name in ("survey", "census")}
    north = run_here(config(tmp_path, model, output="north", **sections)).estimates
    ours = release.estimates.query("indicator != 'FH_bench' and domain in @north.domain")
    assert_same(ours, north)


def test_a_ready_table_is_reported_and_benchmarked_by_its_own_columns(tmp_path):
    model = {
        "y": None,
        "threshold": None,
        "fixed": "mean ~ assets",
        "combined_data": DATA / "areas.csv",
        "domains": "district",
        "vardir": "var_mean",
        "population": "households",
    }
    section = {"targets": 12500.0}
    publication = published(config(tmp_path, model, survey=None, census=None, benchmark=section))
    assert figures(publication, "(all)", "FH_bench").item() == pytest.approx(12500)
