"""The CSV files, against pandas' own writer and Python's reader."""

import csv

import numpy as np
import pandas as pd

from sae_core.report import csv_files
from sae_core.report.csv_files import write_csv


def test_every_kind_of_number_is_spelt_as_pandas_spells_it(tmp_path, monkeypatch):
    monkeypatch.setattr(csv_files, "ROWS_AT_ONCE", 999)
    rng = np.random.default_rng(2)
    powers = np.concatenate([10.0 ** np.arange(-20, 25), 2.0 ** np.arange(-60, 70)])
    numbers = np.concatenate(
        [
            rng.standard_normal(10_000) * 10.0 ** rng.integers(-8, 20, 10_000),
            rng.integers(-(2**50), 2**50, 5000) / 2.0 ** rng.integers(0, 50, 5000),
            *(powers, np.nextafter(powers, 0), -np.nextafter(powers, np.inf)),
            [0.0, -0.0, np.nan, np.inf, -np.inf, 5e-324, 1.7e308],
        ]
    )
    table = pd.DataFrame({"estimate": numbers, "rank": np.arange(numbers.size) - 5})
    table["n_sample"] = table["rank"].astype("Int64").where(table["rank"] % 7 > 0)
    table["reliability"] = pd.Series(["caution", None, 'a, "b"']).reindex(table.index)
    write_csv(table, tmp_path / "t.csv")
    expected = table.to_csv(index=False, lineterminator="\n")
    assert (tmp_path / "t.csv").read_bytes() == expected.encode()


def test_a_label_stays_in_its_field_and_is_no_formula(tmp_path):
    kept = ["a,b", 'a"b', "a\nb", "a\rb", "-5", "+1.5", "数据", "007"]
    guarded = ["=1+1", " @a", "-a", "\tb", "=a,b"]
    write_csv(pd.DataFrame({"domain": kept + guarded, "k": 1}), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8") as stream:
        found = [row["domain"] for row in csv.DictReader(stream)]
    assert found == kept + [f"'{label}" for label in guarded]
