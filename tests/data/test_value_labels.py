"""Value labels decide what a code means, in Python and in a run."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import sae_core as sae
from sae_core.data.labels import encode
from sae_core.errors import recording
from sae_flows.studies.data_check import check_config
from tests.examples import LINE, assert_same, ebp, run_here, write_config

FORMULA = "income ~ education + assets"


def labels_of(values, labels):
    table = pd.DataFrame({"d": values})
    table.attrs["value_labels"] = {"d": labels}
    return encode(table, "d")[1]


@pytest.mark.parametrize(
    ("known", "wanted", "found", "warns"),
    [
        ({1: "KANO", 2: "ABIA"}, {1: "Abia", 2: "Kano"}, [1, 0], False),
        ({1: "Kano", 2: "Abia"}, {1: "Abia", 2: "Eket"}, [1, -1], False),
        ({1: "Abia", 2: "Kano"}, {1: "Abia", 2: "Eket"}, [0, -1], False),
        ({1: "Abia", 2: "Kano"}, {1: "Abia"}, [0, 1], False),
        ({1: "Abia"}, {1: "Abia", 2: "Kano"}, [0, 1], False),
        ({1: "San Juan", 2: "San Juan"}, {1: "San Juan", 2: "San Juan"}, [0, 1], False),
        ({1: "2", 2: "1"}, {1: "1", 2: "2"}, [1, 0], False),
        ({1: "Nord", 2: "Sud"}, {1: "North", 2: "South"}, [0, 1], True),
    ],
)
def test_labels_decide_and_codes_never_override_them_silently(known, wanted, found, warns):
    with recording(private=True) as warnings:
        assert labels_of([1, 2], known).locate(labels_of([1, 2], wanted)).tolist() == found
    assert ["'North' as 'Nord'" in x for x in warnings] == [True] * warns


def save(table, path, column, codes, labels=None):
    """`codes` maps the column's values to what is stored; they are their own labels by default."""
    labels = labels or {code: str(value) for value, code in codes.items()}
    stored = table.assign(**{column: table[column].map(lambda x: codes.get(x, x))})
    pyreadstat.write_dta(stored, str(path), variable_value_labels={column: labels})


def both_ways(folder, fixed=FORMULA):
    """The estimates of the two Stata files, which both ways must agree on; and their warnings."""
    paths = {name: folder / f"{name}.dta" for name in ("survey", "census")}
    options = {"fixed": fixed, "transformation": "log"}
    with recording(private=True):
        result = ebp(*map(sae.read_table, paths.values()), **options)
    sections = {name: {"path": path} for name, path in paths.items()}
    run = run_here(write_config(folder, **sections, model=options))
    assert_same(run.estimates[run.estimates.estimator == "ebp"], result, 1e-6)
    return result, " ".join(x for x in result.warnings if x in run.manifest["warnings"])


@pytest.fixture
def small(census):
    return census.groupby("district").head(30)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["repeated", "lacking"])
def test_a_flaw_in_the_labels_makes_no_slope(survey, small, tmp_path, fault):
    names = sorted(survey.education.unique())
    ours = dict(zip(names, (31, 11, 96, 35), strict=False))
    theirs = dict(zip(names, (11, 31, 96, 35), strict=False))
    labels = {code: name for name, code in ours.items()}
    if fault == "repeated":
        labels |= {98: "missing", 99: "missing"}
    else:
        del labels[96]
    save(survey, tmp_path / "survey.dta", "education", ours, labels)
    save(small, tmp_path / "census.dta", "education", theirs)
    result, warnings = both_ways(tmp_path)
    assert_same(result, ebp(survey, small, FORMULA, transformation="log"), 1e-6)
    assert "'education' counts as a category" in warnings
    with pytest.raises(sae.DataError, match="different codes in 'education'"):
        both_ways(tmp_path, "income ~ I(education == 11)")
    with pytest.raises(sae.DataError, match="different codes in 'education'"):
        config = tmp_path / "run.toml"
        config.write_text(config.read_text().replace(FORMULA, "income ~ I(education == 11)"))
        run_here(config)


@pytest.mark.slow
def test_numerals_stored_as_labels_are_the_amounts(survey, small, tmp_path):
    for name, table in (("survey", survey), ("census", small)):
        # As Stata's encode does it: in the order of the text.
        codes = {size: k for k, size in enumerate(sorted(set(table.hh_size), key=str)[::-1], 1)}
        save(table, tmp_path / f"{name}.dta", "hh_size", codes)
    fixed = "income ~ log(hh_size) + assets"
    assert_same(
        both_ways(tmp_path, fixed)[0], ebp(survey, small, fixed, transformation="log"), 1e-6
    )


@pytest.mark.slow
def test_a_labelled_code_among_amounts_is_named(survey, small, tmp_path):
    survey.to_stata(tmp_path / "survey.dta", write_index=False)
    small = small.assign(hh_size=np.r_[99, small.hh_size[1:]])
    save(small, tmp_path / "census.dta", "hh_size", {}, {1: "alone", 99: "not reported"})
    _, warnings = both_ways(tmp_path, "income ~ hh_size")
    assert "'hh_size' has the labelled code 99 ('not reported')," in warnings


def test_a_category_that_the_census_lacks_is_named_with_its_near_miss(survey, small):
    typed = survey.education.mask((survey.education == "primary") & (survey.index < 50), "PRIMARY")
    with recording(private=True):
        result = ebp(survey.assign(education=typed), small, FORMULA, threshold=LINE)
    assert "'PRIMARY', which the census lacks. Did you mean 'primary'?" in " ".join(result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("recoded", [False, True])
def test_check_compares_the_shares_of_categories(census, tmp_path, recoded):
    education = census.education.mask(recoded & (census.index % 2 == 0), "tertiary")
    census.assign(education=education).to_parquet(tmp_path / "c.parquet")
    _, warnings, _ = check_config(write_config(tmp_path, census={"path": tmp_path / "c.parquet"}))
    assert any("'education' looks different" in x for x in warnings) == recoded
