"""Stepwise selection from a fit of `fh`."""

import sae_core as sae
from tests.reference.cases import read_data


def test_a_fit_with_bootstrap_limits_can_be_stepped_from_and_keeps_them():
    areas = read_data("synthetic/data/areas.csv")
    call = "mean ~ assets + head_age", "var_mean", areas, "district", "ml"
    chosen = sae.step(sae.fh(*call, mse=True, limits="bootstrap"))
    assert chosen.selection.equals(sae.step(sae.fh(*call)).selection)
    assert "limits" in chosen.details
