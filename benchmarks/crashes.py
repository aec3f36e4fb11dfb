"""Kill or interrupt a process 1,200 times as it decides, exports and saves under a new name.

After each stop, the project must hold every step that had returned, and each export must be whole.
"""

import multiprocessing
import os
import random
import shutil
import signal
import tempfile
import zlib
from collections import Counter
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_activeedge import (
    InputError,
    Options,
    Session,
    SuperpixelSettings,
    open_volume,
    synthetic,
    write_volume,
)
from tests.killing import last_report

from .common import hardware, markdown_table, write_section

STOPS = 1200
STOPS_TO_A_PROJECT = 20
#: An interrupted process closes its project, as a script's ``with`` block does.
SIGNALS = {"kills": None, "Ctrl+C": signal.SIGINT, "SIGTERM": signal.SIGTERM}
DECISIONS = {"answer": 5, "brush stroke": 3, "cut": 2, "done": 1, "recompute": 1}
STEPS = DECISIONS | {"undo": 3, "export": 2, "Save as": 2}
#: Seconds that a step may run before it is stopped.
DELAYS = dict.fromkeys(STEPS, 0.008) | {"export": 0.015, "cut": 0.015, "recompute": 0.2}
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
    received = []

    def stop(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit

    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    with Session.open(project) as session:
        try:
            _work_on(session, folder, exports, random.Random(seed), pipe)
        except BaseException:  # A library may turn the interrupt into an error of its own.
            if not received:
                raise


def _work_on(
    session: Session, folder: Path, exports: dict[str, int], choose: random.Random, pipe: Connection
) -> None:
    engine = session.engine
    while True:
        pixels = engine.prepared.labels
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
        elif step == "recompute":
            superpixels = SuperpixelSettings(size=choose.uniform(6, 12))
            session.recompute(options=Options(superpixels=superpixels))
        else:
            with suppress(InputError):  # The voxels may not suit the step.
                if step == "answer":
                    session.answer(choose.random() < 0.5, between=voxels[:2].tolist())
                elif step == "cut":
                    session.cut(voxels[:1], voxels[:1] ^ 1)
                elif step == "done":
                    session.mark_done(voxels[0], not engine.done[pixels[tuple(voxels[0])]])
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
        further = dict.fromkeys(DECISIONS, history[:-1] == last.history)
        further["undo"] = history == last.history[:-1]
        assert (history, bodies) == (last.history, last.bodies) or further.get(last.step), name
    found = {name: _checksum(name) for name in last.exports}
    for name, checksum in found.items():
        assert checksum == last.exports[name] or (name, checksum) == last[-2:], name
    assert open_volume(folder / "cells.h5:raw").read().any()
    assert (folder / "cells.ome.zarr" / "notes.txt").read_text() == "mine"
    return present[-1], found


def measure(root: Path, stops: int) -> tuple[Counter[tuple[str, str]], Counter[str]]:
    """The stops of each kind in each step, and for each step those that lost something."""
    os.environ["ACTIVEEDGE_HOME"] = str(root / "home")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["benchmarks.common", "napari_activeedge.session", "h5py", "zarr"]
    )
    choose, folder, state = random.Random(0), root / "work", None
    stopped: Counter[tuple[str, str]] = Counter()
    lost: Counter[str] = Counter()

    def delay(report: Report) -> float:
        return choose.uniform(0, DELAYS[report.step])

    for seed in range(stops):
        if state is None or seed % STOPS_TO_A_PROJECT == 0:
            state = _start(folder)
        how, arguments = choose.choice(list(SIGNALS)), (folder, *state, seed)
        last = last_report(context, _work, arguments, choose.randint(1, 6), delay, SIGNALS[how])
        stopped[last.step, how] += 1
        try:
            state = _check(folder, last)
        except Exception as error:
            print(f"Stop {seed} ({how}), during {last.step}: {error!r}", flush=True)
            lost[last.step] += 1
            state = None
    return stopped, lost


def main() -> None:
    with tempfile.TemporaryDirectory() as root:
        stopped, lost = measure(Path(root), STOPS)
    rows = [(step, *(stopped[step, how] for how in SIGNALS), lost[step]) for step in STEPS]
    table = markdown_table(["stopped during", *SIGNALS, "with a loss"], rows)
    write_section("crashes", f"{table}\n\n{hardware()}.")
    if lost:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
