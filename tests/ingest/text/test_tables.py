import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sleeplake.core.errors import InputError
from sleeplake.ingest.text import grid, read_table
from support.scorings import write, write_workbook

SAVED = {
    "commas": ["id,age", "007,31.5", "b 2,40"],
    "tabs and decimal commas": ["id\tage", "007\t31,5", "b 2\t40"],
    "semicolons": ["id;age", "007;31,5", "b 2;40"],
    "separator line": ["sep=;", "id;age", "007;31,5", "b 2;40"],
    "quoted": ['"id","age"', '"007","31,5"', '"b 2","40"'],
    "capitals and blanks": [" ID , Age ", " 007 , 31.5", "b 2, 40 "],
    "titles": ["Our study, spring;", "", "id;age", "007;31,5", "b 2;40"],
    "empty rows": ["id,age,,", ",,,", "007,31.5,,", "", "b 2,40,,", ",,,"],
    "comments": ["# made on Monday", "id,age", "007,31.5", "# checked", "b 2,40"],
    "units": ["id,age", "[],[years]", "007,31.5", "b 2,40"],
    "repeated header": ["id,age", "007,31.5", "id,age", "b 2,40"],
}


@pytest.mark.parametrize("required", [(), ["id"], [("subject", "id"), "age"]])
@pytest.mark.parametrize("saved", SAVED)
def test_table_is_the_same_however_it_was_saved(tmp_path, saved, required):
    table = read_table(write(tmp_path, *SAVED[saved]), required)
    assert table.columns == ("id", "age")
    assert [(row.text("id"), row.number("age")) for row in table.rows] == [
        ("007", 31.5),
        ("b 2", 40),
    ]
    assert table.rows[0].normalised == {"id": "007", "age": "31.5"}


def test_title_that_holds_a_columns_name_is_not_the_header(tmp_path):
    table = read_table(write(tmp_path, "Subject", "Subject,Age", "a,1"), ["subject"])
    assert table.titles == ("Subject", "Age")
    assert [row.line for row in table.rows] == [3]


def test_required_column_is_found_under_another_spelling(tmp_path):
    table = read_table(write(tmp_path, "Participant ID,Age", "a,"), ["participant_id"])
    assert table.rows[0].cells == {"participant_id": "a", "age": None}


def test_id_that_starts_with_a_hash_is_not_a_comment(tmp_path):
    table = read_table(write(tmp_path, "id,age", "#12,30"), ["id"])
    assert table.rows[0].text("id") == "#12"


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["0,500", "2,000"], [0.5, 2]),
        (["1 234,5", "−２"], [1234.5, -2]),
        (["1.500", "n/a"], [1.5, None]),
    ],
)
def test_column_shows_which_mark_is_the_decimal_one(tmp_path, cells, numbers):
    table = read_table(write(tmp_path, "id\tx", *(f"a\t{cell}" for cell in cells)))
    assert [row.number("x") for row in table.rows] == numbers


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["id\tx", "a\t1,500"], "line 2.*decimals or thousands"),
        (["id,x", "a,1", "b,inf"], 'line 3, column "x": "inf" is not a number'),
        (["id,x", "a,1e999"], "not a number"),
        (["id,x", "a,1,5"], "line 2 has 3 cells"),
        (["id,x", 'a,"1', "b,2"], "line 2.*quotation mark"),
        (['"id,x', "a,1"], "line 1.*quotation mark"),
        (["id,x,X", "a,1,2"], '"x" appears 2 times'),
        (["name,x", "a,1"], 'no column "id"'),
        ([], "is empty"),
    ],
)
def test_fault_is_named_with_its_place(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        [row.number("x") for row in read_table(write(tmp_path, *rows), ["id"]).rows]


def test_too_many_lines_are_refused(tmp_path):
    with pytest.raises(InputError, match="more than 1,000,000 lines"):
        read_table(write(tmp_path, "id" + "\n" * grid.MAX_ROWS))


def test_too_many_cells_are_refused(tmp_path):
    header = ",".join(f"c{index}" for index in range(10_000))
    with pytest.raises(InputError, match="more than 10,000,000 cells"):
        read_table(write(tmp_path, header, *["1"] * 1001), ["c1"])


def test_workbook_gives_the_text_that_its_cells_show(tmp_path):
    cells = [7, 31.5, datetime(2024, 1, 2, 3, 4, 5), time(23, 5, 9), timedelta(hours=25), True]
    path = write_workbook(
        tmp_path / "b.xlsx", [["notes"]], [["Title"], [], ["id", *"abcde"], cells]
    )
    book = openpyxl.load_workbook(path)
    book.worksheets[1]["A4"].number_format = "000"
    book.save(path)
    (row,) = read_table(path, ["id"]).rows
    assert row.line == 4
    shown = ["007", "31.5", "2024-01-02 03:04:05", "23:05:09", "25:00:00", "true"]
    assert list(row.cells.values()) == shown


def test_workbook_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "MAX_UNPACKED_BYTES", 2**20)
    path = write_workbook(tmp_path / "b.xlsx", [["id"], ["a"]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2**21)
    with pytest.raises(InputError, match="unpacks to more than 1 MB"):
        read_table(path)


def test_workbook_with_cells_far_apart_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "MAX_CELLS", 1000)
    path = write_workbook(tmp_path / "b.xlsx", [["id"], {"XFD": "far"}])
    with pytest.raises(InputError, match="more than 1,000 cells"):
        read_table(path)


@pytest.mark.parametrize("data", [b"PK\x03\x04 cut short", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"])
def test_damaged_or_old_workbook_says_how_to_save_it(tmp_path, data):
    (tmp_path / "b.xls").write_bytes(data)
    with pytest.raises(InputError, match=r"\.xlsx"):
        read_table(tmp_path / "b.xls")


@given(st.lists(st.sampled_from([*'\n\n,;\t"# .-[]', "id", "1", "é", "sep="]), max_size=30))
def test_any_text_gives_a_table_or_our_error(tmp_path_factory, parts):
    path = write(tmp_path_factory.getbasetemp(), "".join(parts), name="any.csv")
    for required in ((), ["id"]):
        try:
            table = read_table(path, required)
        except InputError as error:
            assert "any.csv" in str(error)
        else:
            assert all(tuple(row.normalised) == table.columns for row in table.rows)


def test_accents_as_macos_writes_them_are_joined_to_their_letters(tmp_path):
    (tmp_path / "marks.csv").write_text("onset;label\n1,5;e\u0301veil\n", encoding="utf-8")
    (row,) = read_table(tmp_path / "marks.csv").rows
    assert row.normalised == {"onset": "1.5", "label": "\xe9veil"}


def test_two_sheets_with_the_same_columns_are_refused_until_one_is_hidden(tmp_path):
    book = openpyxl.Workbook()
    for sheet, stage in ((book.active, "N2"), (book.create_sheet(), "N3")):
        sheet.append(["epoch", "stage"])
        sheet.append([1, stage])
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(InputError, match="two sheets"):
        read_table(tmp_path / "two.xlsx", ["stage"])
    book.worksheets[0].sheet_state = "hidden"
    book.save(tmp_path / "two.xlsx")
    assert read_table(tmp_path / "two.xlsx", ["stage"]).rows[0].text("stage") == "N3"
