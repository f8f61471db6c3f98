"""The forms in which people save a table. Each writes it under a path and gives the file's own."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest


def text(name, encoding="utf-8", before="", after="", change=lambda t: t, **options):
    def save(table, folder):
        body = before + change(table).to_csv(index=False, **options) + after
        (folder / name).write_bytes(body.encode(encoding))
        return folder / name

    return save


def gzipped(table, folder):
    (folder / "t.csv.gz").write_bytes(gzip.compress(table.to_csv(index=False).encode()))
    return folder / "t.csv.gz"


def zipped(table, folder):
    with zipfile.ZipFile(folder / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/t.csv", table.to_csv(index=False))
        archive.writestr("README.txt", "Notes on the data.")
    return folder / "t.zip"


def labelled(writer, name):
    """Text columns become codes with value labels."""

    def save(table, folder):
        labels, table = {}, table.copy()
        for column in ("district", "education"):
            codes, values = pd.factorize(table[column])
            table[column] = codes + 1
            labels[column] = dict(enumerate(values, 1))
        writer(table, str(folder / name), variable_value_labels=labels)
        return folder / name

    return save


def transport(table, folder):
    pyreadstat.write_xport(table, str(folder / "t.xpt"))
    return folder / "t.xpt"


def workbook(name):
    def save(table, folder):
        with pd.ExcelWriter(folder / name) as book:
            pd.DataFrame([["Table 1: households"]]).to_excel(book, header=False, index=False)
            table.to_excel(book, startrow=2, startcol=1, index=False)
            pd.DataFrame([["Source: the office"]]).to_excel(
                book, startrow=len(table) + 4, header=False, index=False
            )
        return folder / name

    return save


def old_workbook(table, folder):
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("data")
    for r, row in enumerate([list(table), *table.astype(object).to_numpy().tolist()]):
        for k, value in enumerate(row):
            sheet.write(r, k, value)
    book.save(str(folder / "t.xls"))
    return folder / "t.xls"


def extracts(table, folder):
    """A folder of regional files, each in a form of its own."""
    names = ["french", "stata", "parquet", "utf16", "spss", "gzip"]
    for k, rows in enumerate(np.array_split(np.arange(len(table)), len(names))):
        (folder / "parts" / str(k)).mkdir(parents=True)
        FORMS[names[k]](table.iloc[rows], folder / "parts" / str(k))
    return folder / "parts"


def globbed(table, folder):
    for k, rows in enumerate(np.array_split(np.arange(len(table)), 3)):
        table.iloc[rows].to_csv(folder / f"part{k}.csv", index=False)
    return folder / "part*.csv"


def parquet(table, folder):
    table.to_parquet(folder / "t.parquet", row_group_size=1000)
    return folder / "t.parquet"


def thousands(table):
    return table.assign(**{x: table[x].map("{:,.2f}".format) for x in {"income"} & set(table)})


FORMS = {
    "bom": text("t.csv", "utf-8-sig", lineterminator="\r\n"),
    "french": text(
        "t.csv",
        "cp1252",
        "sep=;\r\nEnquête ménages\r\n\r\n",
        "\r\nSource : l'institut\r\n",
        sep=";",
        decimal=",",
        lineterminator="\r\n",
    ),
    "utf16": text("t.tsv", "utf-16", sep="\t"),
    "bar": text("t.csv", sep="|", lineterminator="\r"),
    "thousands": text("t.csv", change=thousands),
    "padded": text(
        "t.tsv",
        change=lambda t: t.rename(columns=lambda x: f" {x.upper()} ").assign(**{"": None}),
        sep="\t",
        after="\t\t\n",
    ),
    "gzip": gzipped,
    "zip": zipped,
    "parquet": parquet,
    "stata": labelled(pyreadstat.write_dta, "t.dta"),
    "spss": labelled(pyreadstat.write_sav, "t.sav"),
    "sas": transport,
    "xlsx": workbook("t.xlsx"),
    "ods": workbook("t.ods"),
    "xls": old_workbook,
    "folder": extracts,
    "glob": globbed,
}
