"""`flexible_ebp` as an office calls it: levels, benchmarks, chances, awkward incomes and blocks."""

import json

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
import sae_flows
from sae_core.unit_level.flexible import chain
from sae_core.unit_level.flexible.distribution_check import CENSUSES, balanced_rows
from tests.examples import FORMULA, LINE, assert_same, model_rows, run_here, warned, write_config
from tests.reference.cases import read_data

pytestmark = pytest.mark.slow

LEVELS = ["district", "region", "(all)"]


def flexible(survey, census, fixed=FORMULA, **options):
    options = {"threshold": LINE, "L": 20, "mse": True, "weights": "weight"} | options
    return sae.flexible_ebp(fixed, census, "district", survey, "district", **options)


@pytest.fixture(scope="module")
def result():
    survey, census = (read_data(f"synthetic/data/{x}.csv") for x in ("survey", "census"))
    options = {"benchmark": ["Mean", "Head_Count"], "benchmark_level": "region"}
    options |= {"exceeds": {"Head_Count": [0.2, 0.3]}, "psu": "village", "strata": "region"}
    return flexible(survey, census, L=200, aggregate_to=LEVELS, **options)


def test_estimates_and_limits_are_the_mean_and_quantiles_of_the_draws(result):
    draws, (lower, upper) = result.joint_draws("Gini"), result.intervals(0.9)
    np.testing.assert_allclose(result.estimates.Gini, draws.mean(), 1e-5)
    np.testing.assert_allclose(result.mse.Gini, draws.var() * 201 / 200, 1e-4)
    expected = np.quantile(draws, [0.05, 0.95], axis=0, method="weibull")
    np.testing.assert_allclose([lower.Gini, upper.Gini], expected, 1e-6)


def test_limits_of_a_low_rate_reach_farther_up_than_down(result):
    rates, (lower, upper) = result.estimates.Head_Count, result.intervals()
    low = rates.nsmallest(10).index
    assert ((upper.Head_Count - rates)[low] > (rates - lower.Head_Count)[low]).all()


def test_levels_add_up_in_every_draw(result):
    sizes = result.levels[0].n_population
    for column in ("Mean", "Head_Count", "Mean_bench"):
        national = result.at("(all)").joint_draws(column).iloc[:, 0]
        np.testing.assert_allclose(result.joint_draws(column) @ sizes / sizes.sum(), national, 1e-5)


def test_benchmarks_meet_the_survey_and_are_as_unsure_as_it_is(result, survey):
    direct = sae.direct(
        "income",
        survey,
        "region",
        weights="weight",
        threshold=LINE,
        var=True,
        var_type="taylor",
        strata="region",
        psu="village",
    )
    regions = result.at("region")
    for name in ("Mean", "Head_Count"):
        np.testing.assert_allclose(regions.estimates[f"{name}_bench"], direct.estimates[name], 1e-9)
        assert (regions.mse[f"{name}_bench"] / direct.mse[name]).mean() == pytest.approx(1, abs=0.2)


def test_given_targets_are_exact(survey, census):
    country = flexible(survey, census, aggregate_to=LEVELS, benchmark={"Mean": 12_000}).at("(all)")
    assert country.estimates.Mean_bench.item() == pytest.approx(12_000)
    assert country.mse.Mean_bench.item() < 1e-3


def test_chances_and_ranks_count_the_draws(result):
    draws = result.joint_draws("Head_Count")
    chances = result.exceedance("Head_Count", 0.3)
    np.testing.assert_allclose(chances, (draws > np.float32(0.3)).mean())
    np.testing.assert_allclose(result.estimates["Chance(Head_Count>0.3)"], chances)
    among_poorest = (result.joint_draws("Mean").rank(axis=1) <= 7).mean()
    ranks = sae.rank_uncertainty(result, "Mean", k=7)
    np.testing.assert_allclose(ranks.probability, among_poorest[ranks.index])


def test_the_summary_says_what_the_model_found(result):
    text = str(result.summary())
    for words in (
        "differ in level",
        "differ in spread",
        "chains agree",
        "Share of people by income",
    ):
        assert words in text


def test_the_distributions_censuses_stand_for_all_the_draws():
    shares = np.random.default_rng(0).normal(0.25, 0.03, (100, 250, 7))
    gaps = [own[balanced_rows(own, CENSUSES)].mean(axis=0) - own.mean(axis=0) for own in shares]
    # Any eight would be 0.03 / √8 off.
    assert np.sqrt(np.mean(np.square(gaps))) < 0.03 / np.sqrt(CENSUSES) / 4
    assert balanced_rows(np.array([[3.0], [1.0]]), CENSUSES) == [0, 1]


def test_the_distribution_is_the_models_and_the_surveys_own(result, survey, census):
    """The two may differ by the survey's error, which is 3 points here: it misses 14 districts."""
    middle = result.distribution.iloc[3]
    options = {"threshold": middle.income, "weights": "weight", "psu": "village"}
    options |= {"indicators": ["Head_Count"]}
    direct = sae.direct("income", survey.assign(c=1), "c", var=True, var_type="taylor", **options)
    model = flexible(survey, census, L=200, strata="region", aggregate_to="(all)", **options)
    assert middle.survey == pytest.approx(direct.estimates.Head_Count.item())
    noise = np.sqrt(model.mse.Head_Count.item() / CENSUSES)
    assert middle.model == pytest.approx(model.estimates.Head_Count.item(), abs=3 * noise)
    lower, upper = (limits.Head_Count.item() for limits in direct.intervals())
    assert lower < middle.model < upper


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exceeds": {"Head_Count": 30}}, "fraction"),
        ({"exceeds": {"Head_Cont": 0.3}}, "Head_Count"),
        ({"exceeds": 0.3}, "values by column"),
        ({"L": 2}, "at least 4"),
        ({"benchmark_level": "region"}, "no targets"),
    ],
)
def test_wrong_options_are_named(survey, census, options, message):
    with pytest.raises(sae.OptionError, match=message):
        flexible(survey, census, **options)


def test_blocks_threads_levels_and_the_surveys_order_change_nothing(survey, census):
    options = {"psu": "village", "pop_weights": "hh_size", "aggregate_to": [*LEVELS, "urban"]}
    whole = flexible(survey, census, **options)
    shuffled = survey.sample(frac=1, random_state=1)
    assert_same(flexible(shuffled, census, block_rows=300, cpus=2, **options), whole)
    alone = flexible(survey, census, **options | {"aggregate_to": "district"})
    assert_same(alone, whole.at("district"))


def test_a_census_of_cells_is_its_households(survey, census):
    columns = ["district", "urban", "education"]
    cells = census.groupby(columns).size().rename("count").reset_index()
    listed = cells.loc[cells.index.repeat(cells["count"])]
    fixed = "income ~ urban + education"
    assert_same(flexible(survey, cells, fixed, pop_counts="count"), flexible(survey, listed, fixed))


def test_a_national_model_by_regions_is_the_undivided_run(survey, census, client, tmp_path):
    files = {}
    for name, table in (("survey", survey), ("census", census)):
        table["half"] = np.where(table.region.isin(["R1", "R2", "R3"]), "N", "S")
        table.to_csv(tmp_path / f"{name}.csv", index=False)
        files[name] = {"path": f"{name}.csv"}
    sections = files | {"model": {"kind": "flexible_ebp", "L": 20, "mse": True}}
    whole = model_rows(run_here(write_config(tmp_path, **sections)))
    config = write_config(tmp_path, regions={"column": "half"}, **sections)
    assert_same(model_rows(sae_flows.run(config, client=client)), whole)


def test_zeros_debts_and_heaps_are_predicted_where_they_are():
    survey, census = sae.synthetic_country(sizes=[500] * 120).tables()
    everyone = pd.concat(sae.synthetic_country(sizes=[500] * 120).pieces())
    cuts = everyone.income.quantile([0.03, 0.3, 0.5]).to_numpy()

    def awkward(y):
        return np.select([y < cut for cut in cuts], [-200, 0, 5000], default=y)

    lines = [1, 5001]
    found = flexible(survey.assign(income=awkward(survey.income)), census, threshold=lines, L=100)
    lower, upper = found.intervals()
    for line in lines:
        true = (
            pd.Series(awkward(everyone.income) < line).groupby(everyone.district.to_numpy()).mean()
        )
        name = f"Head_Count@{line}"
        assert ((lower[name] <= true) & (true <= upper[name])).mean() > 0.88
        assert (found.estimates[name] - true).std() < 0.55 * true.std()


@pytest.mark.parametrize("fixed", ["income ~ 1", "income ~ 0 + education", "income ~ region"])
def test_a_formula_with_little_in_it_gives_finite_figures(survey, census, fixed):
    found = flexible(survey, census, fixed)
    assert np.isfinite(found.tidy()[["estimate", "mse", "lower", "upper"]]).all(axis=None)
    assert found.estimates.Mean.mean() == pytest.approx(survey.income.mean(), rel=0.1)


def test_a_line_from_a_function_is_the_surveys(survey, census):
    by_function = flexible(
        survey, census, threshold=lambda y, weights: np.average(y, weights=weights)
    )
    assert_same(
        by_function,
        flexible(survey, census, threshold=np.average(survey.income, weights=survey.weight)),
    )


def test_no_households_income_is_published(survey, census):
    markers = [13.579, 9_753_186.42]
    survey.loc[survey.index[:2], "income"] = markers
    found = flexible(survey, census, aggregate_to=["district", "village"])
    published = json.dumps(found.to_dict()) + str(found.summary()) + found.tidy().to_csv()
    assert not any(text in published for text in ("13.579", "9753186", "9,753,186", "9.75319e"))
    with_cents = survey.income[survey.income % 1 > 0].to_numpy(np.float32)
    assert not np.isin(found.tidy()[["lower", "upper"]].to_numpy(np.float32), with_cents).any()


def test_a_quantiles_limits_are_rounded_outwards_by_little(result):
    lower, upper = (limits.Median for limits in result.intervals())
    exact = np.quantile(result.joint_draws("Median"), [0.025, 0.975], axis=0, method="weibull")
    moves = np.array([exact[0] - lower, upper - exact[1]]) / (exact[1] - exact[0])
    assert -1e-6 < moves.min() < moves.max() < 1 / 30


def test_chains_that_disagree_are_warned_of(survey, census, monkeypatch):
    honest = chain.LocationStep.draw

    def stuck(self, scales, outcome, **options):
        """Each chain keeps an offset of its own in every area."""
        if not hasattr(self, "offsets"):
            self.offsets = options["rng"].normal(0, 0.5, self.rows.areas.max() + 1)[self.rows.areas]
        return honest(self, scales, outcome + self.offsets, **options)

    assert not warned(flexible(survey, census, L=100), "converged")
    monkeypatch.setattr(chain.LocationStep, "draw", stuck)
    assert warned(flexible(survey, census, L=100), "has not converged")
