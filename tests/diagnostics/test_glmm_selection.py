"""Selection for yes-or-no outcomes and counts."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit

import sae_core as sae
from sae_core.errors import recording

AREAS, SIZE = 40, 30


@pytest.fixture(scope="module")
def people():
    """`real` and `dummy` matter; `noise`, and the areas' own `area_noise`, do not."""
    rng = np.random.default_rng(2)
    area = np.repeat(np.arange(AREAS), SIZE)
    table = pd.DataFrame({"area": area, "area_noise": rng.normal(size=AREAS)[area]})
    table[["real", "noise"]] = rng.normal(size=(area.size, 2))
    table["dummy"] = rng.integers(0, 2, area.size)
    table["years"] = rng.integers(1, 9, area.size)
    table["near_years"] = table.years + rng.normal(size=area.size)
    t = 0.7 * table.real + table.dummy + 0.6 * rng.normal(size=AREAS)[area]
    table["ill"] = rng.random(area.size) < expit(t - 1)
    table["rare"] = rng.random(area.size) < expit(t + 0.5 * table.real - 4.5)
    table["visits"] = rng.poisson(table.years * np.exp(t - 2))
    return table


def select(candidates, survey, census=None, **options):
    census = survey if census is None else census
    options = {"family": "binomial"} | options
    with recording(private=True):
        return sae.select_model(candidates, census, "area", survey, "area", **options)


def test_real_terms_stay_and_noise_goes(people):
    chosen = select("ill ~ real + noise + dummy + area_noise", people)
    assert chosen.formula == "ill ~ real + dummy"
    assert "Transformations" not in repr(chosen)


def test_a_rare_outcome_keeps_its_strong_term(people):
    assert people.rare.mean() < 0.05
    assert select("rare ~ real + noise + area_noise", people).formula == "rare ~ real"


def test_neither_the_coding_nor_the_order_of_rows_matters(people):
    candidates = "ill ~ real + noise + dummy"
    plain = select(candidates, people)
    worded = people.assign(ill=np.where(people.ill, "ill", "well")).sample(frac=1, random_state=1)
    other = select(candidates, worded, counted="ill")
    pd.testing.assert_frame_equal(other.removed, plain.removed)
    pd.testing.assert_frame_equal(other.influence.sort_index(), plain.influence, atol=1e-6)
    assert f"ill = ill in {people.ill.sum():,} of 1,200 rows" in other.outcome


def test_a_stand_in_for_the_exposure_is_needed_only_without_it(people):
    candidates = "visits ~ real + dummy + near_years"
    options = {"family": "poisson", "p_limit": 0.001}
    assert select(candidates, people, **options).formula == candidates
    with_it = select(candidates, people, exposure="years", **options)
    assert with_it.formula == "visits ~ real + dummy"


@pytest.mark.parametrize(
    ("outcome", "family", "peer"),
    [("ill", "binomial", sm.families.Binomial), ("visits", "poisson", sm.families.Poisson)],
)
def test_without_area_effects_tests_and_influence_match_statsmodels(outcome, family, peer):
    """Areas that are copies of each other have a variance of 0, which leaves the plain model."""
    rng = np.random.default_rng(3)
    one = pd.DataFrame({"real": rng.normal(size=150), "weak": rng.normal(size=150)})
    t = 1.2 * one.real + 0.5 * one.weak
    one = one.assign(
        ill=(rng.random(150) < expit(t)) * 1, visits=rng.binomial(20, expit(t / 4 - 3))
    )
    table = pd.concat([one.assign(area=k) for k in range(4)], ignore_index=True)
    full, reduced = (
        smf.glm(f"{outcome} ~ {terms}", table, family=peer()).fit(tol=1e-12)
        for terms in ("real + weak", "real")
    )
    p_value = stats.chi2.sf(2 * (full.llf - reduced.llf), 1)
    candidates = f"{outcome} ~ real + weak"
    assert select(candidates, table, family=family, p_limit=p_value * 1.001).formula == candidates
    chosen = select(candidates, table, family=family, p_limit=p_value * 0.999)
    assert chosen.formula == f"{outcome} ~ real"

    theirs = reduced.get_influence()
    residuals = reduced.resid_deviance / np.sqrt(1 - theirs.hat_matrix_diag)
    np.testing.assert_allclose(chosen.influence.leverage, theirs.hat_matrix_diag, rtol=1e-5)
    np.testing.assert_allclose(chosen.influence.cook, theirs.cooks_distance[0], rtol=1e-4)
    np.testing.assert_allclose(chosen.influence.studentised, residuals, rtol=1e-4)


@pytest.mark.parametrize(("spared", "term"), [("z", "z"), ("a", "m")])
def test_a_category_without_cases_is_kept_whether_or_not_it_is_the_reference(people, spared, term):
    group = np.where(people.index % 8 == 0, spared, "m")
    table = people.assign(group=group, ill=people.ill & (group == "m"))
    chosen = select("ill ~ real + group", table)
    assert chosen.formula == f"ill ~ real + I(group == '{term}')"
    assert np.isfinite(chosen.influence[["studentised", "cook", "leverage"]]).all().all()


def test_weights_undo_a_dependence_that_only_the_sampling_makes(people):
    """Where `flag` is 1, a quarter of the healthy are surveyed. In the census it says nothing."""
    census = people.assign(flag=people.index % 2)
    is_thinned = (census.flag == 1) & ~census.ill
    survey = census.assign(weight=np.where(is_thinned, 4, 1))[~is_thinned | (census.index % 8 == 1)]
    # As its own census, the unweighted survey passes the comparison of means.
    assert select("ill ~ real + flag", survey).formula == "ill ~ real + flag"
    assert select("ill ~ real + flag", survey, census, weights="weight").formula == "ill ~ real"


def test_the_tests_allow_for_counts_that_come_in_fives(people):
    table = people.assign(visits=5 * people.visits)
    options = {"family": "quasipoisson", "exposure": "years"}
    chosen = select("visits ~ real + dummy + noise + area_noise + near_years", table, **options)
    assert chosen.formula == "visits ~ real + dummy"
    by_area = smf.glm(
        "visits ~ real + dummy + C(area)", table, family=sm.families.Poisson(), exposure=table.years
    ).fit()
    allowed_for = float(chosen.outcome.split("allow for ")[1].split()[0])
    assert allowed_for == pytest.approx(by_area.pearson_chi2 / by_area.df_resid, rel=0.1)


def test_a_term_that_the_census_measures_otherwise_goes(people):
    chosen = select("ill ~ real + dummy", people, people.assign(real=people.real + 1))
    assert chosen.removed[["step", "column"]].to_numpy().tolist() == [["comparability", "real"]]


def test_several_outcomes_end_with_one_line_for_the_config(people):
    candidates = ["ill ~ real + noise", "visits ~ dummy + real"]
    chosen = select(candidates, people, family={"visits": "poisson"}, exposure="years")
    assert list(chosen) == ["ill", "visits"]
    assert tomllib.loads(repr(chosen).splitlines()[-1]) == {"fixed": chosen.formula}
    assert chosen.formula == ["ill ~ real", "visits ~ dummy + real"]


def test_a_handful_of_cases_is_warned_of(people):
    table = people.assign(ill=people.index % 300 == 7)
    with pytest.warns(sae.SaeWarning, match="the rarer answer in only 4 rows"):
        sae.select_model("ill ~ real + noise", table, "area", table, "area", family="binomial")


@pytest.mark.parametrize(
    ("candidates", "options", "words"),
    [
        (["ill ~ real"], {"family": None}, "Give their family"),
        ("visits ~ real", {"family": None, "exposure": "years"}, "Give their family"),
        ([], {}, "a list with one for each outcome"),
        (["ill ~ real", "rare ~ 1"], {}, "for 'rare' need an intercept and at least one term"),
    ],
)
def test_refusals(people, candidates, options, words):
    with pytest.raises(sae.OptionError, match=words):
        select(candidates, people, **options)
