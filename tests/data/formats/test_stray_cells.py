"""A cell far from the table costs neither time nor memory."""

import struct
import zipfile

import pytest

import aldag_jax as ax

pytest.importorskip("python_calamine")
openpyxl = pytest.importorskip("openpyxl")


def workbook(path, strays=(), other_strays=()):
    book = openpyxl.Workbook()
    for row in [("a", "b"), *[("x", "y"), ("z", "w")] * 20]:
        book.active.append(row)
    other = book.create_sheet("Other")
    for sheet, cells in ((book.active, strays), (other, other_strays)):
        for cell in cells:
            sheet[cell] = "oops"
    book.save(path)
    return path


@pytest.mark.parametrize("cell", ["Z1048576", "XFD1048576", "B1048576", "XFD2"])
def test_the_table_is_read_without_it(tmp_path, cell):
    data = ax.read(workbook(tmp_path / "a.xlsx", [cell]))
    assert (data.columns, data.n_rows) == (("a", "b"), 40)
    assert any(f"Left out {cell}" in note for note in data.notes)


def test_an_unused_sheet_does_no_harm(tmp_path):
    block = [f"XFD{row}" for row in range(1048500, 1048570)]
    path = workbook(tmp_path / "a.xlsx", other_strays=["A1", *block])
    assert ax.read(path).n_rows == 40
    with pytest.raises(ax.AldagError, match="'Other' reaches to XFD1048569"):
        ax.read(path, sheet="Other")


def test_many_far_cells_may_be_data_and_are_not_dropped(tmp_path):
    path = workbook(
        tmp_path / "a.xlsx", [f"Z{row}" for row in range(900_000, 900_050)], ["A1", "A2", "A3"]
    )
    with pytest.raises(ax.AldagError, match="reaches to Z900049"):
        ax.read(path)


def test_a_table_that_is_only_sparse_is_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([f"c{at}" for at in range(400)])
    for row in range(3000):
        book.active.append({1: "xy"[row % 2], 2 + row % 399: "x"})
    book.save(tmp_path / "a.xlsx")
    assert ax.read(tmp_path / "a.xlsx", columns=["c0"]).n_rows == 3000


def test_an_open_document_is_refused(tmp_path):
    filled = '<table:table-cell office:value-type="string"><text:p>x</text:p></table:table-cell>'
    empty = '<table:table-cell table:number-columns-repeated="999"/>'
    rows = [("", filled), (' table:number-rows-repeated="999998"', empty), ("", empty + filled)]
    body = "".join(f"<table:table-row{more}>{cells}</table:table-row>" for more, cells in rows)
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("content.xml", f'<table:table table:name="S">{body}</table:table>')
    with pytest.raises(ax.AldagError, match="'S' reaches to ALL1000000"):
        ax.read(tmp_path / "a.ods")


def test_a_binary_workbook_is_refused(tmp_path):
    def cell(row, column):
        return struct.pack("<2BI", 0, 4, row) + struct.pack("<2B2Id", 5, 16, column, 0, 1.0)

    with zipfile.ZipFile(tmp_path / "a.xlsb", "w") as book:
        book.writestr("xl/workbook.bin", b"")
        book.writestr("xl/worksheets/sheet1.bin", cell(0, 0) + cell(1048575, 25))
    with pytest.raises(ax.AldagError, match="reaches to Z1048576"):
        ax.read(tmp_path / "a.xlsb")
