"""Estimates, direct estimates, targets and poverty lines all count the same people."""

import runpy

import numpy as np
import pytest

import sae_core as sae
import sae_flows
from tests.examples import (
    FORMULA,
    LINE,
    assert_same,
    ebp,
    model_rows,
    run_here,
    warned,
    write_config,
)
from tests.reference.cases import locate


def rate_of_persons(survey):
    return np.average(survey.income < LINE, weights=survey.weight * survey.hh_size)


@pytest.mark.parametrize("argument", ["weights", "design_weights", "benchmark_weights"])
@pytest.mark.parametrize("column", ["weight", "of_persons"])
def test_targets_count_persons_once_whichever_weights_are_given(survey, census, argument, column):
    survey["of_persons"] = survey.weight * survey.hh_size
    options = {"pop_weights": "hh_size", "benchmark": ["Head_Count"], "indicators": ["Mean"]}
    result = ebp(survey, census, aggregate_to="(all)", **options, **{argument: column})
    assert result.estimates.Head_Count_bench.item() == pytest.approx(rate_of_persons(survey))


def test_a_survey_without_the_household_size_is_warned_of(survey, census):
    options = {"pop_weights": "members", "benchmark": ["Mean"], "design_weights": "weight"}
    assert warned(ebp(survey, census.assign(members=census.hh_size), **options), "lacks 'members'")


def test_a_household_without_a_covariate_still_counts_towards_the_target(survey, census):
    survey["assets"] = survey.assets.mask((survey.income < LINE) & (survey.index % 2 == 0))
    options = {"pop_weights": "hh_size", "benchmark": ["Head_Count"], "indicators": ["Head_Count"]}
    result = ebp(survey, census, design_weights="weight", na_rm=True, mse=True, B=3, **options)
    assert result.benchmark_targets.iloc[0, 0] == pytest.approx(rate_of_persons(survey))
    assert result.against_survey.survey.item() == pytest.approx(rate_of_persons(survey))
    assert (result.mse.Head_Count_bench > 0).all()


def test_sizes_in_classes_do_not_stop_a_model_that_needs_none(survey, census):
    survey["members"] = survey.hh_size.astype(str).mask(survey.hh_size > 6, "7+")
    result = ebp(survey, census.assign(members=census.hh_size), pop_weights="members")
    assert_same(result, ebp(survey.drop(columns="members"), census, pop_weights="hh_size"))
    assert warned(result, "'members' holds text")


def test_a_default_line_that_counts_other_people_is_warned_of(survey, census):
    survey["income"] /= survey.hh_size**0.5
    options = {"weights": "weight", "pop_weights": "hh_size", "threshold": None}
    line = sae.direct("income", survey, "district", **options).threshold
    assert warned(ebp(survey, census, **options), f"it would be about {round(line, -1):,.0f}")


def test_a_poisson_rate_divides_persons_by_persons(census, tmp_path):
    model = {"kind": "poisson_regression", "y": "income", "fixed": "Head_Count_Total ~ assets"}
    model |= {"pop_weights": "hh_size", "population": "n_population", "offset": True}
    table = run_here(write_config(tmp_path, model=model)).publication.wide(
        "district", "poisson_regression", "estimate"
    )
    assert list(table.Count / table.Rate) == pytest.approx(
        list(census.groupby("district").hh_size.sum())
    )


def national(release):
    rows = release.estimates.query("level == '(all)'")
    return rows.set_index(["estimator", "indicator"]).estimate


NATIONAL = {"indicators": ["Head_Count"], "aggregate_to": ["district", "(all)"]}


@pytest.mark.parametrize("benchmark", [{}, {"weights": "other"}])
def test_a_configs_targets_and_direct_estimates_count_persons(survey, tmp_path, benchmark):
    survey["other"] = survey.hh_size * (1 + survey.urban)
    survey.to_csv(tmp_path / "survey.csv", index=False)
    sections = {"model": NATIONAL | {"pop_weights": "hh_size"}, "survey": {"path": "survey.csv"}}
    found = national(
        run_here(
            write_config(tmp_path, benchmark=benchmark | {"indicators": ["Head_Count"]}, **sections)
        )
    )
    target = (
        np.average(survey.income < LINE, weights=survey.other)
        if benchmark
        else rate_of_persons(survey)
    )
    assert found["direct", "Head_Count"] == pytest.approx(rate_of_persons(survey))
    assert found["ebp", "Head_Count_bench"] == pytest.approx(target)


def test_a_census_samples_weight_is_not_applied_to_the_survey(survey, census, tmp_path):
    census.assign(weight=10).to_csv(tmp_path / "census.csv", index=False)
    config = write_config(
        tmp_path, census={"path": "census.csv"}, model=NATIONAL | {"pop_weights": "weight"}
    )
    right = np.average(survey.income < LINE, weights=survey.weight)
    assert national(run_here(config))["direct", "Head_Count"] == pytest.approx(right)


def test_a_fay_herriot_benchmark_shares_by_persons(census, tmp_path):
    model = {"kind": "fh", "y": "income", "fixed": "Head_Count ~ assets", "pop_weights": "hh_size"}
    release = run_here(write_config(tmp_path, model=model, benchmark={"targets": 0.25}))
    rates = release.publication.wide("district", "fh", "estimate").FH_bench
    assert np.average(census.district.map(rates), weights=census.hh_size) == pytest.approx(0.25)


@pytest.mark.parametrize("function", [sae.ebp, sae.ell])
def test_a_threshold_function_gets_the_weights_of_persons(survey, census, function):
    totals = []

    def line(y, weights):
        totals.append(weights.sum())
        return 0.6 * np.average(y, weights=weights)

    options = {"threshold": line, "design_weights": "weight", "pop_weights": "hh_size", "L": 2}
    options |= {"mse": True, "B": 2} if function is sae.ebp else {}
    result = function(FORMULA, census, "district", survey, "district", **options)
    persons = survey.weight * survey.hh_size
    assert result.threshold == pytest.approx(0.6 * np.average(survey.income, weights=persons))
    in_bootstrap = [persons.sum()] * 2 + [census.hh_size.sum()] * 2 if function is sae.ebp else []
    assert totals == pytest.approx([persons.sum(), *in_bootstrap])


def test_a_threshold_function_without_weights_is_warned_of(survey, census):
    assert warned(ebp(survey, census, threshold=np.median, weights="weight"), "takes no weights")
    assert not warned(ebp(survey, census, threshold=np.median), "takes no weights")


CELL = ["district", "region", "urban", "education", "hh_size"]
CELL_MODEL = "income ~ urban + education + area_mean(hh_size)"


@pytest.fixture
def cells(census):
    return census.groupby(CELL).size().rename("households").reset_index()


def listed(cells):
    return cells.loc[cells.index.repeat(cells.households)]


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (sae.ebp, {"mse": True, "B": 3, "L": 5, "pop_weights": "hh_size", "block_rows": 700}),
        (sae.ebp, {"aggregate_to": ["region", "urban"], "benchmark": {"Mean": 12000}}),
        (sae.ell, {"L": 5}),
        (sae.m_quantile, {"mse": True, "B": 2}),
    ],
)
def test_cells_give_the_figures_of_their_households(survey, cells, function, options):
    cells.loc[cells.district == "D008", "households"] = 0
    ours, theirs = (
        function(CELL_MODEL, table, "district", survey, "district", **options, **counts)
        for table, counts in ((cells, {"pop_counts": "households"}), (listed(cells), {}))
    )
    assert_same(ours, theirs)
    assert ours.tidy().n_population.equals(theirs.tidy().n_population)


def test_cells_serve_the_eblup_and_area_means(survey, cells):
    call = "income ~ urban + education", "district", survey
    assert_same(
        sae.eblup_bhf(*call, mse=True, B=5, pop_data=cells, pop_counts="households"),
        sae.eblup_bhf(*call, mse=True, B=5, pop_data=listed(cells)),
    )
    means = sae.area_means(cells, "district", ["hh_size"], pop_counts="households")
    assert list(means.hh_size) == pytest.approx(
        list(listed(cells).groupby("district").hh_size.mean())
    )


def test_a_cell_larger_than_a_block_is_split(survey, cells, monkeypatch):
    for module in ("data.census", "simulation.layout"):
        monkeypatch.setattr(f"sae_core.{module}.LARGEST_WHOLE_DOMAIN", 1000)
    cells.loc[3, "households"] = 4000
    options = {"fixed": CELL_MODEL, "predictor": "monte_carlo", "L": 2}
    ours = ebp(survey, cells, pop_counts="households", block_rows=900, **options)
    assert_same(ours, ebp(survey, listed(cells), **options))


@pytest.mark.slow
def test_a_file_of_cells_runs_on_a_cluster(survey, cells, client, tmp_path):
    cells.to_csv(tmp_path / "cells.csv", index=False)
    model = {"fixed": CELL_MODEL, "mse": True, "B": 3, "L": 5}
    sections = {"census": {"path": "cells.csv"}, "cluster": {"block_rows": 1500}}
    config = write_config(tmp_path, model=model | {"pop_counts": "households"}, **sections)
    assert_same(
        model_rows(sae_flows.run(config, client=client)), ebp(survey, listed(cells), **model)
    )


def test_counts_given_as_pop_weights_are_warned_of(survey, census, cells):
    fixed = "income ~ urban + education + hh_size"
    assert cells.households.mean() < 15
    assert warned(ebp(survey, cells, fixed, pop_weights="households"), "pop_counts")
    sized = census.assign(members=census.hh_size)
    assert not warned(ebp(survey, sized, fixed, pop_weights="members"), "pop_counts")


def test_counts_must_be_whole(survey, cells):
    with pytest.raises(sae.DataError, match=r"no whole number in 1 row \(3\)"):
        ebp(
            survey,
            cells.assign(households=cells.households + 0.5 * (cells.index == 2)),
            CELL_MODEL,
            pop_counts="households",
        )


@pytest.mark.slow
def test_on_mexican_households_the_benchmark_is_the_surveys_rate_and_fay_herriot_is_level(tmp_path):
    population = sae.read_table(locate("../real/mexico.parquet"))
    draw_survey = runpy.run_path(str(locate("../real/score.py")))["draw_survey"]
    line = float(population.income.quantile(0.25)) * (1 + 1e-9)
    covariates = " + ".join(population.columns.drop(["area", "income", "psu"]))
    poor = population.hh_size * (population.income < line)
    truth = poor.groupby(population.area).sum() / population.groupby("area").hh_size.sum()
    files = {
        "survey": {"path": "survey.parquet", "domain": "area", "psu": "psu"},
        "census": {"path": locate("../real/mexico.parquet"), "domain": "area"},
    }
    model = {"threshold": line, "pop_weights": "hh_size"}
    biases = []
    for seed in range(10):
        survey = draw_survey(population, "clustered", seed)
        survey.to_parquet(tmp_path / "survey.parquet")
        fh = model | {"kind": "fh", "y": "income", "fixed": f"Head_Count ~ {covariates}"}
        release = run_here(write_config(tmp_path, model=fh, **files))
        biases.append((release.publication.wide("area", "fh", "estimate").FH - truth).mean())
    assert abs(np.mean(biases)) < 0.01
    unit_level = (
        model | NATIONAL | {"fixed": f"income ~ {covariates}", "aggregate_to": ["area", "(all)"]}
    )
    release = run_here(
        write_config(tmp_path, model=unit_level, benchmark={"indicators": ["Head_Count"]}, **files)
    )
    right = np.average(survey.income < line, weights=survey.weight * survey.hh_size)
    assert national(release)["ebp", "Head_Count_bench"] == pytest.approx(right)
