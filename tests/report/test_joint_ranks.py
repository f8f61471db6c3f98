"""Published ranks come from a result's joint draws, also when stored and when merged."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
import sae_flows
from sae_core.report.json_text import as_json
from sae_core.report.merging import merged
from sae_core.report.publication import Publication
from sae_core.report.settings import Settings
from sae_core.results import Facts, Level, Result
from sae_flows.storage import cache
from sae_flows.storage.region_draws import with_draws
from tests.examples import run_here, write_config

# An error that all areas share. It dwarfs their differences, and changes no rank.
SHARED = np.random.default_rng(1).normal(0, 100, (400, 1))


@dataclass(frozen=True, repr=False, kw_only=True)
class Drawn(Result):
    draws: pd.DataFrame

    def joint_draws(self, column):
        return self.draws


def published(means, fit=1, errors=SHARED, **settings):
    estimates = pd.DataFrame({"Mean": means}, dtype=float).rename_axis("district")
    sizes = pd.Series(100, estimates.index).mask(estimates.index == "tiny", 3)
    level = Level("district", estimates, estimates * 0 + 100**2, n_population=sizes)
    draws = pd.DataFrame(estimates.Mean.to_numpy() + errors, columns=estimates.index)
    result = Drawn("ebp", (level,), Facts({"fit": fit}), draws=draws)
    return Publication.of(result, (), Settings(**settings))


def limits(publication):
    ranks = publication.ranks.set_index("domain")
    return {name: (row.rank_lower, row.rank_upper) for name, row in ranks.iterrows()}


def test_a_shared_error_leaves_ranks_certain_and_a_withheld_area_out():
    with pytest.warns(sae.SaeWarning, match="withheld"):
        publication = published({"b": 903, "tiny": 900, "a": 901, "c": 902}, min_households=10)
    assert limits(publication) == {"b": (3, 3), "a": (1, 1), "c": (2, 2)}
    assert publication.ranks.probability.tolist() == [0, 1, 0]


def test_an_area_without_a_value_in_a_draw_is_not_made_the_least_poor():
    errors = np.zeros((40, 3))
    errors[:10, 0] = np.nan
    assert limits(published({"a": 901, "b": 902, "c": 903}, errors=errors))["a"] == (1, 1)


def test_the_ranks_are_stored_and_the_draws_are_not():
    publication = published({"007": 901, "b": 903, "c": 902})
    text = as_json(publication.stored())
    again = Publication.restored(publication.table, publication.fit, json.loads(text))
    pd.testing.assert_frame_equal(again.ranks, publication.ranks)
    assert as_json(again.stored()) == text
    assert len(text) < 2000


def test_regions_of_one_model_stay_in_step():
    parts = {"N": published({"a": 901, "c": 903}), "S": published({"b": 902})}
    assert limits(merged(parts, Settings())) == {"a": (1, 1), "c": (3, 3), "b": (2, 2)}


@pytest.mark.parametrize("draws", [400, 150])
def test_regions_with_their_own_models_are_independent_though_their_seed_is_one(draws):
    south = published({"b": 902}, fit=2, errors=SHARED[:draws])
    nation = merged({"N": published({"a": 901, "c": 903}), "S": south}, Settings())
    assert limits(nation) == {"a": (1, 2), "c": (2, 3), "b": (1, 3)}
    assert nation.ranks.probability.tolist() == pytest.approx([0.5, 0, 0.5], abs=0.08)


def test_a_region_without_draws_is_warned_of():
    parts = {"N": published({"a": 901}), "S": replace(published({"b": 902}), draws=None)}
    with pytest.warns(sae.SaeWarning, match="'S' kept no joint draws"):
        assert limits(merged(parts, Settings())) == {"a": (1, 2), "b": (1, 2)}


@pytest.mark.slow
def test_a_run_by_regions_has_the_undivided_runs_ranks_and_fit(survey, census, client, tmp_path):
    files = {}
    for name, table in (("survey", survey), ("census", census)):
        # The regions' order is not that of their districts.
        halves = table.assign(half=table.region.map({"R1": "S", "R2": "N"})).dropna(subset="half")
        halves.to_csv(tmp_path / f"{name}.csv", index=False)
        files[name] = {"path": f"{name}.csv"}
    model = {"kind": "flexible_ebp", "L": 20, "mse": True, "indicators": ["Head_Count"]}
    sections = files | {"model": model | {"aggregate_to": ["district", "region"]}}
    out = tmp_path / "out"

    def ranks():
        return pd.read_csv(out / "ranks.csv").set_index(["level", "domain"]).sort_index()

    undivided = run_here(write_config(tmp_path, output="out", **sections)).publication
    whole = ranks()
    sae_flows.redraw(out)
    pd.testing.assert_frame_equal(ranks(), whole)

    config = write_config(tmp_path, output="out", regions={"column": "half"}, **sections)
    for options in ({}, {"regions": ["N"], "fresh": True}):
        nation = sae_flows.run(config, client=client, **options).publication
        pd.testing.assert_frame_equal(ranks(), whole)
        assert [x["sentence"] for x in nation.findings] == [
            x["sentence"] for x in undivided.findings
        ]
        page = (out / "report.html").read_text(encoding="utf-8")
        assert page.count("Areas differ in level") == page.count("differ by at most") == 1

    south, draws = (
        sae_flows.open_output(out / "regions/S"),
        out / ".work/saeflow-cache/region_draws",
    )
    assert with_draws(str(draws / "S.npz"), south).publication.draws.values.shape[1] == 20
    (draws / "cut.npz").write_bytes((draws / "S.npz").read_bytes()[:200])
    for unfit in ("N.npz", "cut.npz", "missing.npz"):
        with pytest.raises(sae.DataError, match="the cache no longer holds its draws"):
            with_draws(str(draws / unfit), south)
    cache.clear(str(out / ".work/saeflow-cache"))
    assert not draws.exists()
