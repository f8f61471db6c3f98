"""`sae check` refuses what a run would, and warns of more."""

import re

import numpy as np
import pytest

import sae_core as sae
import sae_flows
from sae_flows.studies.data_check import check_config
from tests.examples import (
    write_config,
)

# A value that only a household's record holds.
MARKER = "98765.4321"


BAD_INPUTS = {
    "none.csv does not exist": {"census": {"path": "none.csv"}},
    "no column 'distrct'. Did you mean 'district'": {"census": {"domain": "distrct"}},
    r"\[survey\] unknown key 'weight'. Did you mean 'weights'": {"survey": {"weight": "w"}},
    "unknown key 'MSE' for ebp. Did you mean 'mse'": {"model": {"MSE": True}},
    r"census.csv: 'assets' is missing in 1 row \(3\)": {"change": ("assets", None)},
    r"census.csv: 'assets' must hold numbers, but has text in 1 row \(3\)": {
        "change": ("assets", MARKER + "x")
    },
    "lacks 1 value of 'education': 'doctorate'": {"change": ("education", "doctorate")},
    r"census.csv lacks \d+ values of 'village'": {"survey": {"domain": "village"}},
    "'rooms' is collinear|is collinear with 'rooms'": {
        "model": {"fixed": "income ~ rooms + I(rooms / 2)"}
    },
    "cannot be loaded": {"model": {"threshold": "nowhere:nothing"}},
    "name a function as": {"model": {"custom_indicator": {"x": "lambda y: 1"}}},
}


@pytest.mark.slow
@pytest.mark.parametrize("message", BAD_INPUTS)
def test_bad_input_is_refused_by_run_and_by_check(message, census, client, tmp_path):
    sections = dict(BAD_INPUTS[message])
    if "change" in sections:
        column, value = sections.pop("change")
        census.assign(
            **{column: census[column].astype(object).mask(census.index == 2, value)}
        ).to_csv(tmp_path / "census.csv", index=False)
        sections["census"] = {"path": "census.csv"}
    config = write_config(tmp_path, **sections)
    with pytest.raises(sae.SaeError, match=message) as refusal:
        sae_flows.run(config, client=client)
    assert MARKER not in str(refusal.value)
    assert re.search(message, "\n".join(check_config(config)[0]))


def test_check_reports_all_problems_at_once_and_warns_of_units_and_codes(survey, census, tmp_path):
    survey.loc[1, "income"] = np.nan
    survey.loc[2, "district"] = "d001"
    census = census.assign(
        head_age=census.head_age * 12, hh_size=census.hh_size.mask(census.index < 9, 99)
    )
    survey.to_csv(tmp_path / "survey.csv", index=False)
    census.drop(columns="urban").to_csv(tmp_path / "census.csv", index=False)
    problems, warnings, _ = check_config(
        write_config(tmp_path, survey={"path": "survey.csv"}, census={"path": "census.csv"})
    )
    for expected, problem in zip(
        ["'income' is missing", "Did you mean 'D001'", "no column 'urban'"], problems, strict=True
    ):
        assert expected in problem
    assert any("'hh_size' has 99 in 9 rows" in x for x in warnings)
    assert any("'head_age' looks different" in x for x in warnings)
