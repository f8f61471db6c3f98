"""Steps on files, through spills, give what they give in memory."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sae_core as sae
from sae_core.errors import recording
from sae_core.files.sheet import ReadOptions
from sae_core.preparation.plan import NamedFile
from sae_core.preparation.steps import steps_of
from sae_flows.dask.preparing.census import Preparation
from tests.examples import run_here, warned, write_config
from tests.preparation.tables import prepared


def preparation(path, steps, batch_rows=None):
    file = NamedFile(str(path), ReadOptions())
    folder = str(path.parent / "cache")
    return Preparation(
        file, steps_of(steps), steps, str, folder, areas=["district", "hh"], batch_rows=batch_rows
    )


def as_texts(table):
    from_numbers = table.astype(object).map(
        lambda x: f"{x:.17g}" if isinstance(x, float) else str(x), na_action="ignore"
    )
    return from_numbers.where(table.notna(), None).to_numpy().tolist()


def on_disk(path, steps, batch_rows=None):
    """The table, its warnings, and the steps' records."""
    own = preparation(path, steps, batch_rows)
    with recording(private=True) as warnings:
        names = own.plan.columns
        chunks = [x for piece in own.pieces(names) for x in piece.chunks([], names, {})]
    return pd.concat([chunk.astype(object) for chunk in chunks]), warnings, own.prepared.records


def assert_as_in_memory(path, steps, batch_rows):
    table, warnings, records = on_disk(path, steps, batch_rows)
    expected, expected_warnings = prepared(sae.read_table(path), *steps)
    assert list(table.columns) == list(expected.columns)
    for name in table:
        is_number = pd.api.types.is_numeric_dtype(expected[name])
        table[name] = table[name].astype(float) if is_number else table[name]
    assert as_texts(table) == as_texts(expected)
    assert sorted(warnings) == sorted(expected_warnings)
    assert records == expected.attrs["steps"]
    return table


def persons(rng, count):
    return pd.DataFrame(
        {
            "district": rng.choice(["007", "012", "North", "Ségou"], count),
            "hh": rng.integers(1, 40, count),
            "age": np.where(rng.random(count) < 0.1, np.nan, rng.integers(90, size=count)),
            "earned": rng.integers(10**6, size=count) / 100,
            "roof": rng.choice(["tin", "tile", None], count),
        }
    )


def write(table, path, files):
    path.mkdir()
    for k, rows in enumerate(np.array_split(np.arange(len(table)), files)):
        part = table.iloc[rows]
        if path.suffix == ".csv":
            part.to_csv(path / f"{k}.csv", index=False, sep=";", decimal=",")
        else:
            part.to_parquet(path / f"{k}.parquet", index=False, row_group_size=50)
    return path


WHERE = {"where": "age > 5"}
DERIVE = {"derive": {"band": "cut(age, c(0, 30, 80))", "key": "paste0(district, hh)"}}
COLLAPSE = {
    "collapse": ["district", "hh"],
    "columns": {
        "age": "max(age)",
        "earned": "sum(earned)",
        "roof": "first(roof)",
        "old": "first(age, where = age > 70)",
    },
}
TO_AREAS = {
    "collapse": "district",
    "columns": {"n": "count()", "mean": "mean(earned)", "roof": "first(roof)"},
}


@pytest.mark.slow
@settings(max_examples=12)
@given(
    seed=st.integers(0, 2**32),
    suffix=st.sampled_from([".csv", ".parquet"]),
    files=st.sampled_from([1, 3]),
    batch_rows=st.sampled_from([40, 100, None]),
    order=st.permutations(["where", "derive", "collapse", "join"]),
    to_areas=st.booleans(),
)
def test_any_steps_files_and_batches(
    tmp_path_factory, seed, suffix, files, batch_rows, order, to_areas
):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("steps")
    table = persons(rng, 300)
    homes = persons(rng, 200).drop_duplicates(["district", "hh"])
    homes = homes.assign(district=homes.district.str.lstrip("0"), rooms=homes.age, walls=homes.roof)
    side = write(homes[["hh", "district", "rooms", "walls"]], folder / f"homes{suffix}", 1)
    join = {"join": str(side), "on": ["district", "hh"]}
    kinds = {"where": WHERE, "derive": DERIVE, "collapse": COLLAPSE, "join": join}
    steps = [kinds[name] for name in order] + [TO_AREAS] * to_areas
    # A column that nothing needs is not computed on disk, and so draws no warning there.
    if to_areas or order.index("derive") < order.index("collapse"):
        steps.remove(DERIVE)
    assert_as_in_memory(write(table, folder / f"persons{suffix}", files), steps, batch_rows)


@pytest.mark.parametrize("batch_rows", [40, None])
def test_files_may_spell_and_store_a_key_differently(tmp_path, batch_rows):
    table = persons(np.random.default_rng(1), 400)
    table = table[table.district.str.isdigit()].drop(columns=["age", "roof"])
    (tmp_path / "persons").mkdir()
    table[::2].to_csv(tmp_path / "persons/a.csv", index=False)
    table[1::2].astype({"district": int, "hh": float}).to_csv(
        tmp_path / "persons/b.csv", index=False
    )
    steps = [{"collapse": ["district", "hh"], "columns": {"n": "count()"}}]
    found = assert_as_in_memory(tmp_path / "persons", steps, batch_rows)
    assert found.n.tolist() == table.groupby(["district", "hh"]).size().tolist()


@pytest.mark.parametrize("batch_rows", [4, None])
def test_labels_decide_between_parts_and_in_a_join(tmp_path, batch_rows):
    def stata(name, table, *labels):
        pyreadstat.write_dta(
            pd.DataFrame(table),
            str(tmp_path / name),
            variable_value_labels={"district": dict(enumerate(labels, 1))},
        )

    (tmp_path / "parts").mkdir()
    stata("parts/a.dta", {"district": [1, 2, 2]}, "Abia", "Kano")
    stata("parts/b.dta", {"district": [1, 1, 2]}, "Kano", "Oyo")
    stata("side.dta", {"district": [1, 2, 3], "lights": [30, 20, 10]}, "Oyo", "Kano", "Abia")
    join = {"join": str(tmp_path / "side.dta"), "on": "district"}
    table, warnings, _ = on_disk(
        tmp_path / "parts",
        [{"collapse": "district", "columns": {"n": "count()"}}, join],
        batch_rows,
    )
    assert table.to_numpy().tolist() == [
        ["Abia", "1", "10"],
        ["Kano", "4", "20"],
        ["Oyo", "1", "30"],
    ]
    assert not warnings
    assert on_disk(tmp_path / "parts/a.dta", [join], batch_rows)[0].lights.tolist() == [
        "10",
        "20",
        "20",
    ]


def test_dotted_codes_keep_their_spelling(tmp_path):
    (tmp_path / "persons.csv").write_text("district,x\n1.1,1\n1.10,2\n1.1,3\n")
    table, _, _ = on_disk(
        tmp_path / "persons.csv", [{"collapse": "district", "columns": {"x": "sum(x)"}}]
    )
    assert table.to_numpy().tolist() == [["1.1", "4"], ["1.10", "2"]]


def test_many_distinct_texts_are_keys_too(tmp_path):
    ids = np.random.default_rng(2).integers(40_000, size=60_000)
    pd.DataFrame({"hh": [f"H{k}" for k in ids]}).to_parquet(tmp_path / "persons.parquet")
    assert_as_in_memory(
        tmp_path / "persons.parquet", [{"collapse": "hh", "columns": {"n": "count()"}}], 25_000
    )


def test_a_repeated_key_is_found_in_a_large_table_where_no_row_asks_for_it(tmp_path):
    pd.DataFrame({"hh": [1]}).to_csv(tmp_path / "persons.csv", index=False)
    pd.DataFrame({"hh": [*range(100), 77]}).to_csv(tmp_path / "homes.csv", index=False)
    with pytest.raises(sae.DataError, match=r"more than once, in 2 rows \(78, 101\)"):
        on_disk(tmp_path / "persons.csv", [{"join": str(tmp_path / "homes.csv"), "on": "hh"}], 8)
    assert not any(path.is_file() for path in (tmp_path / "cache").rglob("*"))


def test_only_what_is_asked_for_is_read_and_computed(tmp_path):
    (tmp_path / "persons.csv").write_text("hh,age,earned\n1,30,unknown\n1,4,unknown\n")
    own = preparation(
        tmp_path / "persons.csv",
        [{"collapse": "hh", "columns": {"oldest": "max(age)", "total": "sum(earned)"}}],
    )
    (piece,) = own.pieces(["oldest"])
    assert piece.sheet.columns == ["oldest"]
    assert own.plan.for_columns(["oldest"]).reads == ("hh", "age")
    with pytest.raises(sae.DataError, match="'earned' must hold numbers"):
        own.pieces(["total"])


@pytest.mark.parametrize("sectors", [["1.1", "1.10"], ["1.10", "1.2"]])
@pytest.mark.parametrize(
    "steps",
    [
        [{"derive": {"key": "paste0('S', sector)"}}],
        [
            {"collapse": "hh", "columns": {"own": "first(sector)"}},
            {"derive": {"key": "paste0('S', coalesce(own, 0))"}},
        ],
        [
            {"join": "homes.csv", "on": "hh", "columns": {"own": "sector"}},
            {"derive": {"key": "paste0('S', own)"}},
        ],
    ],
)
def test_a_code_with_a_point_keeps_its_spelling_on_the_way_into_a_key(
    tmp_path, monkeypatch, sectors, steps
):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"hh": [1, 2], "sector": sectors}).to_csv("homes.csv", index=False)
    for table in (on_disk(tmp_path / "homes.csv", steps)[0], sae.prepare("homes.csv", steps)):
        assert table["key"].tolist() == [f"S{sector}" for sector in sectors]


def test_a_census_s_weights_are_numbers_to_its_steps(tmp_path, census):
    census.assign(factor=1.125).to_csv(tmp_path / "census.csv", index=False)
    section = {"path": "census.csv", "prepare": [{"where": "factor > 1"}]}
    model = {"pop_weights": "factor", "transformation": "log"}
    assert not warned(run_here(write_config(tmp_path, census=section, model=model)), "step 1")
