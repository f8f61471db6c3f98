"""Incomes that are planted in the small country, and the search for them in what is published."""

import re
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd

LOWEST = -412.37
HIGHEST = 287_654.32
ONLY = 23_456.78
# The area of the only survey row, and one in which that row is the census's only household too.
LONELY = "D001"
HAMLET = "D002"
IN_HAMLET = 16_543.21
# Each with the multiples and the parameters that are made of it.
FORMS = np.abs([LOWEST, 1 - LOWEST, HIGHEST, (HIGHEST - LOWEST) / 2, ONLY, 0.6 * ONLY, IN_HAMLET])
NUMBER = re.compile(r"(?<![\w.])\d+\.\d+(?![\w.])")


def planted(table):
    """The survey or the census, with the markers. The extremes lie in an area of five rows."""
    if "village" not in table:
        return table
    place = table.groupby("district").cumcount()
    if "income" not in table:
        return table[(table["district"] != HAMLET) | (place == 0)]
    most = table["district"].map({LONELY: 1, HAMLET: 1, "D003": 5}).fillna(np.inf)
    table = table[place < most].copy()
    table.loc[table["district"] == LONELY, "income"] = ONLY
    table.loc[table["district"] == HAMLET, "income"] = IN_HAMLET
    table.loc[table.index[table["district"] == "D003"][:2], "income"] = [LOWEST, HIGHEST]
    return table


def markers_in(text):
    """The forms that a text shows: to a cent, or rounded as the page rounds."""
    numbers = np.array(NUMBER.findall(text), dtype=float)
    found = {x for x in FORMS if (np.abs(numbers - x) < 0.006).any()}
    cells = set(re.findall(r">-?([\d,.]+)<", text))
    return found | {x for x in FORMS if cells & {f"{x:.4g}", f"{x:,.0f}"}}


def text_of(file):
    """All that a published file holds."""
    if file.suffix == ".parquet":
        table = pd.read_parquet(file)
        return table.to_csv() + str(table.attrs)
    if file.suffix == ".gpkg":
        with closing(sqlite3.connect(file)) as database:
            names = database.execute("SELECT table_name FROM gpkg_contents").fetchall()
            return str([database.execute(f'SELECT * FROM "{x}"').fetchall() for (x,) in names])
    if file.suffix in (".xlsx", ".ods"):
        with zipfile.ZipFile(file) as archive:
            return "".join(archive.read(name).decode() for name in archive.namelist())
    return file.read_text(encoding="utf-8")
