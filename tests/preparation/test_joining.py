"""Many to one, by the rule for labels."""

import pandas as pd
import pytest

import sae_core as sae
from tests.preparation.tables import prepared, values, with_labels


def lights(own, theirs, **keys):
    side = theirs if isinstance(theirs, pd.DataFrame) else pd.DataFrame({"district": theirs})
    side["lights"] = range(len(side))
    table, warnings = prepared(
        own if isinstance(own, pd.DataFrame) else {"district": own},
        {"join": side, "on": "district"} | keys,
    )
    return values(table.lights), warnings


def test_spelling_and_type_do_not_matter():
    assert lights([7.0, 12.0, 7.0], ["012", " 007"]) == ([1, 0, 1], [])
    assert lights(["Se\u0301gou"], ["Kayes", "Ségou"]) == ([1], [])


def test_codes_that_the_joined_table_tells_apart_match_by_spelling():
    assert lights(["01", "1", "001", "02"], ["1", "01", "2"])[0] == [1, 0, None, 2]


def test_unmatched_rows_stay_and_are_counted_and_named():
    side = pd.DataFrame({"district": ["A", "C"], "lights": [1, 2]})
    table, (warning,) = prepared(
        {"district": ["B", "A", None, "B"]}, {"join": side, "on": "district"}
    )
    assert values(table.lights) == [None, 1, None, None]
    assert "no match for 3 rows (1, 3, 4), whose 'district' is 'B'" in warning
    (record,) = table.attrs["steps"]
    assert (record["rows_out"], record["unmatched"], record["unused"]) == (4, 3, 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["A", "B", "B"], r"more than once, in 2 rows \(2, 3\): 'B'"),
        (["A", None], r"missing in 1 row \(2\)"),
    ],
)
def test_each_joined_row_needs_a_key_of_its_own(keys, message):
    with pytest.raises(sae.DataError, match=message):
        lights(["A"], keys)


def test_labels_decide_where_two_files_number_them_differently():
    own = with_labels({"district": [1, 2, 3]}, district={1: "Abia", 2: "Kano", 3: "Oyo"})
    side = with_labels({"district": [1, 2, 3]}, district={1: "KANO", 2: "ABIA", 3: "LAGOS"})
    found, (warning,) = lights(own, side)
    assert found == [1, 0, None]
    assert "'Oyo'" in warning


def test_a_labelled_key_meets_labels_or_codes():
    own = with_labels({"district": [1, 2]}, district={1: "Abia", 2: "Kano"})
    assert lights(own, ["Kano", "Abia"]) == lights(own, [2, 1]) == ([1, 0], [])
    assert lights(["Kano", "Abia"], own.copy()) == ([1, 0], [])


def test_a_column_that_both_have_is_replaced_only_if_it_is_listed():
    own = pd.DataFrame({"district": ["A"], "lights": [9]})
    kept, (warning,) = lights(own, ["A"])
    assert kept == [9]
    assert "both tables have 'lights'" in warning
    assert lights(own, ["A"], columns="lights") == ([0], [])


def test_a_file_has_its_own_options_steps_and_names(tmp_path):
    (tmp_path / "side.csv").write_text(
        "PROV;DIST;year;LUZ\n1;01;2020;1,5\n1;01;2021;2,5\n1;02;2021;-9\n"
    )
    side = {"path": tmp_path / "side.csv", "missing": [-9], "prepare": [{"where": "year == 2021"}]}
    step = {
        "join": side,
        "on": {"province": "prov", "district": "dist"},
        "columns": {"lights": "LUZ"},
    }
    table, warnings = prepared({"province": [1, 1], "district": [2, 1]}, step)
    assert values(table.lights) == [None, 2.5]
    assert not warnings
    assert [x["step"] for x in table.attrs["steps"]] == [
        "side.csv, step 1 (where year == 2021)",
        "step 1 (join side.csv)",
    ]
