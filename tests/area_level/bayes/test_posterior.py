"""`fh(method="hb")` against a general sampler and closed forms, and on awkward tables."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import integrate
from scipy.special import expit

import sae_core as sae
from sae_core.errors import DataError, OptionError
from tests.area_level.bayes.sampler import posterior_draws

COUNT = 30
# A grid of 4 by 6, a row of 4 of which none is sampled, and two islands.
PAIRS = [(k, k + 1) for k in range(24) if k % 6 < 5] + [(k, k + 6) for k in range(18)]
PAIRS += [(24, 25), (25, 26), (26, 27)]
UNSAMPLED = [3, 10, 24, 25, 26, 27, 29]


def table_of(seed=0, level=-2.2):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {"area": range(COUNT), "x": rng.normal(size=COUNT), "n": rng.uniform(4, 30, COUNT)}
    )
    t = 0.4 * table.x + np.sin(np.arange(COUNT) / 5) + rng.normal(0, 0.4, COUNT)
    table["share"] = rng.binomial(table.n.astype(int), expit(level + t)) / table.n.astype(int)
    table["v"] = 6 / table.n
    table["amount"] = t + np.sqrt(table.v) * rng.normal(size=COUNT)
    table.loc[UNSAMPLED, ["share", "amount"]] = np.nan
    sampled = table.x[table.share.notna()]
    return table.assign(
        x=(table.x - sampled.mean()) / sampled.std(ddof=0), people=rng.integers(50, 500, COUNT)
    )


def hb(table, likelihood="binomial", terms="x", is_spatial=False, **options):
    if is_spatial:
        options |= {"correlation": "bym2", "cor_matrix": sae.proximity(PAIRS, areas=table.area)}
    if likelihood == "binomial":
        options = {"fixed": f"share ~ {terms}", "eff_smpsize": "n"} | options
    else:
        options = {"fixed": f"amount ~ {terms}", "vardir": "v"} | options
    defaults = {"domains": "area", "method": "hb", "likelihood": likelihood, "mse": True}
    return sae.fh(combined_data=table, **defaults | options)


@pytest.mark.slow
@pytest.mark.parametrize("is_spatial", [False, True])
@pytest.mark.parametrize("likelihood", ["normal", "binomial"])
def test_the_posterior_is_that_of_a_long_run_of_a_sampler(likelihood, is_spatial):
    table = table_of()
    assert (table.share == 0).sum() >= 5
    options = {"aggregate_to": ["area", "(all)"], "population": "people", "B": 20_000}
    result = hb(table, likelihood, is_spatial=is_spatial, **options)
    touching = (sae.proximity(PAIRS, areas=table.area).to_numpy() > 0) * 1.0 if is_spatial else None
    x = np.column_stack([np.ones(COUNT), table.x])
    if likelihood == "binomial":
        data = {"y": table.share.to_numpy(), "sizes": table.n.to_numpy()}
    else:
        data = {"y": table.amount.to_numpy(), "variances": table.v.to_numpy()}
    values, sigma, phi = posterior_draws(x, **data, touching=touching)

    draws = np.column_stack([values, values @ table.people / table.people.sum()])
    ours = result.tidy().query("indicator == 'FH'")
    errors = draws.std(axis=0)
    assert np.abs((ours.estimate - draws.mean(axis=0)) / errors).max() < 0.04
    np.testing.assert_allclose(ours.mse**0.5, errors, rtol=0.04)
    # How often the sampler's draws fall beyond our limits.
    assert np.abs((draws < ours.lower.to_numpy()).mean(axis=0) - 0.025).max() < 0.008
    assert np.abs((draws > ours.upper.to_numpy()).mean(axis=0) - 0.025).max() < 0.008
    line = float(np.median(values))
    np.testing.assert_allclose(
        result.exceedance("FH", line), (values > line).mean(axis=0), atol=0.02
    )
    assert result.parameters["sigma2_u"] == pytest.approx((sigma**2).mean(), rel=0.04)
    if is_spatial:
        assert result.parameters["phi"] == pytest.approx(phi.mean(), abs=0.02)


def test_the_normal_model_is_the_blup_averaged_over_the_restricted_likelihood():
    table = table_of().dropna()
    x, y = np.column_stack([np.ones(len(table)), table.x]), table.amount.to_numpy()

    def weighted_moments(sigma2):
        inverse = np.diag(1 / (sigma2 + table.v))
        information = x.T @ inverse @ x
        projection = inverse - inverse @ x @ np.linalg.solve(information, x.T @ inverse)
        density = (np.linalg.det(inverse) / np.linalg.det(information)) ** 0.5
        means, v = y - table.v * (projection @ y), table.v
        moments = [[1], means, means**2 + v - v**2 * projection.diagonal()]
        return density * np.exp(-y @ projection @ y / 2) * np.concatenate(moments)

    sums = integrate.quad_vec(weighted_moments, 0, 100, epsabs=0, points=[0.3, 1, 3])[0]
    means, squares = (sums[1:] / sums[0]).reshape(2, -1)
    result = hb(table, "normal")
    np.testing.assert_allclose(result.estimates.FH, means, atol=1e-4)
    np.testing.assert_allclose(result.mse.FH, squares - means**2, rtol=1e-3)


@pytest.mark.parametrize("is_spatial", [False, True])
def test_the_responses_unit_does_not_matter(is_spatial):
    table = table_of()
    plain = hb(table, "normal", is_spatial=is_spatial)
    scaled = table.assign(amount=5e6 + 1e4 * table.amount, v=1e8 * table.v, x=1e3 * table.x)
    found = hb(scaled, "normal", is_spatial=is_spatial)
    np.testing.assert_allclose((found.estimates.FH - 5e6) / 1e4, plain.estimates.FH, atol=1e-6)
    np.testing.assert_allclose(found.mse.FH / 1e8, plain.mse.FH, rtol=1e-5)


def test_counting_the_other_answer_turns_the_shares_round():
    table = table_of()
    plain, turned = hb(table), hb(table.assign(share=1 - table.share))
    np.testing.assert_allclose(turned.estimates.FH, 1 - plain.estimates.FH, atol=1e-6)
    lower, upper = plain.intervals()
    estimates = plain.estimates.FH
    assert (lower.FH > 0).all()
    assert (upper.FH - estimates > estimates - lower.FH)[estimates < 0.15].all()


@pytest.mark.parametrize("empty", ["a", "b"])
def test_a_category_whose_shares_are_all_0_stays_finite(empty):
    table = table_of(level=-1).assign(kind=np.where(np.arange(COUNT) % 5, "c", empty))
    table.loc[(table.kind == empty) & table.share.notna(), "share"] = 0
    if empty == "b":
        table.loc[table.index % 5 == 1, "kind"] = "a"
    result = hb(table, terms="kind")
    is_empty = (table.kind == empty).to_numpy()
    rows = table.n[is_empty & table.share.notna()].sum()
    assert result.estimates.FH[is_empty].between(0.05 / rows, 2 / rows).all()
    assert result.intervals()[1].FH[is_empty].between(1 / rows, 10 / rows).all()


@settings(max_examples=10)
@example(seed=0, level=5, factor=0.1)
@given(seed=st.integers(0, 999), level=st.floats(-5, 5), factor=st.sampled_from([0.1, 1, 100, 1e4]))
def test_any_table_of_shares_gets_limits_around_its_estimates(seed, level, factor):
    table = table_of(seed, level)
    if table.share.nunique() > 1:
        result = hb(table.assign(n=factor * table.n))
        found = result.tidy().query("indicator == 'FH'")
        assert (
            found.lower.between(0, found.estimate) & found.upper.between(found.estimate, 1)
        ).all()
        if factor == 1e4:
            assert (result.estimates.FH - table.share.to_numpy()).abs().max() < 0.001


def test_ranks_come_from_the_joint_draws():
    result = hb(table_of().rename(columns={"share": "Head_Count"}), fixed="Head_Count ~ x")
    is_top = result.joint_draws("FH").rank(axis=1, ascending=False) <= 5
    ranks = sae.rank_uncertainty(result, k=5)
    np.testing.assert_allclose(ranks.probability, is_top.mean()[ranks.index], atol=1e-9)


def test_sizes_come_from_the_design_or_at_a_pinch_from_the_variances(survey, census):
    direct = sae.direct(
        "income",
        survey,
        "district",
        "weight",
        threshold=7000,
        psu="village",
        var=True,
        var_type="taylor",
    )
    areas = sae.area_means(census, "district", ["assets"])
    options = {"domains": "district", "method": "hb", "likelihood": "binomial", "mse": True}
    result = sae.fh("Head_Count ~ assets", combined_data=areas, direct=direct, **options)
    table = sae.combine_data(areas, "district", direct)
    named = sae.fh("Head_Count ~ assets", None, table, eff_smpsize="n_pooled_Head_Count", **options)
    np.testing.assert_allclose(named.estimates.FH, result.estimates.FH)
    bare = table[["district", "assets", "Head_Count", "Var_Head_Count"]]
    guessed = sae.fh("Head_Count ~ assets", "Var_Head_Count", bare, **options)
    assert any("Without eff_smpsize" in text for text in guessed.warnings)
    assert guessed.mse.FH.mean() == pytest.approx(result.mse.FH.mean(), rel=0.3)
    # A gap varies less than a count of cases with the same mean.
    gap = sae.fh("Poverty_Gap ~ assets", combined_data=areas, direct=direct, **options)
    assert gap.mse.FH[~gap.out_of_sample].mean() < gap.mse.Direct.mean()


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"method": "reml"}, OptionError, "needs method='hb'"),
        ({"transformation": "logit"}, OptionError, "in place of a transformation"),
        ({"correlation": "bym2"}, OptionError, "give both or neither"),
        ({"eff_smpsize": None}, OptionError, "needs eff_smpsize"),
        ({"fixed": "amount ~ x"}, DataError, "is no share"),
        ({"mse_type": "boot"}, OptionError, "'posterior'"),
        (
            {"likelihood": "normal", "terms": "poly(x, 9) + poly(n, 9)"},
            DataError,
            "needs 24 sampled areas",
        ),
    ],
)
def test_refusals(options, error, words):
    with pytest.raises(error, match=words):
        hb(table_of(), **options)


def test_validate_fh_draws_binomial_samples():
    found = sae.validate_fh(hb(table_of(level=-1)), replicates=12).set_index("domains")
    assert found.rmse["sampled"] < found.rmse["unsampled"] < 0.3
    assert found.coverage["sampled"] == pytest.approx(0.95, abs=0.1)
