"""The first record of a file without a header is in no message."""

import pandas as pd
import pytest

import sae_core as sae
from sae_core.data.headers import is_record, is_wide
from sae_flows.config.guessing import guessed_template

BELOW = "R1,D001,Name Two,6,5318.1\nR1,D002,Name Three,4,918.2\n"
FILES = {
    "plain": f"R1,D001,Name One,5,6026.63\n{BELOW}",
    "two cells alike": f"R1,Name One,Name One,5,6026.63\n{BELOW}",
    "a short row": f"R1,D001,Name One,5,6026.63\n{BELOW}R1,D002,Name Four,4\n",
    "only words": "R1,D001,Name One,poor\nR1,D001,Name Two,rich\nR1,D002,Name Three,rich\n",
    "fixed width": "R1 D001 Name One 5 6026.63\nR1 D001 Name Two 6 5318.10\n",
}


def assert_refused_quietly(call):
    with pytest.raises(sae.SaeError) as refusal:
        call()
    assert "6026" not in str(refusal.value)
    assert "Name One" not in str(refusal.value)


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_a_record_is_not_listed_as_columns(text, tmp_path):
    file = tmp_path / "survey.csv"
    file.write_text(text)
    assert_refused_quietly(lambda: sae.direct("name", sae.read_table(file), "district"))
    steps = [{"where": "name > 0"}]
    assert_refused_quietly(lambda: sae.prepare(sae.read_table(file), steps))
    assert_refused_quietly(
        lambda: guessed_template(tmp_path, survey=None, census=str(file), boundaries=None)
    )


def test_nor_is_that_of_a_workbook_or_of_one_part(tmp_path):
    rows = [line.split(",") for line in FILES["plain"].splitlines()]
    pd.DataFrame(rows).to_excel(tmp_path / "survey.xlsx", header=False, index=False)
    assert_refused_quietly(lambda: sae.direct("y", sae.read_table(tmp_path / "survey.xlsx"), "d"))
    (tmp_path / "a.csv").write_text(f"region,district,name,size,income\n{BELOW}")
    (tmp_path / "b.csv").write_text(FILES["plain"])
    assert_refused_quietly(lambda: sae.read_table(tmp_path / "*.csv"))


def test_the_guesses_call_such_columns_by_their_numbers(tmp_path):
    (tmp_path / "survey.csv").write_text(FILES["plain"])
    guesses = sae.read_table(tmp_path / "survey.csv").attrs["guesses"]
    assert guesses["survey.csv"]["decimal"] == {"(column 5)": "."}


@pytest.mark.parametrize("value", ["-412,37", "$6,026", "1980-03-02", "KES 60.5", "6026.63 EUR"])
def test_values_are_known_in_their_usual_spellings(value):
    assert is_record(["R1", value])


def test_names_with_digits_are_names():
    assert not is_record(["x1", "Q1.10", "income 2019", "age 15-24", "0-14 years", "2nd_job"])
    assert not is_record([0, 1, 2])
    assert not is_record(["district", "<5", "5-14", "65+"])


def test_a_pivoted_table_is_told_from_a_record():
    assert is_wide(["district", "2019", "2021"])
    assert is_wide(["district", "1", "2", "3"])
    assert not is_wide(["D001", "5", "6026"])
