import numpy as np
import pytest

from sae_core.arrays import stable_order


@pytest.mark.parametrize("largest", [5, 2**16, 2**31 - 1])
def test_stable_order_is_that_of_a_stable_sort(largest):
    rng = np.random.default_rng(0)
    codes = rng.choice(np.append(rng.integers(0, largest, 50), largest), 500)
    assert np.array_equal(stable_order(codes), np.argsort(codes, kind="stable"))
