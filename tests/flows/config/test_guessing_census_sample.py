"""The bounded look at a census that is sorted by domain."""

import pytest

from sae_core.files import parquet
from sae_flows.config.guessing.census_sample import sample_census
from sae_flows.config.guessing.columns import Table
from sae_flows.config.guessing.domains import guess_domain
from tests.flows.config.guessing_examples import country


@pytest.fixture
def sorted_census(tmp_path, monkeypatch):
    """One file, whose every chunk holds two of the thirty districts."""
    monkeypatch.setattr(parquet, "CHUNK_ROWS", 160)
    country()[1].rename(columns={"district": "v1"}).to_parquet(tmp_path / "census.parquet")
    return str(tmp_path / "census.parquet")


def test_a_small_sample_still_knows_every_domain(sorted_census):
    census = sample_census(sorted_census, sample_rows=25).table
    assert (census.rows, census.is_complete) == (2400, True)
    assert (len(census.columns["v1"].values), census.columns["v1"].distinct) == (25, 30)
    # From both ends of the file, and in its order.
    districts = census.columns["v1"].numbers.tolist()
    assert districts == sorted(districts)
    assert districts[0] < 10 < 20 < districts[-1]


def test_reading_stops_and_the_guess_says_so(sorted_census):
    census = sample_census(sorted_census, most_cells=640 * 6).table
    assert (census.rows, census.is_complete) == (640, False)
    domain = guess_domain(Table.of(country()[0].rename(columns={"district": "v1"})), census)
    assert domain.survey.columns == domain.census.columns == ("v1",)
    assert domain.survey.note.startswith(
        "Likely: the census has 8 of its 30 values in the 640 rows"
    )


def test_a_folder_too_large_to_read_is_read_at_scattered_parts(tmp_path):
    for district, part in country(districts=8)[1].groupby("district"):
        part.to_csv(tmp_path / f"part-{district}.csv", index=False)
    census = sample_census(str(tmp_path), most_cells=4 * 80 * 6).table
    assert set(census.columns["district"].seen) == {"1", "3", "5", "7"}
