"""A damaged project gets a clear error and is left untouched, or else opens and works."""

import json
import random
import sqlite3
from contextlib import closing, suppress

import numpy as np
import pytest

from napari_activeedge import ProjectError
from napari_activeedge.session import Session, summarize_project
from napari_activeedge.session.project.serialization import pack, unpack
from napari_activeedge.session.project.sqlite import Store
from tests.session.cases import assert_obeyed, standing, whole

ODD_VALUES = [None, -1, 0, 7, 10**12, 0.5, float("nan"), True, "", "x", [], [1], [[]], {}]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """The bytes of a project with every kind of record, and what stands in it."""
    with whole((2, 4), path=tmp_path_factory.mktemp("damage") / "a.activeedge") as session:
        session.answer(False, between=(1, 2))
        session.split([1], [3])
        session.cut([(0, 18)], [(5, 23)])
        session.mark_done(1)
        session.run_round()
        session.next_query()
        session.merge((0, 18), (5, 23))
        session.undo()
    return session.path.read_bytes(), standing(session)


def open_or_refuse(path):
    before = path.read_bytes()
    with suppress(ProjectError):
        json.dumps(summarize_project(path))
    try:
        return Session.open(path)
    except ProjectError:
        assert path.read_bytes() == before
        assert list(path.parent.iterdir()) == [path]
        return None


def test_altered_bytes_never_alter_the_work(original, tmp_path):
    content, decided = original
    choose, path, refused = random.Random(0), tmp_path / "a.activeedge", 0
    used = np.flatnonzero(np.frombuffer(content, np.uint8)).tolist()
    for trial in range(150):
        data = bytearray(content)
        if trial % 10:
            data[choose.choice(used if trial % 2 else range(120))] ^= 1 << choose.randrange(8)
        else:
            del data[choose.randrange(len(data)) :]
        path.write_bytes(data)
        if session := open_or_refuse(path):
            assert standing(session) == decided
            session.close(discard=True)
        refused += session is None
    assert refused > 75


def spoil(values, arrays, choose):
    """Change one value or array of a record."""
    if arrays and (not values or choose.random() < 0.6):
        name = choose.choice(sorted(arrays))
        array = arrays[name].copy()
        if array.size and choose.random() < 0.6:
            odd = np.array(choose.choice([-1, 0, 1, 3, 9, 30, 2**31 - 1])).astype(array.dtype)
            array.flat[choose.randrange(array.size)] = odd
        else:
            array = choose.choice([array[1:], array[None], array > 0, array[:0]])
        arrays[name] = array
    elif values:
        name = choose.choice(sorted(values))
        if isinstance(values[name], dict) and values[name] and choose.random() < 0.8:
            spoil(values[name], {}, choose)
        else:
            values[name] = choose.choice(ODD_VALUES)


def fuzz_records(content, path, seeds):
    path.write_bytes(content)
    with closing(sqlite3.connect(path)) as database:
        records = database.execute("SELECT kind, number, data FROM records").fetchall()
    refused = 0
    for seed in seeds:
        choose = random.Random(seed)
        kind, number, data = choose.choice(records)
        values, arrays = unpack(data)
        spoil(values, arrays, choose)
        path.write_bytes(content)
        with closing(Store(path)) as store:
            store.write([(kind, number, pack(values, arrays))], store.revision(), 0)
        if session := open_or_refuse(path):
            with session:
                session.engine.queries.upcoming(3)
                session.engine.reports.plan_body_table()()
                for step in [session.redo] + [session.undo] * 5:
                    step()
                    assert_obeyed(session)
        refused += session is None
    return refused


def test_wrong_records_with_right_checksums(original, tmp_path):
    assert fuzz_records(original[0], tmp_path / "a.activeedge", range(150)) > 50


def test_no_code_in_a_file_runs(original, tmp_path):
    path = tmp_path / "a.activeedge"
    path.write_bytes(original[0])
    with closing(sqlite3.connect(path)) as database:
        database.execute("CREATE TRIGGER t AFTER UPDATE ON revision BEGIN DELETE FROM records; END")
    assert open_or_refuse(path) is None
    with pytest.raises(ValueError, match="type"):
        unpack(pack({}, {"objects": np.array([None])}))
