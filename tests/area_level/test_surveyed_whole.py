"""An area that was surveyed whole keeps its direct estimate, whatever is done about the others'."""

import pytest

import sae_core as sae


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("Mean", {"smooth_variances": True}),
        ("Mean", {"smooth_variances": True, "method": "hb"}),
        ("Head_Count", {"smooth_variances": True}),
        ("Head_Count", {"transformation": "arcsin", "backtransformation": "bc"}),
        ("Head_Count", {"method": "hb", "likelihood": "binomial"}),
    ],
)
def test_it_keeps_its_direct_estimate(survey, census, response, options):
    weights = survey.weight.mask(survey.district == "D001", 1)
    survey = survey.assign(weight=weights, size=weights.groupby(survey.district).transform("sum"))
    design = {"var": True, "var_type": "taylor", "strata": "district", "fpc": "size"}
    direct = sae.direct("income", survey, "district", "weight", threshold=7000, **design)
    areas = sae.area_means(census, "district", ["assets"])
    result = sae.fh(
        f"{response} ~ assets", None, areas, "district", direct=direct, mse=True, **options
    )
    assert result.estimates.FH["D001"] == pytest.approx(
        direct.estimates[response]["D001"], rel=1e-3
    )
    assert result.mse.FH["D001"] < 0.1 * result.mse.FH.median()
