"""Stepwise selection from a fit of `fh`."""

import pytest

import sae_core as sae


def test_a_fit_with_bootstrap_limits_can_be_stepped_from_and_keeps_them(areas):
    call = "mean ~ assets + head_age", "var_mean", areas, "district", "ml"
    chosen = sae.step(sae.fh(*call, mse=True, limits="bootstrap"))
    assert chosen.selection.equals(sae.step(sae.fh(*call)).selection)
    assert "limits" in chosen.details


def test_step_by_a_bootstrap_criterion_works_or_names_b(areas):
    call = "mean ~ assets + head_age", "var_mean", areas, "district", "ml"
    with pytest.raises(sae.OptionError, match=r"B=\(0, 50\)"):
        sae.step(sae.fh(*call), criteria="KICb2")
    chosen = sae.step(sae.fh(*call, B=(0, 20)), criteria="KICb2")
    assert chosen.selection.criterion.iloc[-1] == pytest.approx(chosen.criteria["KICb2"])


def test_the_criterion_of_each_move_is_that_of_its_formula(areas):
    def ml(fixed):
        return sae.fh(fixed, "var_mean", areas, "district", "ml")

    chosen = sae.step(ml("mean ~ head_age"), scope="~ head_age + assets + urban", criteria="BIC")
    path = chosen.selection
    assert len(path) > 1
    assert list(path.criterion) == pytest.approx([ml(x).criteria["BIC"] for x in path.formula])
    assert chosen.arguments["fixed"] == path.formula.iloc[-1]
