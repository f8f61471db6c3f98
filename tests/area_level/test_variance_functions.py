"""Direct variances as a function of the sample size, or of a formula."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import sae_core as sae
from sae_core.area_level.variance_functions import power_of_size
from sae_core.errors import DataError, OptionError

pytestmark = pytest.mark.filterwarnings("ignore::sae_core.errors.SaeWarning")


def test_an_exact_power_is_found_and_fills_a_gap():
    sizes = np.array([5.0, 10, 20, 40, 80])
    variances = 3 * sizes**-0.7
    assert power_of_size(np.where(sizes == 20, np.nan, variances), sizes) == pytest.approx(
        variances
    )


def test_zeros_count_in_the_level():
    assert power_of_size(np.array([0.0, 1, 2, 3, 4]), np.full(5, 9.0)) == pytest.approx([2] * 5)


def test_three_variances_are_too_few():
    with pytest.raises(DataError, match="four areas"):
        power_of_size(np.array([0.0, 1, 2, 3]), np.full(4, 9.0))


def incomes(areas=60):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"x": rng.normal(size=areas), "n": rng.integers(5, 200, areas)})
    table["y"] = 100 + 10 * table.x + rng.normal(0, 4, areas)
    return table.assign(v=400 / table.n * rng.lognormal(0, 0.5, areas))


def shares(seed, intercept=-2.8):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.normal(size=200), "n": rng.integers(8, 60, 200)})
    table["truth"] = expit(intercept + 0.5 * table.x + rng.normal(0, 0.4, 200))
    table["rate"] = rng.binomial(table.n, table.truth) / table.n
    return table.assign(v=table.rate * (1 - table.rate) / (table.n - 1))


def test_a_formula_is_the_regression_of_the_logarithms_and_keeps_the_total():
    table = incomes()
    unsampled = pd.concat([table, pd.DataFrame({"x": [0.5]})], ignore_index=True)
    result = sae.fh("y ~ x", "v", unsampled, smooth_variances="~ log(n) + x", mse=True)
    peer = smf.ols("np.log(v) ~ np.log(n) + x", table).fit()
    fit = result.variance_function
    np.testing.assert_allclose(fit.coefficient_table.estimate, peer.params)
    np.testing.assert_allclose(fit.coefficient_table.std_error, peer.bse)
    assert fit.r_squared == pytest.approx(peer.rsquared)
    expected = np.exp(peer.fittedvalues) * table.v.sum() / np.exp(peer.fittedvalues).sum()
    np.testing.assert_allclose(result.mse.Direct.dropna(), expected)


def test_a_large_area_keeps_part_of_its_own_variance():
    table = incomes().assign(n_psu=[401, 2] * 30)
    result = sae.fh("y ~ x", "v", table, smooth_variances="~ log(n)", mse=True)
    fitted = result.variance_function.variances.fitted.to_numpy()
    own = np.tile([400 / 500, 1 / 101], 30)
    np.testing.assert_allclose(result.mse.Direct, own * table.v + (1 - own) * fitted)


def test_the_total_allows_for_the_variance_that_few_psus_cannot_show():
    table = incomes().assign(variance_seen=0.5)
    fit = sae.fh("y ~ x", "v", table, smooth_variances="~ log(n)").variance_function
    assert fit.variances.fitted.sum() == pytest.approx(2 * table.v.sum())


def test_zeros_count_in_the_total_but_not_in_the_regression():
    table = shares(0)
    formula = "~ log(n) + log(predicted * (1 - predicted))"
    by_area = sae.fh("rate ~ x", "v", table, smooth_variances=formula).variance_function.variances
    assert by_area.in_fit.tolist() == (table.v > 0).tolist()
    assert by_area.fitted.min() > 0
    assert by_area.fitted.sum() == pytest.approx(table.v.sum())


def test_a_rare_share_keeps_its_level_and_is_covered():
    errors, covered = [], []
    for table in map(shares, range(10)):
        result = sae.fh("rate ~ x", "v", table, smooth_variances="~ log(n)", mse=True)
        lower, upper = (limits.FH.to_numpy() for limits in result.intervals())
        errors.append(result.estimates.FH.mean() / table.truth.mean() - 1)
        covered.append((lower <= table.truth) & (table.truth <= upper))
    assert abs(np.mean(errors)) < 0.05
    assert 0.92 < np.mean(covered) < 0.97


@pytest.mark.parametrize("scale", ["log", "logit", "arcsin"])
def test_a_transformed_model_with_zeros_beats_the_survey(scale):
    table = shares(0)
    back = "bc_crude" if scale == "log" else "bc"
    options = {"transformation": scale, "backtransformation": back, "eff_smpsize": "n"}
    result = sae.fh("rate ~ x", "v", table, smooth_variances="~ log(n)", **options)
    assert "predicted" in str(result.variance_function.formula)
    errors = result.estimates.sub(table.truth.to_numpy(), axis=0)
    assert errors.FH.pow(2).mean() < 0.5 * errors.Direct.pow(2).mean()


@pytest.mark.parametrize(
    ("formula", "error", "words"),
    [
        ("~ log(n) + y", OptionError, "may not use 'y'"),
        ("~ sqrt(v)", OptionError, "may not use 'v'"),
        ("~ log(size)", DataError, "smooth_variances.*'size'"),
        ("~ gappy", DataError, "'gappy' of smooth_variances is missing"),
        ("~ n + I(2 * n)", DataError, "collinear"),
    ],
)
def test_a_formula_that_cannot_serve_is_refused(formula, error, words):
    table = incomes().assign(gappy=[np.nan, *range(59)])
    with pytest.raises(error, match=words):
        sae.fh("y ~ x", "v", table, smooth_variances=formula)
