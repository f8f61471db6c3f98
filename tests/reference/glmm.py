"""The cases of `ebp_glmm`: lme4's fits, and the predictors under them."""

import pandas as pd
import pytest

import sae_core as sae
from tests.reference.compare import arguments_of, close, same_fit, tables_of


def is_slow(name):
    return False


def check(case):
    tables, tolerance = tables_of(case), case["tolerance"]
    income = tables["smp_data"].income
    tables["smp_data"] = tables["smp_data"].assign(
        poor=income < 7183.71, income_band=income // 5000
    )
    result = sae.ebp_glmm(**tables, **arguments_of(case), mse=True, B=2, L=4)
    ours, theirs = result.to_dict(), case["fit"]

    # The cases word some tolerances as sentences.
    assert tolerance["fit"] in (1e-4, "1e-4; sigma2_u 1e-8 absolute")
    same_fit(ours, {name: theirs[name] for name in ("sigma2_u", "coefficients")}, 1e-4, zero=1e-8)
    same_fit(ours["standard_errors"], theirs["standard_errors"], tolerance["standard_errors"])
    assert tolerance["log_likelihood"] == "1e-6 absolute"
    assert ours["log_likelihood"] == pytest.approx(theirs["log_likelihood"], rel=0, abs=1e-6)

    assert tolerance["effects"] == "1e-5 absolute"
    effects = {
        "area": result.random_effects,
        "area_variance": result.random_effect_variances,
        "area_mode": result.fit.random_effect_modes,
    }
    close(pd.DataFrame(effects), case["effects"], relative=0, absolute=1e-5)
    close(result.estimates, case["estimates"], tolerance["estimates"])

    assert tolerance["conditional_variance"] == "1e-3 relative, plus 1e-8"
    variances = result.conditional_variance["district"]
    blocks = {
        "expected": case["conditional_variance"]["Mean"],
        "realised": case["conditional_variance_finite"]["Mean"],
    }
    close(variances, blocks, relative=1e-3, absolute=1e-8)
