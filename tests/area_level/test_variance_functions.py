"""Direct variances as a function of the sample size."""

import numpy as np
import pytest

from sae_core.area_level.variance_functions import power_of_size
from sae_core.errors import DataError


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
