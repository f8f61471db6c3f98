"""Compressed text is read whole, or refused."""

import bz2
import gzip
import lzma

import pyarrow as pa
import pytest

import sae_core as sae
from tests.files.both_ways import assert_read_as

PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}


@pytest.mark.slow
@pytest.mark.parametrize("ending", PACKERS)
def test_every_stream_of_a_file_is_read(census, survey, tmp_path, ending):
    """Programs that compress in parallel write several streams, one after another."""
    census = census.groupby("district").head(30)
    text = census.to_csv(index=False).encode()
    (tmp_path / "census").mkdir()
    packed = b"".join(map(PACKERS[ending], (text[:9000], text[9000:])))
    (tmp_path / f"census/t.csv.{ending}").write_bytes(packed)
    assert_read_as(census, tmp_path / "census", survey, tmp_path)


@pytest.mark.parametrize("ending", PACKERS)
def test_a_file_that_is_cut_short_is_refused(tmp_path, ending):
    text = "a,b\n" + "".join(f"{k},{k * k}\n" for k in range(50_000))
    (tmp_path / f"t.csv.{ending}").write_bytes(PACKERS[ending](text.encode())[:-40])
    with pytest.raises(sae.DataError, match="cut short"):
        sae.read_table(tmp_path / f"t.csv.{ending}")
