"""Kill a process 1,000 times as it answers, paints, exports and saves under a new name.

After each kill, the project must hold every step that had returned, and each export must be whole.
"""

import multiprocessing
import os
import random
import shutil
import tempfile
import zlib
from collections import Counter
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_activeedge import InputError, Session, open_volume, synthetic, write_volume
from tests.killing import last_report

from .common import hardware, markdown_table, write_section

KILLS = 1000
KILLS_TO_A_PROJECT = 20
STEPS = {"answer": 5, "brush stroke": 5, "undo": 2, "export": 2, "Save as": 2}
EXPORTS = ("cells.tif", "cells.h5:cells", "cells.ome.zarr", "answers.csv")


class Report(NamedTuple):
    """The work as it stands before ``step``, which may or may not reach the disk."""

    project: Path
    history: list[str]
    bodies: int
    exports: dict[str, int]
    step: str
    target: str | None = None
    promised: int | None = None


def _history(session: Session) -> list[str]:
    history = session.engine.history
    return [entry.decision.text for entry in history.entries[: history.cursor]]


def _checksum(name: str | Path) -> int:
    if str(name).endswith(".csv"):
        return zlib.crc32(Path(name).read_bytes())
    return zlib.crc32(open_volume(name, role="labels").read().tobytes())


def _work(
    folder: Path, project: Path, exports: dict[str, int], seed: int, pipe: Connection
) -> None:
    choose, session = random.Random(seed), Session.open(project)
    engine, pixels = session.engine, session.engine.prepared.labels
    while True:
        (step,) = choose.choices(list(STEPS), list(STEPS.values()))
        voxels = np.array([[choose.randrange(n) for n in pixels.shape] for _ in range(3)])
        target = promised = None
        if step == "Save as":
            target = str(folder / f"{choose.getrandbits(48)}.activeedge")
        elif step == "export":
            target = str(folder / choose.choice(EXPORTS))
            promised = zlib.crc32(session.segmentation().tobytes())
            if target.endswith(".csv"):
                session.export(folder / "draft.csv", "answers")
                promised = _checksum(folder / "draft.csv")
        bodies = zlib.crc32(engine.bodies.tobytes())
        pipe.send(
            Report(engine.project.path, _history(session), bodies, exports, step, target, promised)
        )
        if step == "Save as":
            session.save_as(target)
        elif step == "export":
            session.export(target, "answers" if target.endswith(".csv") else "labels")
            exports[target] = promised
        elif step == "undo":
            session.undo()
        else:
            with suppress(InputError):  # The voxels may lie in one superpixel.
                if step == "answer":
                    session.answer(choose.random() < 0.5, between=voxels[:2].tolist())
                else:
                    engine.editor.paint(voxels[1:], int(engine.bodies[pixels[tuple(voxels[0])]]))


def _start(folder: Path) -> tuple[Path, dict[str, int]]:
    """An unnamed project, and a first export in each format, with something of the user's in it."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    image = synthetic((12, 64, 64)).image
    with Session.create(image) as session:
        session.answer(session.next_query() is not None)
        for name in EXPORTS:
            session.export(folder / name, "answers" if name.endswith(".csv") else "labels")
        project = session.engine.project.path
    write_volume(folder / "cells.h5:raw", image)
    (folder / "cells.ome.zarr" / "notes.txt").write_text("mine")
    return project, {str(folder / name): _checksum(folder / name) for name in EXPORTS}


def _check(folder: Path, last: Report) -> tuple[Path, dict[str, int]]:
    """Raise if anything was lost. Returns the project and the exports to go on with."""
    names = [last.project, *([Path(last.target)] if last.step == "Save as" else [])]
    present = [name for name in names if name.exists()]
    assert present, "the project is gone"
    for name in present:
        with Session.open(name) as session:
            history, bodies = _history(session), zlib.crc32(session.engine.bodies.tobytes())
        further = {
            "answer": history[:-1] == last.history,
            "brush stroke": history[:-1] == last.history,
            "undo": history == last.history[:-1],
        }
        assert (history, bodies) == (last.history, last.bodies) or further.get(last.step), name
    found = {name: _checksum(name) for name in last.exports}
    for name, checksum in found.items():
        assert checksum == last.exports[name] or (name, checksum) == last[-2:], name
    assert open_volume(folder / "cells.h5:raw").read().any()
    assert (folder / "cells.ome.zarr" / "notes.txt").read_text() == "mine"
    return present[-1], found


def measure(root: Path, kills: int) -> tuple[Counter[str], Counter[str]]:
    """The kills in each kind of step, and those of them after which something was lost."""
    os.environ["ACTIVEEDGE_HOME"] = str(root / "home")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["benchmarks.common", "napari_activeedge.session", "h5py", "zarr"]
    )
    choose, folder, state = random.Random(0), root / "work", None
    killed: Counter[str] = Counter()
    lost: Counter[str] = Counter()

    def delay(report: Report) -> float:
        return choose.uniform(0, 0.01 if report.step == "export" else 0.006)

    for seed in range(kills):
        if state is None or seed % KILLS_TO_A_PROJECT == 0:
            state = _start(folder)
        last = last_report(context, _work, (folder, *state, seed), choose.randint(1, 6), delay)
        killed[last.step] += 1
        try:
            state = _check(folder, last)
        except Exception as error:
            print(f"Kill {seed}, during {last.step}: {error!r}", flush=True)
            lost[last.step] += 1
            state = None
    return killed, lost


def main() -> None:
    with tempfile.TemporaryDirectory() as root:
        killed, lost = measure(Path(root), KILLS)
    rows = [(step, killed[step], lost[step]) for step in STEPS]
    table = markdown_table(["killed during", "kills", "with a loss"], rows)
    write_section("crashes", f"{table}\n\n{hardware()}.")
    if lost:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
