"""A project opens with every acknowledged decision, whenever its process is killed."""

import multiprocessing
import random
import re
import sys

import pytest

from napari_activeedge.session import Session
from tests.killing import last_report
from tests.session.cases import assert_obeyed, start
from tests.session.project.victim import history, work_until_killed


@pytest.mark.parametrize(("kills", "blocks"), [(35, {}), (15, {"workers": 0})])
def test_kills(tmp_path, kills, blocks):
    path, choose = tmp_path / "history.activeedge", random.Random(0)
    with start((2, 2, 4), path=path, **blocks) as session:
        session.cut([(0, 0, 0)], [(5, 5, 5)])
    # A fork server spares each process the imports that this one has made by now.
    methods = multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if "forkserver" in methods else "spawn")
    needed = re.compile(r"napari_activeedge\.(?!gui)|(scipy|skimage)\.[a-z]|pytest$")
    context.set_forkserver_preload(list(filter(needed.match, list(sys.modules))))

    for seed in range(kills):
        when = choose.randint(1, 8), lambda _: choose.uniform(0, 0.006)
        (texts, cursor, bodies), step = last_report(context, work_until_killed, (path, seed), *when)
        with Session.open(path) as session:
            assert_obeyed(session)
            found = history(session)
        if found == (texts, cursor, bodies):
            continue
        if step in ("undo", "redo", "preview"):
            assert found[:2] == (texts, cursor + {"undo": -1, "redo": 1, "preview": 0}[step])
        else:
            assert (found[0][:-1], found[1]) == (texts[:cursor], cursor + 1)
    assert found[1] > kills / 3
