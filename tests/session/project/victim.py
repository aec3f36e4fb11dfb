"""A process that works on a project until it is killed, and reports each step."""

import random
from contextlib import suppress

from napari_activeedge.errors import InputError
from napari_activeedge.session import Session


def history(session):
    history = session.engine.history
    return (
        [entry.decision.text for entry in history.entries],
        history.cursor,
        history.bodies.tolist(),
    )


def work_until_killed(path, seed, pipe):
    choose = random.Random(seed)
    session = Session.open(path)

    def voxel():
        return [choose.randrange(length) for length in session.engine.prepared.labels.shape]

    def cut():
        z, y, x = voxel()
        session.cut([(z, y, x)], [(z, y, x ^ 1)])

    steps = {
        "answer": lambda: session.answer(choose.random() < 0.5, between=(voxel(), voxel())),
        "merge": lambda: session.merge(voxel(), voxel()),
        "detach": lambda: session.detach(voxel()),
        "cut": cut,
        "undo": session.undo,
        "redo": session.redo,
        "preview": lambda: session.agglomerate(method="mean", threshold=choose.random()),
    }
    while True:
        (name,) = choose.choices(list(steps), [12, 2, 2, 0.3, 6, 2, 1])
        # All that came before is acknowledged; the named step may or may not get to the disk.
        pipe.send((history(session), name))
        with suppress(InputError):
            steps[name]()
