"""What `sae init` makes of files of households."""

import re
import tomllib

import geopandas
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import sae_core as sae
from sae_flows.config.guessing import guessed_template
from sae_flows.config.guessing.names import Hint, hints_in
from sae_flows.studies.data_check import check_config
from tests.flows.config.guessing_examples import (
    COVARIATES,
    country,
    guessed,
    problems_of,
    terms_of,
    without_names,
)


def with_column(tables, **columns):
    return [table.assign(**columns) for table in tables]


def test_roles_are_told_by_names_in_either_files_spelling(tmp_path):
    census = pd.DataFrame(
        {"COMMUNE": list("aabb"), "hhid": range(4), "rooms": [1, 2, 1, 3], "coast": [0, 0, 1, 1]}
    )
    survey = census.rename(columns=str.lower).assign(poids=2.0, revenu=[5.0, 6, 7, 8])
    template = guessed(tmp_path, survey, census)
    assert (template.survey_domain, template.census_domain) == ("commune", "COMMUNE")
    assert template.weights == "poids"
    # An identifier is no covariate, and nor is what is the same throughout each domain.
    assert template.formula == "revenu ~ rooms"


def test_paths_are_relative_to_the_config(tmp_path):
    country()[0].to_csv(tmp_path / "survey.csv", index=False)
    template = guessed_template(
        tmp_path / "configs", survey=str(tmp_path / "survey.csv"), census=None, boundaries=None
    )
    assert (template.survey, template.survey_domain) == ("../survey.csv", "district")
    assert template.formula == "income ~ 1"


def test_without_telling_names_the_finest_text_is_the_domain(tmp_path):
    census = pd.DataFrame({"sex": list("fmfmfm"), "place": list("aabbcc")})
    template = guessed(tmp_path, census.assign(y=range(6)), census)
    assert (template.survey_domain, template.formula) == ("place", "y ~ sex")
    assert template.notes["[survey] domain"].startswith("Unsure")


@settings(max_examples=10)
@given(seed=st.integers(0, 10_000), order=st.permutations(range(8)), shuffled=st.booleans())
def test_neither_names_nor_the_order_of_rows_and_columns_is_needed(tmp_path, seed, order, shuffled):
    survey, census = country(seed)
    if shuffled:
        survey, census = (x.sample(frac=1, random_state=seed) for x in (survey, census))
    survey, census, new = without_names(survey.iloc[:, list(order)], census)
    template = guessed(tmp_path, survey, census)
    assert (template.survey_domain, template.weights) == (new["district"], new["weight"])
    assert template.formula.startswith(f"{new['income']} ~")
    slopes = {new["urban"], new["age"], new["hh_size"]}
    assert set(terms_of(template)) == slopes | {f"factor({new['roof']})"}


@pytest.mark.parametrize("name", ["area", "district", "income", "ingreso"])
@pytest.mark.parametrize("codes", [(0, 1), (1, 2), (False, True)])
def test_a_flag_is_never_the_domain_or_the_outcome(tmp_path, name, codes):
    survey, census = (x[["urban", "age"]] for x in country())
    survey, census = (
        x.assign(**{name: x.urban.map(dict(enumerate(codes)))}) for x in (survey, census)
    )
    template = guessed(tmp_path, survey.assign(poor=survey.urban), census)
    assert (template.survey_domain, template.formula) == (None, None)


def test_the_domain_is_found_under_another_name_and_spelling(tmp_path):
    survey, census = country()
    census = census.assign(district=census.district.map("{:03}".format))
    template = guessed(
        tmp_path, survey.rename(columns={"district": "a"}), census.rename(columns={"district": "b"})
    )
    assert (template.survey_domain, template.census_domain) == ("a", "b")
    assert problems_of(tmp_path, template) == []


def test_one_name_for_two_variables_is_no_shared_column(tmp_path):
    survey, census = country()
    survey = survey[["district", "age", "income"]].set_axis(["v1", "v2", "v3"], axis=1)
    census = census[["district", "age", "urban"]].set_axis(["v1", "v2", "v3"], axis=1)
    assert guessed(tmp_path, survey, census).formula == "v3 ~ v2"


def test_value_labels_match_the_other_files_codes(tmp_path):
    survey, census = country()
    labels = {"place": {k: f"Place {k}" for k in range(1, 31)}}
    survey = survey.rename(columns={"district": "place"})
    pyreadstat.write_dta(survey, str(tmp_path / "s.dta"), variable_value_labels=labels)
    census.to_parquet(tmp_path / "c.parquet")
    template = guessed_template(
        tmp_path,
        survey=str(tmp_path / "s.dta"),
        census=str(tmp_path / "c.parquet"),
        boundaries=None,
    )
    assert (template.survey_domain, template.census_domain) == ("place", "district")
    assert terms_of(template) == COVARIATES


def test_codes_that_start_anew_in_each_province_need_both_columns(tmp_path):
    survey, census = with_column(
        country(), provincia=lambda x: (x.district - 1) // 6, district=lambda x: x.district % 6
    )
    template = guessed(tmp_path, survey, census)
    assert template.survey_domain == template.census_domain == ["provincia", "district"]
    assert terms_of(template) == COVARIATES


def test_districts_that_do_not_match_give_a_blank_and_not_the_regions(tmp_path):
    survey, census = with_column(country(), region=lambda x: x.district // 4)
    template = guessed(tmp_path, survey.assign(district=survey.district + 500), census)
    assert "compare how they are spelt" in template.notes["[survey] domain"]
    assert problems_of(tmp_path, template) == [
        "sae.toml: [survey] the key 'domain' is missing.",
        "sae.toml: [census] the key 'domain' is missing.",
    ]


def test_two_like_amounts_give_a_blank_that_check_names(tmp_path):
    survey, census = country()
    survey = survey.assign(a=survey.income, b=survey.income * 1.1).drop(columns="income")
    template = guessed(tmp_path, survey, census)
    assert "'a', 'b' could each be the outcome" in template.notes["[model] fixed"]
    assert '# fixed = "OUTCOME ~ urban + age + hh_size + factor(roof)"' in template.text()
    assert problems_of(tmp_path, template) == ["[model] flexible_ebp needs 'fixed'."]


@pytest.mark.parametrize(
    ("district", "income", "weight"),
    [
        ("cod_municipio", "ingreso_pesos", "factor_expansion"),
        ("Commune", "dépenses_tête", "pondération"),
        ("município", "rendaPC", "peso"),
        ("dam2", "ingcorte", "fep"),
    ],
)
def test_names_in_other_languages_are_hints(tmp_path, district, income, weight):
    names = {"district": district, "income": income, "weight": weight}
    survey, census = country()
    # These weights do not add up to the census, and a second amount is as skewed as the first.
    survey = survey.assign(weight=survey.weight * 50, other=survey.income**1.1)
    template = guessed(tmp_path, survey.rename(columns=names), census.rename(columns=names))
    assert (template.survey_domain, template.weights) == (district, weight)
    assert template.formula.startswith(income)


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("village", Hint.AGE),
        ("ingreso_pesos", Hint.WEIGHT),
        ("dist_road", Hint.SMALL_AREA),
        ("estado_civil", Hint.LARGE_AREA),
        ("hh_assets", Hint.HOUSEHOLD),
        ("line_number", Hint.POVERTY_LINE),
    ],
)
def test_a_part_of_a_name_is_no_hint(name, hint):
    assert hint not in hints_in(name)


def test_unnamed_weights_that_add_up_to_nothing_are_only_suggested(tmp_path):
    survey, census = country()
    template = guessed(tmp_path, survey.assign(x=survey.pop("weight") * 50), census)
    assert template.weights is None
    assert "'x' could be the weights" in template.notes["[survey] weights"]


@pytest.mark.parametrize("name", ["lp", "poverty_line", "seuil", "v9"])
def test_a_poverty_line_is_the_threshold_and_no_covariate(tmp_path, name):
    survey, census = with_column(
        country(), **{name: lambda x: 1200 + 350 * x.urban + 90 * (x.district % 3)}
    )
    template = guessed(tmp_path, survey, census)
    assert (template.threshold, terms_of(template)) == (name, COVARIATES)


def test_of_two_lines_the_extreme_one_is_passed_over(tmp_path):
    tables = with_column(
        country(), li=lambda x: 700 + x.district * x.urban, lp=lambda x: 1400.5 + x.district
    )
    template = guessed(tmp_path, *tables)
    assert (template.threshold, terms_of(template)) == ("lp", COVARIATES)
    assert problems_of(tmp_path, template) == []


def test_a_line_that_the_census_lacks_serves_only_if_it_is_one_number(tmp_path):
    survey, census = country()
    assert guessed(tmp_path, survey.assign(pline=1500), census).threshold == 1500
    template = guessed(tmp_path, survey.assign(pline=1500 + 200 * survey.urban), census)
    assert template.threshold is None
    assert "the census needs that column too" in template.notes["[model] threshold"]


def test_a_year_is_no_poverty_line(tmp_path):
    assert guessed(tmp_path, *with_column(country(), v9=2020)).threshold is None


@pytest.mark.parametrize(
    "code",
    [
        pytest.param(lambda x: x.hhid * 7 + 1000, id="serial number"),
        pytest.param(lambda x: (x.hhid - 1) // 4, id="village"),
        pytest.param(lambda x: (x.age * 7919 % 25) ** 2 * 13 + 1111, id="occupation"),
        pytest.param(lambda x: (x.age % 25).map("{:03}".format), id="leading zeros"),
    ],
)
def test_a_code_without_a_name_is_no_covariate(tmp_path, code):
    template = guessed(tmp_path, *with_column(country(), v9=code))
    assert (template.survey_domain, terms_of(template)) == ("district", COVARIATES)
    assert re.search(r"Left out as [^.]*'v9'", template.notes["[model] fixed"])


def test_covariates_that_would_stop_the_run_are_left_out(tmp_path):
    survey, census = with_column(
        country(),
        rural=lambda x: 1 - x.urban,
        wall=lambda x: np.where(x.age % 2, "mud", "brick"),
        land=lambda x: (x.age % 7 + 0.5).where(x.hhid % 3 > 0),
        age=lambda x: x.age.where(x.hhid % 100 > 0),
    )
    census.loc[0, "wall"] = "glass"
    template = guessed(tmp_path, survey, census)
    assert terms_of(template) == COVARIATES
    assert template.na_rm
    assert problems_of(tmp_path, template) == []


def test_the_design_is_read_from_names_and_nesting(tmp_path):
    survey, census = country()
    survey = survey.assign(estrato=(survey.district + 1) // 2, upm=np.arange(600) % 20 // 5 + 1)
    template = guessed(tmp_path, survey, census)
    assert (template.strata, template.psu) == ("estrato", ["district", "upm"])
    assert template.lonely_psu is None


def test_a_stratum_of_one_psu_gets_a_rule(tmp_path):
    survey, census = country()
    psu = np.arange(600) // 5
    template = guessed(tmp_path, survey.assign(psu=psu, stratum=(psu + 3) // 4), census)
    assert (template.strata, template.psu, template.lonely_psu) == ("stratum", "psu", "adjust")


def test_a_social_class_named_estrato_is_a_covariate(tmp_path):
    survey, census = (x.rename(columns={"roof": "estrato"}) for x in country())
    template = guessed(tmp_path, survey, census)
    assert template.strata is None
    assert "factor(estrato)" in terms_of(template)


@pytest.mark.parametrize("named", [True, False])
def test_files_of_persons_are_pointed_to_preparation(tmp_path, named):
    persons = [x.loc[x.index.repeat(x.hh_size)] for x in country()]
    survey, census = with_column(persons, member=lambda x: x.groupby("hhid").cumcount() + 1)
    new = {name: name for name in survey}
    if not named:
        survey, census, new = without_names(survey, census)
    template = guessed(tmp_path, survey, census)
    for section in ("survey", "census"):
        assert f"[[{section}.prepare]]" in template.notes[f"[{section}] path"]
    assert (template.survey_domain, template.psu) == (new["district"], None)
    assert template.formula.startswith(new["income"])
    assert not {new["hhid"], new["member"]} & set(re.findall(r"\w+", template.formula))


def test_households_numbered_within_their_cluster_are_no_persons(tmp_path):
    survey, census = country()
    survey = survey.assign(cluster=np.arange(600) // 5, hhid=np.arange(600) % 5 + 1)
    assert "prepare" not in guessed(tmp_path, survey, census).text()


def test_no_note_shows_a_households_value(tmp_path):
    survey, census = country()
    survey, census = with_column((survey, census), district=lambda x: x.district + 7700)
    template = guessed(tmp_path, survey, census)
    numbers = set(re.findall(r"[0-9][0-9,.]*[0-9]", " ".join(template.notes.values())))
    # The count of districts.
    assert numbers == {"30"}


def test_the_boundaries_column_is_the_one_with_the_domains(tmp_path):
    survey, census = country()
    shapes = geopandas.GeoDataFrame(
        {"fid_": range(30), "name": "x", "key": [f"{k:03}" for k in range(30, 0, -1)]},
        geometry=[shapely.box(k, 0, k + 1, 1) for k in range(30)],
        crs=4326,
    )
    shapes.to_parquet(tmp_path / "all.parquet")
    assert guessed(tmp_path, survey, census, tmp_path / "all.parquet").boundaries_domain == "key"
    shapes[["name", "geometry"]].to_parquet(tmp_path / "none.parquet")
    template = guessed(tmp_path, survey, census, tmp_path / "none.parquet")
    assert problems_of(tmp_path, template) == [
        "sae.toml: [boundaries] the key 'domain' is missing."
    ]


CELLS = st.sampled_from([None, 0, 1, 2, 7, -3.5, 1e12, "007", "a", "NA", "1,5", True])
NAMES = st.sampled_from(["district", "income", "weight", "lp", "psu", "hhid", "se", "v1", "a b"])


@st.composite
def odd_tables(draw):
    rows = draw(st.sampled_from([1, 3, 24]))
    columns = draw(st.dictionaries(NAMES, st.lists(CELLS, min_size=1, max_size=6), max_size=5))
    table = pd.DataFrame({name: (cells * rows)[:rows] for name, cells in columns.items()})
    return table.reindex(range(rows)).assign(row=range(rows))


@given(survey=odd_tables(), census=odd_tables())
def test_any_two_tables_give_a_config(tmp_path, survey, census):
    assert "[model]" in guessed(tmp_path, survey, census).text()


@pytest.mark.parametrize(
    ("answers", "kind"),
    [(["no", "yes"], "ebp_glmm"), ([0, 1], "ebp_glmm"), (range(50, 90), "flexible_ebp")],
)
def test_a_named_outcome_of_two_values_gets_the_logistic_model(answers, kind, tmp_path):
    survey, census = country()
    survey["stunted"] = np.random.default_rng(1).choice(answers, len(survey))
    template = guessed(tmp_path, survey, census, outcome="Stunted")
    (tmp_path / "sae.toml").write_text(template.text(), encoding="utf-8")
    model = tomllib.loads(template.text())["model"]
    assert (model["kind"], model["fixed"]) == (kind, f"stunted ~ {' + '.join(COVARIATES)}")
    assert ("threshold" in template.text()) == (kind != "ebp_glmm")
    assert check_config(tmp_path / "sae.toml").problems == []
    with pytest.raises(sae.OptionError, match="Did you mean 'stunted'"):
        guessed(tmp_path, survey, census, outcome="stunded")
