"""Runs of yes-or-no outcomes and counts: direct estimates, withholding, maps, regions and `sae check`."""

import json

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
import sae_flows
from sae_flows.monitoring.summaries import summary_of
from sae_flows.studies.data_check import check_config
from tests.examples import assert_same, model_rows, run_here, warned, write_config

COUNTRY = sae.synthetic_country(sizes=[150] * 12, regions=2)
SEVERAL = {
    "kind": "ebp_glmm",
    "threshold": None,
    "fixed": ["stunted ~ assets + urban", "shift ~ assets + urban"],
    "family": {"shift": "poisson"},
    "exposure": "hh_size",
    "na_rm": True,
}


@pytest.fixture
def tables():
    """The count is named as a confidential parameter is. One district has two values of it."""
    survey, census = COUNTRY.tables()
    generator = np.random.default_rng(1)
    effect = generator.normal(0, 0.7, 12)[pd.factorize(survey.district)[0]]
    is_stunted = generator.logistic(size=len(survey)) < effect - 0.5 * survey.assets
    counts = pd.Series(generator.poisson(survey.hh_size * np.exp(effect / 2 - 1)), survey.index)
    is_unasked = (survey.district == survey.district.iloc[0]) & (np.arange(len(survey)) >= 2)
    stunted = np.where(is_stunted, "yes", "no")
    return survey.assign(stunted=stunted, shift=counts.mask(is_unasked)), census


def config(folder, tables, model=None, domain="district", **sections):
    survey, census = tables
    survey.rename(columns={"district": domain}).to_csv(folder / "survey.csv", index=False)
    census.to_csv(folder / "census.csv", index=False)
    own = {"path": "survey.csv", "domain": domain, "strata": "region", "psu": "village"}
    model = SEVERAL | (model or {})
    return write_config(folder, survey=own, census={"path": "census.csv"}, model=model, **sections)


def in_memory(survey, census):
    keys = {k: v for k, v in SEVERAL.items() if k not in ("kind", "threshold")}
    design = {"weights": "weight", "strata": "region", "psu": "village"}
    domains = {"pop_domains": "district", "smp_domains": "district"}
    return sae.ebp_glmm(pop_data=census, smp_data=survey, **domains, **design, **keys)


def test_each_outcome_has_direct_estimates_from_its_own_rows(tables, tmp_path):
    survey, _ = tables
    levels = [["district", "urban"], "district"]
    COUNTRY.boundaries().to_file(tmp_path / "map.gpkg")
    boundaries = {"path": "map.gpkg", "domain": "district"}
    path = config(tmp_path, tables, {"aggregate_to": levels}, "dam2", boundaries=boundaries)
    release = run_here(path)
    direct = release.estimates.query("estimator == 'direct'").set_index(["indicator", "domain"])
    for name, y in {"stunted": survey.stunted.eq("yes"), "shift": survey["shift"]}.items():
        rows = survey.assign(total=y * survey.weight).dropna(subset="total")
        for labels in (rows.district, rows.district + " / " + rows.urban.astype(str)):
            groups = rows.groupby(labels)
            sizes, totals = groups.size(), groups.total.sum()
            for indicator, truth in {"Total": totals, "Mean": totals / groups.weight.sum()}.items():
                found = direct.loc[f"{indicator}@{name}"].loc[sizes.index]
                assert found.n_sample.tolist() == sizes.tolist()
                np.testing.assert_allclose(found.estimate, truth.where(sizes >= 3))
    assert direct.lower.min() == 0
    first = survey.district.iloc[0]
    assert direct.reliability["Mean@shift", first] == "withheld"
    assert direct.reliability["Mean@stunted", first] != "withheld"

    folder = tmp_path / "out"
    sheet = sae.read_table(folder / "estimates.xlsx", sheet="Estimates")
    sizes = sheet[sheet.domain == first][["n_sample@stunted", "n_sample@shift"]]
    assert sizes.to_numpy().tolist() == [[survey.district.eq(first).sum(), 2]] * 2
    assert set(sae.read_boundaries(folder / "estimates.gpkg").level) == {"district"}
    assert json.loads((folder / "fit.json").read_text())["shift"]["family"] == "poisson"
    assert "Mean@stunted (Share with stunted = yes): sigma2_u" in summary_of(release)
    page = (folder / "report.html").read_bytes()
    sae_flows.redraw(folder)
    assert (folder / "report.html").read_bytes() == page


def test_a_crossed_level_alone_has_no_map_and_says_so(tables, tmp_path):
    COUNTRY.boundaries().to_file(tmp_path / "map.gpkg")
    boundaries = {"path": "map.gpkg", "domain": "district"}
    model = {"aggregate_to": [["district", "urban"]]}
    release = run_here(config(tmp_path, tables, model, boundaries=boundaries))
    assert warned(release, "There is no map, since 'district / urban' crosses")
    assert "estimates.gpkg" not in release.manifest["files"]


@pytest.mark.parametrize("answer", ["yes", "no"])
def test_a_benchmark_does_not_repeat_the_answer_of_a_groups_only_row(answer, tables, tmp_path):
    survey, census = tables
    survey = survey[(survey.region == "R1") | ~survey.region.duplicated()]
    survey = survey.assign(stunted=survey.stunted.where(survey.region == "R1", answer))
    model = {"fixed": "stunted ~ assets", "family": None, "exposure": None}
    model["aggregate_to"] = ["district", "region"]
    path = config(
        tmp_path, (survey, census), model, benchmark={"indicators": ["Mean"], "level": "region"}
    )
    path.write_text(path.read_text().replace(', "strata" = "region"', ""))
    means = model_rows(run_here(path)).query("indicator == 'Mean_bench'").set_index("domain")
    in_second = ["R2", *census.district[census.region == "R2"].unique()]
    assert means.estimate[in_second].isna().all()
    assert means.estimate.drop(in_second).notna().all()


def test_check_accepts_labels_and_reads_every_formula_and_exposure(tables, tmp_path):
    assert check_config(config(tmp_path, tables)).problems == []
    survey, census = tables
    model = {"fixed": ["stunted ~ assets", "shift ~ rooms"], "exposure": {"shift": "hh_size"}}
    lacking = census.drop(columns=["rooms", "hh_size"])
    problems = " ".join(check_config(config(tmp_path, (survey, lacking), model)).problems)
    assert "'rooms'" in problems
    assert "'hh_size'" in problems
    survey.loc[survey.index[0], "stunted"] = "unknown"
    (problem,) = check_config(config(tmp_path, (survey, census))).problems
    assert "'stunted' has 3 values" in problem


@pytest.mark.slow
def test_regions_of_a_national_model_give_the_undivided_run(tables, client, tmp_path):
    model = {"mse": True, "B": 4, "L": 12}
    sections = {"report": {"poorest_is": "high"}}
    sections["benchmark"] = {"indicators": ["Mean"], "level": "region"}
    whole = run_here(config(tmp_path, tables, model, output="whole", **sections))
    sections |= {"regions": {"column": "region"}, "cluster": {"block_rows": 500}}
    path = config(tmp_path, tables, model, **sections)
    release = sae_flows.run(path, client=client)
    assert_same(release.estimates, whole.estimates)
    ours, theirs = (x.publication for x in (release, whole))
    pd.testing.assert_frame_equal(ours.ranks, theirs.ranks)
    assert ours.findings == theirs.findings
    assert [x for x in ours.sections if "Coeff" in x or "overty" in x] == [
        "Coefficients: stunted",
        "Coefficients: shift",
    ]

    again = sae_flows.run(path, client=client, regions=["R2"])
    tasks = again.manifest["regions"]["R2"]["tasks"]["bootstrap"]
    assert (tasks["computed"], tasks["reused"] > 0) == (0, True)
    assert_same(again.estimates, release.estimates)


@pytest.mark.slow
def test_each_region_may_have_models_of_its_own(tables, client, tmp_path):
    path = config(tmp_path, tables, regions={"column": "region", "model": "regional"})
    release = sae_flows.run(path, client=client)
    parts = [in_memory(*(x[x.region == name] for x in tables)).tidy() for name in ("R1", "R2")]
    assert_same(model_rows(release), pd.concat(parts))
    assert "R2: Calibration: shift" in [x["title"] for x in release.publication.findings]
    assert "Mean@shift (Mean of shift)\n" in summary_of(release)
