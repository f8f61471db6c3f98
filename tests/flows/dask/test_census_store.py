"""The census on disk: the rows that a DataFrame gives, from a cache that never lies."""

import os
from itertools import pairwise
from pathlib import Path

import dask.dataframe
import numpy as np
import pandas as pd
import pytest

import sae_core as sae
import sae_flows
from sae_core.data import census as census_module
from sae_core.data.census import SERIAL, Needs, as_census, joined
from sae_core.files.sheet import ReadOptions
from sae_flows.dask.census_store import CensusFiles
from tests.examples import (
    LINE,
    assert_same,
    ebp,
    model_rows,
    write_config,
)


@pytest.mark.slow
@pytest.mark.parametrize("block_rows", [300, 3000])
def test_shuffled_files_and_any_block_size_give_the_numbers_in_memory(
    client, tmp_path, block_rows, monkeypatch
):
    country = sae.synthetic_country(12_000, domain_size=500)
    monkeypatch.setattr("sae_core.datasets.country.PIECE_ROWS", 3000)
    country.write(tmp_path, census_format="csv", shuffled=True)
    model = {
        "fixed": country.formula,
        "mse": True,
        "B": 6,
        "aggregate_to": ["district", "region", "(all)"],
    }
    files = {
        "survey": {"path": "survey.csv"},
        "census": {"path": "census"},
        "cluster": {"block_rows": block_rows},
    }
    release = sae_flows.run(write_config(tmp_path, model=model, **files), client=client)
    assert_same(
        model_rows(release),
        ebp(sae.read_table(tmp_path / "survey.csv"), sae.read_table(tmp_path / "census"), **model),
    )


@pytest.mark.slow
def test_a_split_domain_keeps_its_rows_numbers(survey, census, client, tmp_path, monkeypatch):
    for module in (census_module.__name__, "sae_core.simulation.layout"):
        monkeypatch.setattr(f"{module}.LARGEST_WHOLE_DOMAIN", 200)
    frame = dask.dataframe.from_pandas(
        census := census.sample(frac=1, random_state=0).reset_index(drop=True), npartitions=12
    )
    options = {"threshold": LINE, "predictor": "monte_carlo", "L": 3}
    result = sae_flows.ebp(
        "income ~ assets",
        frame,
        "district",
        survey,
        "district",
        **options,
        block_rows=250,
        client=client,
    )
    assert_same(result, ebp(survey, census, "income ~ assets", **options))


@pytest.mark.slow
def test_cache_is_reused_only_while_it_is_whole_and_the_inputs_are_unchanged(
    census, client, tmp_path
):
    census.to_csv(file := tmp_path / "census.csv", index=False)
    config = write_config(
        tmp_path, census={"path": file}, model={"mse": True, "B": 4}, report={"keep_releases": 2}
    )

    def run(**options):
        release = sae_flows.run(config, client=client, **options)
        return release, sum(x["computed"] for x in release.manifest["tasks"].values())

    (first, tasks), work = run(), tmp_path / "out/.work/saeflow-cache"
    assert os.name == "nt" or work.stat().st_mode & 0o077 == 0
    assert (run()[1], run(fresh=True)[1]) == (0, tasks)
    for damaged in (
        next(work.glob("checkpoints/*/simulate/*")),
        next(work.glob("store/*/block-*")),
    ):
        damaged.write_bytes(damaged.read_bytes()[:-20] + bytes(20))
    again, computed = run()
    assert (computed, again.manifest["changes"]) == (1, [])
    assert_same(again.estimates, first.estimates)
    stamp = file.stat()
    file.write_text(
        file.read_text().replace("D001-01,5,0,secondary,59", "D001-01,1,1,secondary,59")
    )
    os.utime(file, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert {x["domain"] for x in run()[0].manifest["changes"]} == {"D001"}
    earlier = sorted((tmp_path / "out" / "releases").iterdir())
    assert len(earlier) == 2
    assert_same(sae_flows.open_output(earlier[-1]).estimates, first.estimates)


NEEDS = Needs(domain=("district",), numbers=("rooms",))


def files_of(folder, **options):
    return CensusFiles(str(folder / "census"), ReadOptions(), str(folder / "store"), **options)


def write_parts(folder, *parts):
    (folder / "census").mkdir(exist_ok=True)
    for number, text in enumerate(parts):
        (folder / "census" / f"{number}.csv").write_text(f"district,rooms\n{text}")


def test_the_store_holds_the_rows_that_a_dataframe_gives(tmp_path):
    write_parts(tmp_path, "b,1\n7,2\nb,3\n", "c,4\nb,5\n007,6\n10,7\n")
    stored = files_of(tmp_path, block_rows=2).open_census(NEEDS)
    rows = joined([part.load() for part in stored.parts])
    assert len(stored.parts) > 1
    assert stored.domains.texts == ["007", "10", "b", "c"]
    assert rows["rooms"].tolist() == [2, 6, 7, 1, 3, 5, 4]
    assert rows[SERIAL].tolist() == [0, 1, 0, 0, 1, 2, 0]


def awkward_census(rng, rows):
    """One very large domain, and columns that need a wider type in the last rows than in the first."""
    late = np.arange(rows) > 0.8 * rows
    return pd.DataFrame(
        {
            "state": rng.choice(["9", "10", "Évora", "a b"], rows, p=[0.7, 0.1, 0.1, 0.1]),
            "district": rng.integers(60, size=rows) * (rng.random(rows) < 0.5),
            "village": [f"v{k}" for k in rng.integers(300, size=rows)],
            "id": rng.permutation(rows),
            "rooms": rng.integers(9, size=rows) * np.where(late, 10**9 + 1, 1),
            "age": rng.integers(99, size=rows).astype(np.uint8),
            "assets": np.where(late, rng.normal(size=rows), rng.choice([-0.0, 0.5, 2], rows)),
            "gappy": np.where(rng.random(rows) < 0.05, np.nan, 1.0),
            "cells": rng.integers(3, size=rows),
        }
    )


@pytest.mark.parametrize(
    ("needs", "most_code_bytes"),
    [
        (Needs(domain=("district",)), 10**6),
        (Needs(("state", "district"), (("village",), ()), ("rooms", "age", "assets")), 10**6),
        (Needs(("state",), (("village",), ("age",)), ("age",), identifier="id"), 0),
        (Needs(("village",), (("state",),), positive=("gappy",), na_rm=True, counts="cells"), 0),
    ],
)
def test_no_cut_into_files_spills_or_blocks_changes_a_bit(
    tmp_path, monkeypatch, needs, most_code_bytes
):
    monkeypatch.setattr("sae_core.files.parquet.CHUNK_ROWS", 300)
    monkeypatch.setattr("sae_flows.dask.checking.SPILL_ROWS", 500)
    monkeypatch.setattr("sae_flows.dask.ingest.MOST_CODE_BYTES", most_code_bytes)
    monkeypatch.setattr(census_module, "LARGEST_WHOLE_DOMAIN", 200)
    table = awkward_census(np.random.default_rng(1), 3000)
    table["village"] = table.village.astype("category").cat.add_categories("abandoned")
    (tmp_path / "census").mkdir()
    for number, (start, stop) in enumerate(pairwise([0, 1, 1, 1400, 1450, 3000])):
        table[start:stop].to_parquet(tmp_path / "census" / f"{number}.parquet")
    stored = files_of(tmp_path, block_rows=250).open_census(needs)
    held = as_census(table, needs, block_rows=250)
    assert {k: x.texts for k, x in stored.labels.items()} == {
        k: x.texts for k, x in held.labels.items()
    }
    for ours, theirs in zip(stored.parts, held.parts, strict=True):
        assert bits_of(ours.load()) == bits_of(theirs.load())


def bits_of(rows):
    return {name: (values.dtype, values.tobytes()) for name, values in rows.items()}


def test_a_block_that_is_damaged_during_a_run_is_not_loaded(tmp_path):
    write_parts(tmp_path, "a,1\nb,2\n")
    (part,) = files_of(tmp_path).open_census(NEEDS).parts
    block = Path(part.url)
    block.write_bytes(b"\7" + block.read_bytes()[1:])
    with pytest.raises(OSError, match="damaged"):
        part.load()


def test_the_contents_hash_does_not_depend_on_how_rows_are_filed(tmp_path):
    def content(*parts):
        write_parts(tmp_path, *parts)
        files = files_of(tmp_path)
        files.open_census(NEEDS)
        return files.content

    whole = content("a,1\nb,2\n")
    assert content("a,1\n", "b,2\n") == whole
    assert content("a,1\n", "b,3\n") != whole


def test_a_reused_store_warns_as_its_ingest_did(tmp_path):
    write_parts(tmp_path, "a,1\na,\nb,2\n")
    needs = Needs(domain=("district",), numbers=("rooms",), na_rm=True)
    written = []
    for _ in range(2):
        with pytest.warns(sae.SaeWarning, match="1 "):
            files_of(tmp_path).open_census(needs)
        written.append([index.stat().st_mtime_ns for index in tmp_path.glob("store/*/index")])
    assert written[0] == written[1]
