import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_activeedge.errors import InputError
from napari_activeedge.io import read_table, write_table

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
        "Réponses\n".encode("cp1252") + PLAIN.encode(),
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
        (PLAIN.encode("cp1252"), "Line 2.*CSV UTF-8"),
        (b"PK\x03\x04", "workbook"),
        ("", "lacks the columns"),
    ],
)
def test_a_table_that_cannot_be_trusted(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data)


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
