"""The reader: every form gives the clean estimates, and what is ambiguous or broken is refused."""

import contextlib
import gzip
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sae_core as sae
import sae_flows
from sae_core.files import delimited
from tests.examples import assert_same, ebp, model_rows, write_config
from tests.files.forms import FORMS
from tests.files.fuzz import mutated, try_reading


def read(tmp_path, content, name="t.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return sae.read_table(tmp_path / name, **options)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_estimates(survey, census, tmp_path, client, form):
    """Each census form meets the next form of survey."""
    census = census.groupby("district").head(30)
    other = [*FORMS, "bom"][list(FORMS).index(form) + 1]
    paths = {}
    for name, table, kind in (("survey", survey, other), ("census", census, form)):
        (tmp_path / name).mkdir()
        paths[name] = FORMS[kind](table, tmp_path / name)
    clean = ebp(survey, census, transformation="log")
    assert_same(ebp(*map(sae.read_table, paths.values()), transformation="log"), clean, 1e-6)
    config = write_config(
        tmp_path, **{k: {"path": v} for k, v in paths.items()}, model={"transformation": "log"}
    )
    assert_same(model_rows(sae_flows.run(config, client=client)), clean, 1e-6)


NAMES = st.sampled_from(
    ["NA", "None", "Mödling", 'say "hi"', "a;b", "a,b", "two\nlines", "x", "Žilina", "007a"]
)


@settings(max_examples=120)
@given(
    rows=st.lists(
        st.tuples(NAMES, st.integers(-(10**7), 10**7), st.none() | st.integers(-(10**9), 10**9)),
        min_size=2,
        max_size=20,
    ),
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from([".", ",", ".,", ",.", ", ", ".'"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n"]),
    framed=st.booleans(),
)
def test_random_dialects_read_back_equal(tmp_path, rows, delimiter, marks, encoding, end, framed):
    table = pd.DataFrame([*rows, ("end", 1, 150)], columns=["name", "count", "amount"]).assign(
        amount=lambda t: t.amount / 100
    )
    signs = str.maketrans({".": marks[0], ",": marks[1:]})
    written = table.assign(
        amount=table.amount.map(lambda x: f"{x:,.2f}".translate(signs), na_action="ignore")
    )
    text = written.to_csv(index=False, sep=delimiter, lineterminator=end)
    text = f"A title{end}{end}{text}{end}Source: an office{end}" if framed else text
    pd.testing.assert_frame_equal(read(tmp_path, text.encode(encoding)), table)


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        (b"007;1", ["007", 1]),
        (b"Z\xfcrich;1", ["Zürich", 1]),
        (b"7;1,5", [7, 1.5]),
        (b"7;1.234,5", [7, 1234.5]),
    ],
)
def test_an_odd_value_in_the_last_chunk_decides_for_all(tmp_path, monkeypatch, last, expected):
    for name in ("HEAD_BYTES", "BLOCK_BYTES", "TAIL_BYTES"):
        monkeypatch.setattr(delimited, name, 512)
    table = read(tmp_path, b"code;x\n" + b"12;3\n" * 2000 + last)
    assert table.iloc[-1].tolist() == expected
    assert table.code.nunique() == 2
    assert table.x[0] == 3


def test_numbers_keep_their_spelling_when_the_last_chunk_shows_text(tmp_path, monkeypatch):
    for name in ("HEAD_BYTES", "BLOCK_BYTES", "TAIL_BYTES"):
        monkeypatch.setattr(delimited, name, 512)
    table = read(tmp_path, b"code,x\n" + b"1.50,3\n" * 2000 + b"B,3\n")
    assert table.code.tolist() == ["1.50"] * 2000 + ["B"]


@pytest.mark.slow
def test_flow_reads_a_census_whose_odd_values_come_last(survey, census, tmp_path, client):
    census = pd.concat([census] * 50, ignore_index=True).assign(
        hh_size=lambda t: t.hh_size.astype(object)
    )
    census.loc[len(census) - 1, ["district", "hh_size"]] = "Zürich", "2,5"
    census.to_csv(tmp_path / "census.csv", sep=";", decimal=",", index=False, encoding="cp1252")
    assert (tmp_path / "census.csv").stat().st_size > delimited.BLOCK_BYTES + delimited.TAIL_BYTES
    release = sae_flows.run(write_config(tmp_path, census={"path": "census.csv"}), client=client)
    assert_same(
        model_rows(release),
        ebp(survey, census.assign(hh_size=census.hh_size.replace("2,5", 2.5).astype(float))),
    )
    assert release.manifest["guesses"]["census.csv"]["encoding"] == "cp1252"


@pytest.mark.parametrize(
    "content", ["a;b\nx;1,234\ny;12\n", "a\tb\nx\t1.234\n", 'a,b\nx,"1,234"\n']
)
def test_number_with_two_readings_is_refused_until_settled(tmp_path, content):
    with pytest.raises(sae.DataError, match=r"'b'.*Set decimal"):
        read(tmp_path, content)
    assert {read(tmp_path, content, decimal=mark).b[0] for mark in ".,"} == {1234, 1.234}


def test_text_codes_take_their_value_labels(tmp_path):
    import pyreadstat

    labels = {"sex": {"m": "Male", "f": "Female"}}
    table = pd.DataFrame({"sex": ["m", "f"]})
    pyreadstat.write_sav(table, tmp_path / "t.sav", variable_value_labels=labels)
    found = sae.read_table(tmp_path / "t.sav")
    assert found.sex.tolist() == ["Male", "Female"]
    assert found.attrs["value_labels"] == labels


def test_missing_words_count_only_among_numbers(tmp_path):
    table = read(
        tmp_path,
        "country,level,x,code\nNA,None,NA,1.1\nZA,High,-9,1.10\n,,3,2.1\n",
        missing={"x": [-9]},
    )
    assert table.astype(object).where(table.notna(), "gap").to_numpy().tolist() == [
        ["NA", "None", "gap", "1.1"],
        ["ZA", "High", "gap", "1.10"],
        ["gap", "gap", 3, "2.1"],
    ]


def test_value_labels_match_bare_codes_and_missing_codes_are_missing(survey, census, tmp_path):
    numbers = {name: k for k, name in enumerate(sorted(census.district.unique()), 1)}
    coded = survey.assign(
        district=survey.district.map(numbers), assets=survey.assets.mask(survey.index == 0, 99)
    )
    labels = {"district": {k: name for name, k in numbers.items()}}
    pyreadstat.write_sav(
        coded,
        str(tmp_path / "t.sav"),
        variable_value_labels=labels,
        missing_ranges={"assets": [99]},
    )
    bare = census.assign(district=census.district.map(numbers))
    result = ebp(sae.read_table(tmp_path / "t.sav"), bare, na_rm=True, indicators=["Mean"])
    assert list(result.estimates.Mean) == pytest.approx(
        list(ebp(survey[1:], census).estimates.Mean)
    )
    assert result.estimates.index[0] == 1


def test_files_of_one_folder_may_spell_a_code_differently(tmp_path):
    (tmp_path / "a.csv").write_text("code,x\n007,1\n")
    (tmp_path / "b.csv").write_text("CODE,x\n7,2\n")
    assert sae.read_table(tmp_path).code.tolist() == ["007", "007"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.csv", "", "t.csv is empty"),
        ("t.csv", "a,b\n", "no rows"),
        ("t.csv", "a,b,c\n1,2,3\n4,5\n6,7,8\n", "t.csv: row 2 stops before 'c'"),
        ("t.csv", "a,b,c\nR1,2,3\nR2,5,6\nR", "t.csv: row 3 stops before 'b'"),
        ("t.csv", "a,b\n1,2\n3,4\n4,5,6\n", "row 3 goes on after 'b'"),
        ("t.csv", 'a,b\n1,"x"\n2,"cut', "inside a quoted field"),
        ("t.csv", 'a,b,c\n1,2,"x\n4,5,y\n6,7,"\n8,9,z\n', "'c' in row 1 runs on"),
        ("t.csv", "a,b,a\n1,2,3\n", "columns 1 and 3"),
        ("t.csv", "a,b\n1,2\n3,-Inf\n", r"'b' is infinite in 1 row \(2\)"),
        ("t.csv.gz", gzip.compress(b"a,b\n" + b"1,2\n" * 99, mtime=0)[:-9], "cut short"),
        ("t.dta", b"not Stata", "t.dta is plain text"),
        ("t.dta", b"\0\1not Stata", "cannot be read as a Stata file"),
        ("t.docx", b"", "Set format"),
    ],
)
def test_broken_file_is_refused_by_name(tmp_path, name, content, message):
    with pytest.raises(sae.DataError, match=message):
        read(tmp_path, content, name)


@pytest.mark.parametrize("form", ["stata", "spss", "parquet", "xlsx", "zip", "sas"])
def test_truncated_binary_file_is_refused(survey, tmp_path, form):
    file = FORMS[form](survey, tmp_path)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2 + 3])
    with pytest.raises(sae.DataError, match="cut short"):
        sae.read_table(file)


@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_damaged_text_gives_a_table_or_a_refusal(tmp_path, seed):
    with contextlib.suppress(sae.SaeError):
        assert len(try_reading(mutated(np.random.default_rng(seed)), tmp_path)) > 0


LIMITS = """
import resource, sys
import numpy as np, pandas as pd, sae_core as sae
from sae_core.formulas.model_matrix import learn_design
from sae_core.formulas.terms import parse_formula
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
table = pd.DataFrame({"id": [f"h{k}" for k in range(200_000)], "a": np.arange(200_000) % 900})
calls = [lambda path=path: sae.read_table(path) for path in sys.argv[1:]]
formulas = ["id", "factor(a):poly(a, 9)", "a+" * 20_000, "(" * 5000, "*".join(f"(x{k}+y{k})" for k in range(40))]
calls += [lambda text=text: learn_design(parse_formula("~" + text), table) for text in formulas]
for call in calls:
    try:
        call()
    except sae.SaeError as refusal:
        print(refusal)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such caps.")
def test_each_limit_holds_under_a_cap_on_memory_and_time(tmp_path):
    import openpyxl

    (tmp_path / "1.csv").write_text(",".join(map(str, range(30_000))) + "\n")
    (tmp_path / "2.csv").write_text("a,b\n1," + "x" * 3_000_000 + "\n")
    for name, size in (("3.zip", 200), ("4.xlsx", 1100)):
        with (
            zipfile.ZipFile(
                tmp_path / name, "w", zipfile.ZIP_DEFLATED, compresslevel=1 + 8 * (size < 500)
            ) as archive,
            archive.open("t.csv", "w") as file,
        ):
            for _ in range(size):
                file.write(b"1,2\n" * 250_000)
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "a", "b"
    book.save(tmp_path / "5.xlsx")
    done = subprocess.run(
        [sys.executable, "-c", LIMITS, *sorted(tmp_path.iterdir())], capture_output=True, text=True
    )
    limits = [
        "20,000",
        "100,000 characters",
        "100 MB",
        "1,000 MB",
        "50,000,000 cells",
        "may have 1,000",
    ]
    limits += ["2,000 columns", "20,000 characters", "50 deep", "1,000 terms"]
    assert done.returncode == 0, done.stderr
    for limit, line in zip(limits, done.stdout.splitlines(), strict=True):
        assert limit in line
