"""Rank 1 is the poorest area for every kind, or there are no ranks."""

import hashlib
import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, rankdata

import sae_core as sae
import sae_flows
from sae_core.diagnostics.ranks import rank_table, rank_table_of_draws
from tests.examples import LINE, run_here, warned, write_config


def test_exact_estimates_have_sure_ranks_beyond_the_smallest_integer_type():
    table = rank_table(pd.Series(np.arange(300.0)), np.zeros(300), k=10)
    for column in ("rank", "rank_lower", "rank_upper"):
        assert list(table[column]) == list(range(300, 0, -1))
    assert list(table.probability) == [0] * 290 + [1] * 10


def test_the_chance_of_being_the_poorer_of_two_is_a_normal_probability():
    table = rank_table(pd.Series([0.35, 0.3]), np.array([0.03, 0.04]), k=1)
    # Three standard errors of 2,000 draws.
    assert list(table.probability) == pytest.approx(norm.cdf([1, -1]), abs=0.025)


@pytest.mark.parametrize("count", [1, 39, 150, 451, 7000])
def test_the_limits_are_order_statistics_of_all_the_draws_ranks(count):
    rng = np.random.default_rng(count)
    estimates = np.sort(rng.standard_normal(40))[::-1]
    # Ties, zeros of both signs, values that differ in their last bit, and missing ones.
    draws = (estimates + rng.standard_normal((count, 40))).round(1)
    draws *= 1 + rng.integers(0, 3, draws.shape) * np.finfo(float).eps
    draws[rng.random(draws.shape) < 0.05] = np.nan
    table = rank_table_of_draws(pd.Series(estimates), draws, k=6)
    ranks = rankdata(-np.where(np.isnan(draws), estimates, draws), method="ordinal", axis=1)
    assert list(table.probability) == list((ranks <= 6).mean(axis=0))
    ranks.sort(axis=0)
    assert list(table.rank_lower) == list(ranks[count // 40])
    assert list(table.rank_upper) == list(ranks[-1 - count // 40])


@pytest.fixture
def rates(tmp_path):
    """Poverty rises with the area's number."""
    table = pd.DataFrame({"area": range(30), "x": np.linspace(-1, 1, 30), "v": 1e-4, "n": 200})
    table["rate"] = 0.35 + 0.25 * table.x + np.resize([0.004, -0.004], 30)
    table = table.assign(
        Head_Count=table.rate, well_off=1 - table.rate, Mean=9000 - 999 * table.rate
    )
    table.to_csv(tmp_path / "rates.csv", index=False)
    return table


def area_run(folder, kind, response, **report):
    model = {"kind": kind, "fixed": f"{response} ~ x", "threshold": None}
    model |= {"combined_data": "rates.csv", "domains": "area", "vardir": "v"}
    model |= {"mse": True} if kind == "fh" else {}
    return run_here(write_config(folder, survey=None, census=None, model=model, report=report))


def poorest(release):
    return release.publication.ranks.set_index("rank").domain[1]


@pytest.mark.parametrize("kind", ["fh", "regression_synthetic"])
@pytest.mark.parametrize(
    ("response", "report"),
    [
        ("Head_Count", {}),
        ("Mean", {}),
        ("rate", {"poorest_is": "high"}),
        ("well_off", {"poorest_is": "low"}),
    ],
)
def test_the_poorest_area_of_a_table_ranks_first(rates, tmp_path, kind, response, report):
    assert poorest(area_run(tmp_path, kind, response, **report)) == "29"


def test_an_unknown_quantity_gets_no_ranks(rates, tmp_path):
    release = area_run(tmp_path, "fh", "rate")
    assert "ranks.csv" not in release.manifest["files"]
    assert warned(release, "No ranks.*poorest_is")


def test_settings_that_turn_a_known_indicator_round_are_warned_of(rates, tmp_path):
    release = area_run(tmp_path, "fh", "Head_Count", poorest_is="low")
    assert poorest(release) == "0"
    assert warned(release, "as a rule it is the highest")


@pytest.mark.parametrize("kind", ["direct", "regression_synthetic"])
def test_the_mean_of_a_yes_or_no_outcome_has_no_known_poor_end(survey, tmp_path, kind):
    survey.assign(poor=1 * (survey.income < LINE)).to_csv(tmp_path / "survey.csv", index=False)
    model = {"kind": kind, "y": "poor", "threshold": 0.5}
    model |= (
        {"fixed": None, "indicators": ["Mean"]} if kind == "direct" else {"fixed": "Mean ~ assets"}
    )
    release = run_here(write_config(tmp_path, survey={"path": "survey.csv"}, model=model))
    assert release.publication.ranks.empty
    assert warned(release, "No ranks")


def test_rank_uncertainty_warns_when_it_must_guess(rates):
    result = sae.fh("rate ~ x", "v", rates, "area", mse=True)
    with pytest.warns(sae.SaeWarning, match="highest=True"):
        sae.rank_uncertainty(result)
    assert sae.rank_uncertainty(result, highest=True).index[0] == 29


@pytest.mark.slow
def test_guessed_ranks_of_format_1_are_drawn_as_published_with_a_warning(rates, tmp_path):
    area_run(tmp_path, "fh", "rate", poorest_is="low")
    folder = tmp_path / "out"
    published = (folder / "ranks.csv").read_bytes()
    stored, manifest = (
        json.loads((folder / x).read_text()) for x in ("report.json", "manifest.json")
    )
    del stored["about"]["poorest_is"], stored["settings"]["poorest_is"]
    (folder / "report.json").write_text(json.dumps(stored))
    manifest["files"]["report.json"] = hashlib.sha256(json.dumps(stored).encode()).hexdigest()
    (folder / "manifest.json").write_text(json.dumps(manifest | {"format_version": 1}))
    for _ in range(2):
        warnings = sae_flows.redraw(folder).publication.warnings
        assert (folder / "ranks.csv").read_bytes() == published
        assert sum("upside down" in text for text in warnings) == 1
