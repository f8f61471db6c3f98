"""The populations that turn the map's rates into numbers of poor, and the nation's figure."""

import json

import numpy as np
import pytest

import sae_core as sae
from sae_core.report.json_text import as_json
from sae_core.report.merging import merged
from sae_core.report.populations import national_figure, population_by_area, who_is_counted
from sae_core.report.publication import Publication
from sae_core.report.settings import Settings
from tests.examples import run_here, write_config

COUNTRY = sae.synthetic_country(sizes=[2, *range(150, 440, 10)])
SURVEY, CENSUS = COUNTRY.tables()
PERSONS = CENSUS.groupby("district").hh_size.sum()
INDICATORS = ["Head_Count", "Head_Count_Total", "Gini"]


def ebp(survey=SURVEY, census=CENSUS, **options):
    options = {"threshold": 7000, "indicators": INDICATORS, **options}
    return sae.ebp("income ~ assets", census, "district", survey, "district", **options)


def stored(result, **settings):
    first = Publication.of(result, (), Settings(**settings))
    return Publication.restored(first.table, {}, json.loads(as_json(first.stored())))


@pytest.mark.parametrize("options", [{}, {"pop_weights": "hh_size"}])
def test_a_rate_times_the_population_is_the_model_s_own_number_of_poor(options):
    result = ebp(aggregate_to=["district", "region"], **options)
    for level in result.levels:
        population = population_by_area(stored(result), level.name).dropna()
        own = level.estimates.loc[population.index]
        assert len(own) >= len(level.estimates) - 1
        np.testing.assert_allclose(own.Head_Count * population, own.Head_Count_Total)


def test_the_persons_of_two_households_are_not_told():
    population = population_by_area(stored(ebp(pop_weights="hh_size")), "district")
    assert population.index[population.isna()].tolist() == ["D01"]


def test_the_nation_s_rate_is_that_of_the_whole_census():
    publication = stored(ebp(pop_weights="hh_size"))
    whole = ebp(pop_weights="hh_size", aggregate_to=["district", "(all)"])
    expected = whole.at("(all)").estimates.iloc[0]
    assert national_figure(publication, "Head_Count").estimate == pytest.approx(
        expected.Head_Count, rel=1e-3
    )
    # A mean of Ginis is no Gini, and every area has fewer poor than the nation.
    assert national_figure(publication, "Gini") is None
    assert national_figure(stored(whole), "Head_Count_Total") is None
    assert national_figure(stored(whole), "Gini").estimate == expected.Gini


def test_an_area_model_counts_the_persons_of_its_table():
    direct = sae.direct(
        "income", SURVEY, "district", "weight", threshold=7000, var=True, var_type="taylor"
    )
    means = sae.area_means(CENSUS, "district", ["assets"], pop_weights="hh_size")
    result = sae.fh("Head_Count ~ assets", None, means, "district", direct=direct, mse=True)
    assert population_by_area(stored(result), "district")[1:].tolist() == PERSONS[1:].tolist()
    rate = np.average(result.estimates.FH[1:], weights=PERSONS[1:])
    assert national_figure(stored(result), "FH").estimate == pytest.approx(rate)
    # The others would not stand for the nation.
    assert national_figure(stored(result, min_households=200), "FH") is None
    means["half"] = np.arange(len(means)) % 2
    levels = {"mse": True, "aggregate_to": ["district", "half"]}
    result = sae.fh("Head_Count ~ assets", None, means, "district", direct=direct, **levels)
    assert national_figure(stored(result, min_households=200), "FH").estimate == pytest.approx(
        np.average(result.estimates.FH, weights=PERSONS)
    )


def test_regions_add_up_to_the_nation():
    results = {
        region: ebp(SURVEY[SURVEY.region == region], census, pop_weights="hh_size")
        for region, census in CENSUS.groupby("region")
    }
    nation = merged({region: stored(result) for region, result in results.items()}, Settings())
    poor = sum(result.estimates.Head_Count_Total.sum() for result in results.values())
    assert national_figure(nation, "Head_Count").estimate == pytest.approx(poor / PERSONS.sum())
    assert population_by_area(nation, "district").sum() == PERSONS[1:].sum()


def test_an_earlier_release_s_folder_gives_no_numbers_of_poor():
    publication = stored(ebp(pop_weights="hh_size"))
    del publication.about["populations"]
    assert population_by_area(publication, "district") is None


@pytest.mark.parametrize(
    ("column", "counted"), [(None, "households"), ("hh_size", "persons"), ("factor", None)]
)
def test_the_page_says_who_is_counted_only_where_that_is_plain(column, counted, census, tmp_path):
    # A census sample's own weight, which is as small as a household's size.
    census.assign(factor=np.arange(len(census)) % 5 + 2).to_parquet(tmp_path / "census.parquet")
    model = {"pop_weights": column, "indicators": ["Head_Count"]}
    release = run_here(write_config(tmp_path, census={"path": "census.parquet"}, model=model))
    assert who_is_counted(release.publication, release.manifest["config"]) == counted
