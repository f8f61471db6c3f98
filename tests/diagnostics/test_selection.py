"""A variable is selected with its powers and interactions, for households and for areas."""

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from tests.examples import command, run_here, write_config


@pytest.fixture(scope="module")
def people():
    """Income peaks at 45, and schooling pays only in towns."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": np.repeat(range(20), 200), "age": rng.uniform(20, 70, 4000)})
    table = table.assign(school=rng.uniform(10, 14, 4000), town=rng.integers(2, size=4000))
    table = table.assign(noise=rng.uniform(20, 70, 4000), age_squared=table.age**2 / 100)
    table["place"] = np.where(table.town, "town", "village")
    logs = -0.002 * (table.age - 45) ** 2 + 0.3 * (table.school - 12) * (table.town - 0.5)
    return table.assign(
        income=np.exp(6 + logs + rng.normal(0, 0.1, 20)[table.area] + rng.normal(0, 0.4, 4000))
    )


def select(people, candidates, survey=None):
    survey = people[::2] if survey is None else survey
    return sae.select_model(f"income ~ {candidates}", people, "area", survey, "area")


@pytest.mark.parametrize(
    "useful",
    [
        "age + I(age^2)",
        "age + age_squared",
        "poly(age, 2)",
        "school + town + school:town",
        "school + place + school:place",
    ],
)
def test_terms_that_are_strong_only_together_stay_together(people, useful):
    assert select(people, f"{useful} + noise + I(noise^2)").formula == f"income ~ {useful}"


def test_a_useless_interaction_goes_and_leaves_its_useful_part(people):
    chosen = select(people, "age * noise + I(age^2)")
    assert chosen.formula == "income ~ age + I(age^2)"
    assert set(chosen.removed.column) == {"noise", "age:noise"}


def test_a_variable_that_differs_from_the_census_takes_its_interactions_along(people):
    chosen = select(people, "school * town", people[::2].assign(school=lambda t: t.school + 1))
    assert "school" not in chosen.formula


def test_ordernorm_is_ranked_and_wins_where_no_power_serves(people):
    humps = np.where(np.random.default_rng(1).random(4000) < 0.1, 1e-4, 1)
    ranked = select(people.assign(income=people.income * humps), "age + I(age^2)").transformations
    assert ranked.index[0] == "ordernorm"


@pytest.mark.slow
@pytest.mark.parametrize("source", ["table", "microdata"])
def test_sae_select_gives_a_fay_herriot_formula_that_runs(tmp_path, source):
    if source == "table":
        rng = np.random.default_rng(1)
        table = pd.DataFrame(rng.uniform(20, 70, (80, 2)), columns=["age", "noise"]).assign(v=0.01)
        errors = rng.normal(0, 0.15, 80)
        errors -= np.polyval(np.polyfit(table.noise, errors, 1), table.noise)
        table["y"] = -0.002 * (table.age - 45) ** 2 + errors
        table.to_csv(tmp_path / "areas.csv", index=False)
        model = {"combined_data": "areas.csv", "vardir": "v", "threshold": None}
        candidates, right = "y ~ age + noise + I(age^2)", "y ~ age + I(age^2)"
    else:
        model, candidates, right = (
            {"y": "income"},
            "Mean ~ education + head_age",
            "Mean ~ education",
        )
    done = command(
        "select",
        write_config(tmp_path, model=model | {"kind": "fh", "fixed": candidates}),
    )
    assert done.stdout.splitlines()[-1] == f'fixed = "{right}"', done.stderr
    assert run_here(
        write_config(tmp_path, model=model | {"kind": "fh", "fixed": right})
    ).estimates.size
