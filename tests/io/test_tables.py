import csv
import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_activeedge.errors import InputError
from napari_activeedge.io import read_table, text, write_table
from napari_activeedge.io.tables import Table

COLUMNS = {"id": int, "score": float, "note": str}
PLAIN = "id,score,note\n1234,0.5,café\n7,1,b\n"
ROWS = [{"id": 1234, "score": 0.5, "note": "café"}, {"id": 7, "score": 1.0, "note": "b"}]


def read(folder, data, **keywords):
    (folder / "a.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_table(folder / "a.csv", COLUMNS, **keywords)


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r"),
        PLAIN.encode("cp1252"),
        "sep=;\r\n" + PLAIN.replace(",", ";").replace(".", ",").replace("\n", ";;\r\n"),
        "My answers,,\n\n" + PLAIN + ",,\n\n",
        'Note, extra ,ID , Score\n"café",x,"1,234",0.50\n b,y, 7.0 ,1\n',
    ],
)
def test_a_table_as_spreadsheets_save_it(tmp_path, data):
    assert read(tmp_path, data) == ROWS


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (PLAIN.replace("7", "9.0072E+15"), "Line 3.*'id'.*rounded"),
        (PLAIN.replace("7", "7.000"), "Line 3.*whole number"),
        (PLAIN.replace("7", ""), "Line 3.*whole number"),
        (PLAIN.replace("0.5", "0,5"), "Line 2.*more cells"),
        (PLAIN.replace("café", '"open'), "Line 2.*quote"),
        (PLAIN.replace("score", "value"), "lacks the column score"),
        (PLAIN.replace("note", "note,ID"), "twice"),
        (b"PK\x03\x04", "lacks the columns"),
        ("", "is empty"),
    ],
)
def test_a_table_that_cannot_be_trusted(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data)


@pytest.mark.parametrize(
    ("separator", "cells", "numbers"),
    [
        ("\t", ["12.345", "40.500"], [12.345, 40.5]),
        (",", ["12.345", "7"], [12.345, 7]),
        (";", ["1,200", "4,800"], [1.2, 4.8]),
        (";", ["1.204,5", "1.300"], [1204.5, 1300]),
        (",", ['"1,204.5"', '"1,300"'], [1204.5, 1300]),
        ("\t", ["0,960", "1,200"], [0.96, 1.2]),
        (";", ["1.204", "3090"], [1.204, 3090]),
        (";", ["1 204", "-3"], [1204, -3]),
        ("\t", ["1.204", "980"], None),
        ("\t", ["1,204", "1,300"], None),
        (";", ["1.204", "1.300"], None),
        (",", ['"1,204"', "980"], None),
    ],
)
def test_decimals_are_told_from_thousands_or_refused(tmp_path, separator, cells, numbers):
    table = "".join(f"{n or 'id'}{separator}{c}\n" for n, c in enumerate(["score", *cells]))
    if numbers is None:
        with pytest.raises(InputError, match=r"Line 2.*decimals or thousands"):
            read(tmp_path, table, optional=["note"])
    else:
        assert [row["score"] for row in read(tmp_path, table, optional=["note"])] == numbers


def test_a_workbook_keeps_text_as_text_and_is_read_from_any_sheet(tmp_path):
    rows = [[2**60, 1.204, "=1+1"], [7, 980, "'a\x0bb"]]
    write_table(path := tmp_path / "a.xlsx", list(COLUMNS), rows)
    workbook = openpyxl.load_workbook(path)
    assert [cell.data_type for cell in workbook.active[2]] == ["s", "n", "s"]
    workbook.create_sheet("About", 0).append(["Synapses of the first block"])
    workbook.save(path)
    rows[1][2] = "'a\ufffdb"
    assert [list(row.values()) for row in read_table(path, COLUMNS)] == rows


def test_no_formula_appears_where_a_spreadsheet_splits_at_semicolons_or_tabs(tmp_path):
    write_table(tmp_path / "a.csv", ["id", "note"], [[1, 'a;=1+1;"@b\t-c\n+d,e']])
    cells = re.split(r"[;\t\n]", (tmp_path / "a.csv").read_text())
    assert [cell[0] for cell in cells[2:6]] == ["'"] * 4


def test_a_table_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MOST_TEXT_BYTES", 20)
    with pytest.raises(InputError, match=r"a\.csv holds .* the limit is"):
        read(tmp_path, PLAIN)


def test_optional_columns(tmp_path):
    rows = read(tmp_path, "id\n3\n", optional=["score", "note"])
    assert rows == [{"id": 3, "score": None, "note": ""}]


def test_a_spreadsheet_is_given_nothing_to_run_or_round(tmp_path):
    active = ["=1+1", "+x", "-x", "@SUM(A1)", " =x", "007", "3/4", "MARCH1", "TRUE", 2**53 + 1]
    plain = ["axon 3", "true boundary", -5, np.uint32(9), 0.25]
    write_table(tmp_path / "a.csv", ["value"], [[value] for value in active + plain])
    with (tmp_path / "a.csv").open(newline="") as file:
        cells = [row[0] for row in csv.reader(file)]
    assert cells[1:] == [f"'{value}" for value in active] + [str(value) for value in plain]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.integers(-(2**63), 2**64), st.text(" '\"=,;\t\n1aé").map(str.strip))
def test_what_is_written_is_read_back(tmp_path_factory, number, note):
    path = tmp_path_factory.getbasetemp() / "round trip.csv"
    write_table(path, list(COLUMNS), [[number, 0.1, note]])
    assert read_table(path, COLUMNS) == [{"id": number, "score": 0.1, "note": note}]


def test_a_name_reads_the_same_however_its_accents_and_padding_are_stored(tmp_path):
    rows = read(tmp_path, "id,score,note\n1,0,Jos\u00e9\n2,0,Jose\u0301\n3,0,Jos\u00e9\0\n")
    assert [row["note"] for row in rows] == ["Jos\u00e9"] * 3


def test_a_unit_in_full_width_brackets(tmp_path):
    (tmp_path / "a.csv").write_text("x（µm）\n1.5\n", encoding="utf-8")
    assert Table(tmp_path / "a.csv").columns({"x": float}).units == {"x": "µm"}
