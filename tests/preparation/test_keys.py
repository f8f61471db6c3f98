"""Keys a column at a time follow the rule that `data/labels.py` states for one label."""

import numpy as np
import pandas as pd
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from sae_core.data.labels import encode, label_key
from sae_core.preparation.frames import Column
from sae_core.preparation.keys import BUCKETS, Ranks, buckets, key_texts, numbered_as_met

TEXTS = st.lists(
    st.text("0017.-+ /aée\u0301", min_size=1, max_size=6).filter(str.strip), min_size=1
)
NUMBERS = st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(-3, 3), min_size=1)


@given(TEXTS)
def test_key_texts_are_label_keys(texts):
    assert key_texts(pa.array(texts)).to_pylist() == [label_key(text) for text in texts]


@given(TEXTS)
def test_rows_share_a_rank_and_a_bucket_if_they_share_a_key(texts):
    column = Column.of(pa.array(texts))
    keys = pd.factorize(np.array([label_key(text) for text in texts], dtype=object))[0]
    assert list(pd.factorize(Ranks.of([column]).by_key)[0]) == list(keys)
    assert (pd.Series(buckets([column])).groupby(keys).nunique() == 1).all()


@given(
    st.lists(st.integers(-20, 200).map(str) | st.text("abB", min_size=1, max_size=2), min_size=1)
)
def test_ranks_are_in_the_order_of_labels(texts):
    ranks = Ranks.of([Column.of(pa.array(texts))]).by_key
    assert list(np.unique(ranks, return_inverse=True)[1]) == list(
        encode(pd.DataFrame({"x": texts}), "x")[0]
    )


@given(NUMBERS)
def test_a_number_goes_to_one_bucket_in_any_type(numbers):
    as_text = Column.of(pa.array([f"{x:021d}" for x in numbers]))
    assert list(buckets([Column.of(pa.array(numbers))])) == list(buckets([as_text]))
    small = [x % 1000 for x in numbers]
    beside_a_fraction = Column.of(pa.array([*map(float, small), 0.5]))
    assert list(buckets([beside_a_fraction])[:-1]) == list(buckets([Column.of(pa.array(small))]))


@given(NUMBERS)
def test_keys_are_numbered_as_pandas_does(numbers):
    numbered, firsts = numbered_as_met(np.array(numbers))
    expected, distinct = pd.factorize(np.array(numbers))
    assert list(numbered) == list(expected)
    assert [numbers[k] for k in firsts] == list(distinct)


def test_keys_too_wide_for_one_number_stay_apart():
    wide = Column.of(pa.array([0, 10**17, 0, 10**17]))
    other = Column.of(pa.array([0, 0, 10**17, 10**17]))
    assert list(np.argsort(Ranks.of([wide, other, wide]).by_key)) == [0, 2, 1, 3]


def test_regular_codes_fill_the_buckets_evenly():
    district, household = np.divmod(np.arange(256_000), 512)
    sizes = np.bincount(buckets([Column(pa.array(district * 1024)), Column(pa.array(household))]))
    assert sizes.size == BUCKETS
    assert sizes.max() < 1200
