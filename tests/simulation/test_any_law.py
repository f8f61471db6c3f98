"""Models that the engine has never heard of, against closed forms: the pattern for a new one."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit, ndtr

from sae_core.errors import DataError, OptionError
from sae_core.simulation.laws import ErrorLaw, Integrable, Normal, OutcomeLaw
from sae_core.simulation.monte_carlo.drawer import TrueCensuses
from sae_core.simulation.normals import draw_keys
from sae_core.simulation.replication import ErrorSums, Replicate, Round, TrueCensus, run_round
from sae_core.simulation.scenario import LinearCentres
from sae_core.simulation.surveys import Surveys, surveyed_households
from tests.simulation.toy import LINE, Toy, effects, scenario

# Half the width of a uniform law of variance 1.
HALF = np.sqrt(3)
# By sampled area, and last for all others.
SLOPES = np.array([2.0, -1.0, 0.5])
DEVIATIONS = np.array([0.5, 1.5, 1.0])


class Wave:
    """A centre that is not linear in x, with a slope for each area."""

    def at(self, households):
        return 9 + households.by_row(SLOPES[households.areas]) * np.sin(3 * households.x[:, 1])


def wave(toy):
    return 9 + SLOPES[toy.area] * np.sin(3 * toy.x)


class SpreadByArea:
    def variances(self, households):
        return households.by_row(DEVIATIONS[households.areas] ** 2)


class Uniform(ErrorLaw):
    name = "uniform"
    reach = HALF

    def draw(self, normals, centres):
        return HALF * (2 * ndtr(normals) - 1)


@dataclass(frozen=True)
class YesOrNo(OutcomeLaw, Integrable):
    """A logistic mixed model, whose integral over the effect is by Gauss-Hermite nodes."""

    name = "binomial"

    def draw(self, normals, centres):
        return 1.0 * (ndtr(normals) < expit(centres))

    def expected_sums(self, integrand):
        rows = integrand.households
        effect = integrand.scenario.effects(rows.areas, rows.subareas)
        nodes, weights = np.polynomial.hermite_e.hermegauss(25)
        shifts = effect.mean + np.sqrt(effect.variance) * nodes[:, None]
        chance = weights @ expit(integrand.centres + rows.by_row(shifts)) / weights.sum()
        yes, no = np.ones(chance.size), np.zeros(chance.size)
        terms = [
            chance * column.terms(yes, integrand.lines)
            + (1 - chance) * column.terms(no, integrand.lines)
            for column in integrand.columns
        ]
        return np.transpose([integrand.run_sums(term) for term in terms])


UNIFORM = scenario(centres=Wave(), spreads=SpreadByArea(), errors=Uniform())
LOGISTIC = scenario(
    centres=LinearCentres(np.array([-2.0, 3.0])),
    origin=0.0,
    errors=YesOrNo(),
    areas=effects(means=(0.5, -0.5, 0), variances=(0.1, 0.2, 1)),
)


def uniform_law(toy):
    half = HALF * DEVIATIONS[toy.area]
    return stats.uniform(wave(toy) - half, 2 * half)


def bootstrap(toy, plan, refits, truth):
    """The sums of errors of these refits, each against a true census of its own."""
    replicates = [
        Replicate(
            scenario=refit,
            keys=draw_keys(plan.draws, "predict", number),
            census=TrueCensus(key=draw_keys(1, "truth", number), lines=truth.lines),
        )
        for number, refit in enumerate(refits)
    ]
    errors = ErrorSums.empty(plan.groups.rows.size, len(plan.measures.columns))
    order = Round(plan=plan, replicates=replicates, truth=truth, kept=(0,))
    return errors, run_round(toy.tasks, order, errors, "bootstrap")


@pytest.mark.parametrize("weighted", [False, True])
def test_auto_draws_a_uniform_law_about_a_curved_centre(weighted):
    toy = Toy(
        indicators=("Mean", "Head_Count", "Poverty_Gap", "Median"), draws=2000, weighted=weighted
    )
    found = toy.predict("auto", UNIFORM)
    law = uniform_law(toy)
    low, high = law.support()
    top = np.clip(LINE, low, high)
    gaps = law.cdf(LINE) * (LINE - (low + top) / 2) / LINE
    medians = [brentq(lambda y, k=k: toy.means(law.cdf(y))[k] - 0.5, 0, 20) for k in range(4)]
    assert list(found.Mean) == pytest.approx(toy.means(wave(toy)), abs=0.008)
    assert list(found.Head_Count) == pytest.approx(toy.means(law.cdf(LINE)), abs=0.004)
    assert list(found.Poverty_Gap) == pytest.approx(toy.means(gaps), abs=0.0005)
    assert list(found.Median) == pytest.approx(medians, abs=0.015)
    # A normal law with the same variances would have been told apart.
    as_normal = toy.means(ndtr((LINE - wave(toy)) / DEVIATIONS[toy.area]))
    assert np.abs(found.Head_Count - as_normal).max() > 0.02


def test_histograms_and_merged_groups_take_any_law():
    toy = Toy(
        sizes=(6000, 5000, 600), indicators=("Gini", "Quantile_10"), draws=50, block_rows=3000
    )
    flat = scenario(centres=LinearCentres(np.array([10.0, 0])), errors=Uniform())
    found = toy.predict("auto", flat)
    assert toy.plan.groups.merged.size == 1
    assert list(found.Gini) == pytest.approx([HALF / 30] * 4, rel=0.01)
    assert list(found.Quantile_10) == pytest.approx([10 - 0.8 * HALF] * 4, abs=0.02)


def test_blocks_change_nothing_under_any_law():
    model = replace(UNIFORM, areas=effects(variances=(0.1, 0.2, 0.5)), area_law=Uniform())
    toys = [Toy(indicators=("Mean", "Gini"), draws=3, block_rows=rows) for rows in (100_000, 50)]
    assert len(toys[1].tasks) > len(toys[0].tasks)
    np.testing.assert_allclose(
        toys[0].predict("auto", model), toys[1].predict("auto", model), 1e-12
    )


def test_normal_errors_about_a_curved_centre_are_integrated():
    toy = Toy(weighted=True)
    areas = effects(means=(0.3, -0.2, 0), variances=(0.1, 0.05, 0.4))
    model = scenario(centres=Wave(), spreads=SpreadByArea(), areas=areas)
    assert toy.planned("auto", model).integrates_additive
    found = toy.predict("auto", model)
    centres = wave(toy) + areas.mean[toy.area]
    deviations = np.sqrt(DEVIATIONS**2 + areas.variance)[toy.area]
    assert list(found.Mean) == pytest.approx(toy.means(centres), 1e-9)
    assert list(found.Head_Count) == pytest.approx(
        toy.means(ndtr((LINE - centres) / deviations)), abs=1e-5
    )


@pytest.mark.parametrize("indicator", ["Mean", "Gini"])
@pytest.mark.parametrize("part", ["errors", "area_law"])
def test_a_law_without_an_integral_is_drawn_or_refused_by_name(part, indicator):
    toy = Toy(indicators=(indicator,))
    model = scenario(**{part: Uniform()})
    plan = toy.planned("auto", model)
    assert not plan.integrates(plan.measures.columns[0]).any()
    with pytest.raises(OptionError, match=r"no integral for .*the uniform law"):
        toy.planned("integration", model)


def test_a_plan_made_for_normal_errors_refuses_a_refit_with_others():
    toy = Toy()
    with pytest.raises(OptionError, match="the uniform law"):
        bootstrap(toy, toy.planned("auto", scenario()), [scenario(), UNIFORM], scenario())


def test_a_subclass_is_not_taken_for_its_parent():
    class Halved(Normal):
        def draw(self, normals, centres):
            return normals / 2

    class Raised(LinearCentres):
        def at(self, households):
            return super().at(households) + 5

    toy = Toy(draws=200)
    found = toy.predict("auto", scenario(centres=Raised(np.array([4.0, 0])), errors=Halved()))
    assert found.Head_Count[3] == pytest.approx(ndtr(1), abs=0.005)


def test_a_draw_beyond_the_reach_and_a_missing_centre_are_refused():
    class Understated(Uniform):
        reach = 1.0

    class Missing:
        def at(self, households):
            return np.where(households.x[:, 1] == 1, np.nan, 10)

    with pytest.raises(ValueError, match="beyond its reach"):
        Toy().predict("auto", scenario(errors=Understated()))
    with pytest.raises(DataError, match="error deviations"):
        Toy().predict("auto", scenario(centres=Missing()))


@pytest.mark.slow
def test_a_bootstrap_under_a_uniform_law_has_the_closed_form_mse():
    """A refit that is the truth errs by the census's own noise, and by that of its 4 draws."""
    toy = Toy(draws=4)
    errors, _ = bootstrap(toy, toy.planned("monte_carlo", UNIFORM), [UNIFORM] * 1500, UNIFORM)
    rows = toy.plan.groups.rows
    poor = uniform_law(toy).cdf(LINE)
    assert errors.mean_square[:, 0] == pytest.approx(
        1.25 * toy.means(DEVIATIONS[toy.area] ** 2) / rows, rel=0.12
    )
    assert errors.mean_square[:, 1] == pytest.approx(
        1.25 * toy.means(poor * (1 - poor)) / rows, rel=0.12
    )


@pytest.mark.slow
def test_a_bootstrap_shows_the_bias_of_a_normal_model_in_a_uniform_world():
    toy = Toy()
    normal = replace(UNIFORM, errors=Normal())
    errors, _ = bootstrap(toy, toy.planned("integration", normal), [normal] * 600, UNIFORM)
    bias = ndtr((LINE - wave(toy)) / DEVIATIONS[toy.area]) - uniform_law(toy).cdf(LINE)
    assert errors.mean[:, 1] == pytest.approx(toy.means(bias), abs=0.006)


def test_one_round_may_mix_linear_and_curved_centres():
    toy = Toy()
    refits = [scenario(), scenario(centres=Wave())] * 5
    _, kept = bootstrap(toy, toy.planned("integration", scenario()), refits, UNIFORM)
    expected = [toy.means(9 + 2 * toy.x), toy.means(wave(toy))] * 5
    np.testing.assert_allclose(kept.estimates[:, :, 0], expected, rtol=1e-9)


def survey_of(toy):
    """Every household of the census, again."""
    x = np.transpose([np.ones(toy.x.size), toy.x])
    return surveyed_households(x=x, areas=toy.area, area_keys=toy.keys)


def test_a_bootstraps_survey_has_the_truths_law_and_its_censuss_effects():
    toy = Toy(sizes=(4000, 4000, 4000))
    truth = replace(UNIFORM, areas=effects(variances=(9, 9, 9)), area_law=Uniform())
    key = draw_keys(1, "truth", 0)
    normals = np.random.default_rng(0).standard_normal(toy.x.size)
    y = Surveys.of(truth, survey_of(toy)).draw(key, normals)
    true_means = TrueCensuses(toy.block(), toy.plan, truth).measure(key, truth.lines).slots[:, 0]
    assert toy.means(y) == pytest.approx(true_means, abs=0.1)
    assert np.abs(true_means - toy.means(wave(toy))).max() > 1
    errors = ((y - wave(toy)) / DEVIATIONS[toy.area])[toy.area == 1]
    assert stats.kstest(errors - errors.mean(), stats.uniform(-HALF, 2 * HALF).cdf).pvalue > 0.01


def expected_rates(toy):
    """By a fine sum over the effect's quantiles."""
    normals = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
    areas = LOGISTIC.areas
    shifts = (areas.mean + np.sqrt(areas.variance) * normals)[:, toy.area]
    return toy.means(expit(-2 + 3 * toy.x + shifts).mean(axis=0))


def test_a_law_of_outcomes_is_integrated_by_its_own_rule_or_drawn():
    toy = Toy(indicators=("Total", "Mean"), draws=4000, weighted=True)
    integrated = toy.predict("auto", LOGISTIC)
    assert list(integrated.Mean) == pytest.approx(expected_rates(toy), abs=1e-5)
    assert integrated.Total[3] == pytest.approx(expected_rates(toy)[3] * toy.weights.sum(), 1e-4)
    assert list(toy.predict("monte_carlo", LOGISTIC).Mean) == pytest.approx(
        expected_rates(toy), abs=0.01
    )


@pytest.mark.slow
def test_a_bootstrap_of_yes_or_no_outcomes_has_the_binomial_mse():
    toy = Toy(indicators=("Mean",))
    truth = replace(LOGISTIC, areas=effects())
    errors, kept = bootstrap(toy, toy.planned("auto", truth), [truth] * 1500, truth)
    chance = expit(-2 + 3 * toy.x)
    rows = toy.plan.groups.rows
    assert errors.mean_square[:, 0] == pytest.approx(
        toy.means(chance * (1 - chance)) / rows, rel=0.12
    )
    cases = kept.truths[:, :, 0] * rows
    assert cases == pytest.approx(np.rint(cases))
    y = Surveys.of(truth, survey_of(toy)).draw(draw_keys(1, 0), np.linspace(-3, 3, toy.x.size))
    assert set(y) == {0, 1}


@pytest.mark.parametrize("predictor", ["auto", "integration"])
def test_a_law_of_outcomes_has_no_ranked_indicators(predictor):
    with pytest.raises(OptionError, match="binomial law"):
        Toy(indicators=("Mean", "Gini")).predict(predictor, LOGISTIC)
