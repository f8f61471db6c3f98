"""`validate_fh` refits what the user's call would."""

import pytest

import sae_core as sae
from tests.speed.survey_and_areas import lattice


def fit(**options):
    return sae.fh("mean ~ urban", "var_mean", lattice(5)[0], "district", **options)


def test_a_benchmarked_fit_is_judged_in_both_columns():
    table = sae.validate_fh(sae.benchmark(fit(), 100, [1 / 25] * 25), 3).set_index("indicator")
    assert abs(table.bias["FH"]) < 1
    assert table.bias["FH_bench"] == pytest.approx(100, abs=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"mse_type": "pseudo"}, "mse_type must be"), ({"mse_type": "boot", "B": 0}, "B must be")],
)
def test_options_that_a_fit_without_an_mse_was_spared_are_checked(options, message):
    result = fit(**options)
    with pytest.raises(sae.OptionError, match=message):
        sae.validate_fh(result, 3)
