"""`ebp_glmm` as an office would call it."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.data import census as census_module
from sae_core.errors import DataError, OptionError
from tests.examples import LINE

TERMS = " ~ hh_size + urban + education + assets"
QUICK = {"mse": True, "B": 6, "L": 20}


@pytest.fixture
def answers(survey):
    return survey.assign(poor=1 * (survey.income < LINE), band=survey.income // 5000)


def glmm(survey, census, fixed="poor" + TERMS, **options):
    return sae.ebp_glmm(fixed, census, "district", survey, "district", **options)


def said(result, words):
    return [text for text in result.warnings if words in text]


def assert_alike(ours, theirs, relative=1e-6):
    columns = ["estimate", "mse", "lower", "upper"]
    np.testing.assert_allclose(ours.tidy()[columns], theirs.tidy()[columns], rtol=relative)


@pytest.mark.parametrize(
    ("no", "yes", "counted", "is_guess"),
    [
        (False, True, None, False),
        ("Nein", "Ja", None, False),
        ("no", "Sí", None, False),
        ("2. No", "1. Yes", None, False),
        ("employed", "jobless", None, True),
        (1, 2, None, True),
        ("well", "stunted", "Stunted", False),
        (2, 1, 1, False),
        (True, False, 0, False),
    ],
)
def test_two_answers_in_any_form(answers, census, no, yes, counted, is_guess):
    result = glmm(answers.assign(poor=answers.poor.map({0: no, 1: yes})), census, counted=counted)
    pd.testing.assert_frame_equal(result.estimates, glmm(answers, census).estimates)
    assert f"the share with poor = {yes}," in repr(result.summary())
    assert bool(said(result, "Give `counted`")) == is_guess


def test_value_labels_say_which_code_is_yes(answers, census):
    coded = answers.assign(poor=2 - answers.poor)
    coded.attrs["value_labels"] = {"poor": {1: "Yes", 2: "No", 9: "Unknown"}}
    result = glmm(coded, census)
    assert (result.fit.counted, result.warnings) == ("Yes", ())
    pd.testing.assert_frame_equal(result.estimates, glmm(answers, census).estimates)
    assert list(coded.poor.unique()) == list((2 - answers.poor).unique())


@pytest.mark.parametrize(
    ("change", "options", "error", "words"),
    [
        ({"poor": lambda t: t.poor.mask(t.index == 4, 9)}, {}, DataError, r"3 values.*1 row \(5\)"),
        ({"poor": 0}, {}, DataError, "one value only"),
        ({"poor": lambda t: t.poor.mask(t.index == 4)}, {}, DataError, "set na_rm"),
        ({"poor": lambda t: t.poor / 2}, {"family": "poisson"}, DataError, "no whole number"),
        ({"rooms": 0}, {"family": "poisson", "exposure": "rooms"}, DataError, "0 beside a count"),
        ({}, {"counted": "yes"}, OptionError, "has '0', '1', and not 'yes'"),
        ({}, {"exposure": "rooms"}, OptionError, "goes with family='poisson'"),
        ({}, {"family": {"por": "poisson"}}, OptionError, "Did you mean 'poor'"),
        ({}, {"family": "gamma"}, OptionError, "binomial"),
        ({}, {"indicators": ["Gini"]}, OptionError, "'Mean', 'Total'"),
        ({}, {"benchmark": {"Mean": 20}}, DataError, "a fraction"),
        ({}, {"benchmark": ["Head_Count"]}, OptionError, "not one of 'Mean'"),
        ({}, {"fixed": ["poor ~ urban", "poor ~ assets"]}, OptionError, "one for each outcome"),
    ],
)
def test_refusals(answers, census, change, options, error, words):
    with pytest.raises(error, match=words):
        glmm(answers.assign(**change), census, **options)


def test_an_income_given_as_the_outcome_is_not_quoted(answers, census):
    with pytest.raises(DataError) as refusal:
        glmm(answers, census, "income ~ urban")
    assert not any(f"{income}" in str(refusal.value) for income in answers.income)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_category_without_cases_gets_about_half_a_case(answers, census, family):
    is_empty = answers.education == "tertiary"
    survey = answers.assign(poor=answers.poor * ~is_empty)
    options = {"family": family, "aggregate_to": ["education", "district"]}
    result = glmm(survey, census, "poor ~ education", **options, mse=True, B=20)
    assert "'education = tertiary'" in said(result, "for certain in 280 rows")[0]
    assert not said(result, "failed refit")
    assert 280 * result.estimates.Mean["tertiary"] == pytest.approx(0.5, rel=0.4)
    # The rule of three gives the upper limit for no case in so many rows.
    assert 280 * result.intervals()[1].Mean["tertiary"] == pytest.approx(3, rel=0.6)
    without = glmm(
        survey[~is_empty], census[census.education != "tertiary"], "poor ~ education", **options
    )
    np.testing.assert_allclose(
        result.estimates.Mean.drop("tertiary"), without.estimates.Mean, rtol=0.01
    )


def test_a_tiny_category_without_cases_stays_below_the_overall_rate(answers, census):
    survey = answers.assign(kind=np.where((answers.poor == 0).cumsum().between(1, 2), "b", "a"))
    survey.loc[survey.poor == 1, "kind"] = "a"
    census = census.assign(kind=np.where(census.index % 100, "a", "b"))
    rates = glmm(survey, census, "poor ~ kind", aggregate_to="kind").estimates.Mean
    assert rates["a"] / 3 < rates["b"] < rates["a"]


def test_no_variance_between_areas_still_gives_limits_of_some_width(answers, census):
    survey = answers.assign(poor=answers.groupby("district").cumcount() % 3 == 1)
    result = glmm(survey, census, "poor ~ 1", mse=True)
    assert said(result, "estimated as 0")
    np.testing.assert_allclose(result.estimates.Mean, survey.poor.mean(), rtol=1e-4)
    lower, upper = result.intervals()
    noise = np.sqrt(2 / 9 / result.levels[0].n_population)
    assert ((upper.Mean - lower.Mean) / (2 * 1.96 * noise)).median() > 1


def test_an_outcome_of_whole_areas_is_finite(answers, census):
    survey = answers.assign(poor=answers.district.str[-1].astype(int) % 2)
    result = glmm(survey, census, "poor ~ urban", **QUICK)
    assert said(result, "held at 6")
    truth = survey.groupby("district").poor.first()
    assert (result.estimates.Mean[truth.index] - truth).abs().max() < 0.05


def test_an_exposure_multiplies_the_mean_and_may_be_0(answers, census):
    def with_children(table):
        return table.assign(children=table.hh_size - 1)

    survey, census = with_children(answers), with_children(census)
    survey["ill"] = np.random.default_rng(0).poisson(0.3 * survey.children)
    options = {"family": "poisson", "exposure": "children", **QUICK}
    result = glmm(survey, census, "ill ~ 1", **options, aggregate_to=["(all)", "children"])
    rate = survey.ill.sum() / survey.children.sum()
    assert result.estimates.Total.item() == pytest.approx(rate * census.children.sum(), rel=0.01)
    by_children = result.at("children").tidy().query("indicator == 'Mean'").set_index("domain")
    assert by_children.loc["0", ["estimate", "mse", "lower", "upper"]].max() == 0
    with pytest.raises(DataError, match="'children' is negative in 1 row"):
        glmm(
            survey,
            census.assign(children=census.children.mask(census.index == 3, -1)),
            "ill ~ 1",
            **options,
        )


def test_an_area_without_exposure_has_no_count_whatever_its_covariates_or_benchmark(
    answers, census
):
    is_empty = census.district == "D001"
    census = census.assign(
        rooms=census.rooms * ~is_empty, assets=census.assets.mask(is_empty, 9999)
    )
    options = {"family": "poisson", "exposure": "rooms", "benchmark_type": "raking", **QUICK}
    result = glmm(answers, census, "band ~ assets", benchmark={"Mean": 3}, **options)
    figures = result.tidy().query("domain == 'D001'")[["estimate", "mse", "lower", "upper"]]
    assert (figures == 0).all(axis=None)
    assert result.estimates.Total_bench.sum() == pytest.approx(3 * len(census))


def test_areas_without_cases_do_not_send_unsampled_counts_off(answers, census):
    has_cases = answers.district.str[-1].astype(int) % 3 == 0
    survey = answers.assign(ill=np.random.default_rng(0).poisson(3, len(answers)) * has_cases)
    result = glmm(survey, census, "ill ~ 1", family="poisson", mse=True, B=20, L=100)
    assert said(result, "far from normal")
    table = result.tidy().query("indicator == 'Mean' and n_sample == 0")
    means = survey.groupby("district").ill.mean()
    np.testing.assert_allclose(table.estimate, means.mean(), rtol=0.1)
    np.testing.assert_allclose(table.mse, means.var(), rtol=0.35)
    assert (table.lower < 0.1).all() and table.upper.between(2.5, 5).all()


def test_a_few_refits_of_a_few_areas_give_a_share_no_absurd_mse():
    survey, census = sae.synthetic_country(6000, 200).tables()
    survey = survey[survey.district.isin(survey.district.unique()[:3])]
    survey = survey.assign(poor=survey.income < 7000)
    assert glmm(survey, census, "poor ~ urban + assets", mse=True, B=4, L=20).mse.Mean.max() < 0.25


def test_levels_add_up_and_do_not_change_each_other(answers, census):
    options = {"pop_weights": "hh_size", "psu": "village", "weights": "weight", **QUICK}
    levels = ["district", ["district", "urban", "education"], "(all)"]
    result = glmm(answers, census, aggregate_to=levels, **options)
    assert_alike(result.at("district"), glmm(answers, census, **options))
    totals = [level.estimates.Total.sum() for level in result.levels]
    assert totals == pytest.approx(
        [result.levels[2].estimates.Mean.item() * census.hh_size.sum()] * 3
    )
    table = result.tidy().query("indicator == 'Mean'")
    assert (table.lower.between(0, table.estimate) & table.upper.between(table.estimate, 1)).all()
    assert result.levels[1].n_sample.sum() == len(answers)
    assert not said(result, "cuts through")


def test_a_crossed_level_finds_its_sample_under_the_surveys_names(answers, census):
    survey = answers.rename(columns={"district": "code"})
    level = [["district", "urban"]]
    result = sae.ebp_glmm("poor ~ assets", census, "district", survey, "code", aggregate_to=level)
    assert result.levels[0].n_sample.sum() == len(survey)
    assert said(result, "cuts through the domains by 'urban', which the formula")


def test_gaps_that_differ_between_domains_are_warned_of(answers, census):
    def with_side(table):
        return table.assign(side=np.arange(len(table)) % 2)

    survey = with_side(answers)
    is_high = survey.side == survey.district.str[-1].astype(int) % 2
    survey["poor"] = np.random.default_rng(0).random(len(survey)) < np.where(is_high, 0.6, 0.2)
    result = glmm(survey, with_side(census), "poor ~ side", aggregate_to=[["district", "side"]])
    assert said(result, "differ from domain to domain")


def test_a_curve_that_the_formula_lacks_is_warned_of(answers, census):
    chances = np.where((answers.assets - answers.assets.median()).abs() > 0.7, 0.6, 0.15)
    survey = answers.assign(poor=np.random.default_rng(0).random(len(answers)) < chances)
    assert said(glmm(survey, census, "poor ~ assets"), "not calibrated")
    assert glmm(answers, census).warnings == ()


@pytest.mark.parametrize("options", [{}, {"fixed": "band" + TERMS, "family": "poisson"}])
def test_blocks_threads_split_domains_and_row_order_change_nothing(
    answers, census, options, monkeypatch
):
    options = options | QUICK | {"aggregate_to": ["district", "region"], "psu": "village"}
    whole = glmm(answers, census, **options)
    monkeypatch.setattr(census_module, "LARGEST_WHOLE_DOMAIN", 100)
    monkeypatch.setattr("sae_core.simulation.layout.LARGEST_WHOLE_DOMAIN", 100)
    shuffled = [table.sample(frac=1, random_state=1) for table in (answers, census)]
    assert_alike(glmm(*shuffled, **options, block_rows=300, cpus=2), whole)


def test_a_census_of_cells_is_its_households(answers, census):
    cells = census.groupby(["district", "urban", "education"]).size().reset_index(name="count")
    options = {"fixed": "poor ~ urban + education", **QUICK}
    assert_alike(
        glmm(answers, cells, pop_counts="count", **options), glmm(answers, census, **options)
    )


def test_each_of_several_outcomes_is_as_it_would_be_alone(answers, census):
    survey = answers.assign(band=answers.band.mask(answers.index % 3 == 0))
    options = {"na_rm": True, "aggregate_to": ["district", "region"], **QUICK}
    fixed = ["poor" + TERMS, "band ~ head_age"]
    both = glmm(survey, census, fixed, family={"band": "poisson"}, **options)
    assert list(both.estimates) == ["Mean@poor", "Total@poor", "Mean@band", "Total@band"]
    alone = glmm(survey, census, fixed[1], family="poisson", **options)
    pd.testing.assert_frame_equal(both.outcome("band").tidy(), alone.tidy())
    rows = both.tidy().query("indicator.str.endswith('@band')").reset_index(drop=True)
    pd.testing.assert_frame_equal(
        rows.drop(columns="indicator"), alone.tidy().drop(columns="indicator")
    )
    assert said(both, "dropped 417")[0].startswith("For 'band': ")
    with pytest.raises(OptionError, match="by outcome"):
        _ = both.coefficients


def test_given_targets_are_met_without_passing_1(answers, census):
    survey = answers.assign(poor=1 - answers.poor)
    options = {"aggregate_to": ["district", "(all)"], "benchmark": {"Mean": 0.93}, **QUICK}
    result = glmm(survey, census, **options)
    assert result.estimates.Mean_bench.max() == 1
    assert result.estimates.Total_bench.sum() == pytest.approx(0.93 * len(census))
    nation = result.at("(all)").tidy().set_index("indicator").loc["Mean_bench"]
    assert list(nation[["lower", "upper", "mse"]]) == pytest.approx([0.93, 0.93, 0], abs=1e-6)


def test_the_surveys_targets_are_its_weighted_shares(answers, census):
    options = {"benchmark": ["Mean"], "benchmark_level": "region", "weights": "weight"}
    result = glmm(answers, census, aggregate_to=["district", "region"], **options, **QUICK)
    sums = (
        answers.assign(cases=answers.weight * answers.poor)
        .groupby("region")[["cases", "weight"]]
        .sum()
    )
    np.testing.assert_allclose(result.levels[1].estimates.Mean_bench, sums.cases / sums.weight)
    assert (result.mse.Mean_bench > result.mse.Mean).all()


def test_a_target_from_the_survey_is_as_precise_as_a_binomial_share():
    """Alike areas, all sampled alike. One region has no case, and is not therefore certain."""
    rng = np.random.default_rng(5)
    area = np.repeat(np.arange(40), 400)
    census = pd.DataFrame({"district": area, "region": area // 10})
    survey = census[::10].assign(weight=10.0, poor=1 * (rng.random(1600) < 0.2))
    options = {"benchmark": ["Mean"], "benchmark_level": "region", "weights": "weight"}
    options |= {"aggregate_to": ["region", "district"], "mse": True, "B": 10, "L": 400}

    def regions(survey):
        table = glmm(survey, census, "poor ~ 1", **options).tidy()
        return table.query("indicator == 'Mean_bench' and level == 'region'")

    # The census's own outcomes are a further 4,000 draws.
    variance = 0.2 * 0.8 * (1 / 400 + 1 / 4000)
    table = regions(survey)
    np.testing.assert_allclose(table.mse, variance, rtol=0.25)
    np.testing.assert_allclose(table.upper - table.lower, 2 * 1.96 * variance**0.5, rtol=0.2)
    first = regions(survey.assign(poor=survey.poor * (survey.region > 0))).iloc[0]
    assert first.estimate == first.lower == 0 < min(first.upper, first.mse)
