"""Small versions of tests/studies/areas.py. The bounds are about three standard errors wide."""

import pytest

from tests.studies.areas import ARCSIN, RECOMMENDED, rare_figures, real_figures

pytestmark = pytest.mark.slow


def test_a_rare_share_from_clusters_keeps_its_level_and_is_covered():
    found = rare_figures(10, count=400, **RECOMMENDED).loc["all"]
    assert found.zeros > 0.3
    assert found.level_ratio == pytest.approx(1, abs=0.06)
    assert 90 < found.coverage < 98


def test_it_is_as_near_as_the_arcsin_on_mexico_and_covers():
    found = real_figures("mexico", "clustered", 4, {"ours": RECOMMENDED, "arcsin": ARCSIN})
    assert found.rmse["ours"] <= found.rmse["arcsin"]
    assert 90 < found.coverage["ours"] < 98
