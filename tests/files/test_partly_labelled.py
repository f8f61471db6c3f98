"""`read_table` gives a partly labelled column as codes, and a run spells it by its labels."""

import pyreadstat
import pytest

import sae_core as sae
from tests.examples import assert_same, ebp, model_rows, run_here, write_config


@pytest.mark.slow
def test_both_ways_give_the_same_estimates_and_mse(census, survey, tmp_path):
    census = census.groupby("district").head(25)
    codes = {name: code for code, name in enumerate(census.district.unique(), 1)}
    labels = {code: name for name, code in codes.items() if code != 3}
    paths = {"survey": tmp_path / "survey.dta", "census": tmp_path / "census.dta"}
    for table, path in zip((survey, census), paths.values(), strict=True):
        coded = table.assign(district=table.district.map(codes))
        pyreadstat.write_dta(coded, str(path), variable_value_labels={"district": labels})
    model = {"transformation": "log", "mse": True, "B": 3, "L": 5}
    in_memory = ebp(*map(sae.read_table, paths.values()), **model).tidy()
    in_memory["domain"] = [labels.get(int(code), code) for code in in_memory.domain]
    sections = {name: {"path": path} for name, path in paths.items()}
    run = run_here(write_config(tmp_path, **sections, model=model))
    assert_same(model_rows(run), in_memory, 1e-6)
