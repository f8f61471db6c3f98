"""The guided search against NumPy's."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from sae_core.simulation.searching import Guide, count_below

NUMBERS = st.one_of(st.floats(-1e12, 1e12), st.floats(-1, 1), st.integers(-2, 2).map(float))


@given(st.lists(NUMBERS, max_size=60), st.lists(NUMBERS, max_size=20))
@example([], [0.0])
@example([3.0] * 9, [2.0, 4.0])
@example([*np.linspace(0, 1, 2000), -1e9, 1e9], [-np.inf, 0.5, np.inf])
def test_it_counts_as_a_binary_search_does(known, others):
    rising = np.sort(np.array(known, dtype=float))
    values = np.concatenate([others, rising, np.nextafter(rising, np.inf)])
    found = np.empty(values.size, dtype=np.int32)
    count_below(Guide.of(rising), values, found)
    assert found.tolist() == np.searchsorted(rising, values).tolist()
