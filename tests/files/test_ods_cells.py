"""An ODS sheet's merged cells, errors and formulas are treated as an xlsx sheet's are."""

import zipfile

import pytest

import sae_core as sae
from sae_core.errors import recording
from tests.files.both_ways import assert_read_as

MEDIA_TYPE = "application/vnd.oasis.opendocument.spreadsheet"
SPACES = {x: f"urn:oasis:names:tc:opendocument:xmlns:{x}:1.0" for x in ("office", "table", "text")}
SPACES["calcext"] = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
FORMULA = 'table:formula="of:=1/0"'
COVERED = "<table:covered-table-cell/>"


def raw(attributes, text=None):
    shown = "" if text is None else f"<text:p>{text}</text:p>"
    return f"<table:table-cell {attributes}>{shown}</table:table-cell>"


def cell(value, more=""):
    kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
    return raw(f"office:value-type={kind} {more}", value)


def row(*cells, repeated=1):
    inside = "".join(x if str(x).startswith("<") else cell(x) for x in cells)
    return f'<table:table-row table:number-rows-repeated="{repeated}">{inside}</table:table-row>'


def save(path, *rows):
    """Behind a sheet of notes, whose own cells must not count."""
    sheets = {"Notes": row(cell("a note"), raw(FORMULA)), "Data": "".join(rows)}
    tables = "".join(f'<table:table table:name="{x}">{y}</table:table>' for x, y in sheets.items())
    spaces = " ".join(f'xmlns:{name}="{url}"' for name, url in SPACES.items())
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", MEDIA_TYPE)
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>{tables}"
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path


def read(tmp_path, *rows):
    with recording(private=True) as warnings:
        table = sae.read_table(save(tmp_path / "t.ods", *rows))
    return table, " ".join(warnings)


def test_cells_without_a_value_are_counted_and_named(tmp_path):
    libre_office = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
    table, warnings = read(
        tmp_path,
        row("d", "y", "z"),
        row("a", 1, cell(2, FORMULA), repeated=2),
        row("b", raw(f"{FORMULA} {libre_office}", "#DIV/0!"), 3),
        row("c", 4, raw(f'{FORMULA} office:value-type="float" office:value="0"', "Err:502")),
        row("d", raw(f'{FORMULA} table:number-columns-repeated="2"')),
        row("e", raw(FORMULA, ""), 5),
    )
    assert table.y.fillna(-1).tolist() == [1, 1, -1, 4, -1, -1]
    assert table.z.fillna(-1).tolist() == [2, 2, 3, -1, -1, 5]
    assert "#DIV/0! in 2 cells (B4, C5)" in warnings
    assert "never calculated in 2 cells (B6, C6)" in warnings


def test_a_header_of_two_rows_names_every_column(tmp_path):
    high, wide = 'table:number-rows-spanned="2"', 'table:number-columns-spanned="2"'
    table, _ = read(
        tmp_path,
        row(cell("district", high), cell("Rate", wide), COVERED, cell("Gap", wide), COVERED),
        row(COVERED, "value", "se", "value", "n"),
        row("a", 0.3, 0.01, 0.1, 20),
    )
    expected = {"district": "a", "Rate value": 0.3, "se": 0.01, "Gap value": 0.1, "n": 20}
    assert table.to_dict("records") == [expected]


def test_a_formula_repeated_over_the_whole_sheet_is_refused(tmp_path):
    stray = row(raw(f'{FORMULA} table:number-columns-repeated="1000"'), repeated=10_000)
    with pytest.raises(sae.DataError, match="Delete stray cells"):
        read(tmp_path, row("d", "y"), row("a", 1), stray)


@pytest.mark.slow
def test_a_label_that_is_merged_over_rows_is_each_ones(census, survey, tmp_path):
    census = census.sort_values("district").groupby("district").head(25)
    others = census.columns.drop("district")
    rows = [row("district", *others)]
    for district, own in census.groupby("district"):
        firsts = [cell(district, f'table:number-rows-spanned="{len(own)}"'), *[COVERED] * len(own)]
        rows += [row(x, *y) for x, y in zip(firsts, own[others].to_numpy(), strict=False)]
    warnings = assert_read_as(census, save(tmp_path / "census.ods", *rows), survey, tmp_path)
    assert f"to {len(census) - census.district.nunique():,} cells below" in warnings
