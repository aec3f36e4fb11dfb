"""Small volumes whose right answers are plain, and checks that many tests share."""

from dataclasses import replace

import numpy as np

from napari_activeedge.session import Session

SIDE = 6


def tiles(grid=(2, 4, 6), seed=0):
    """(image, superpixels, truth): cubes numbered from 1 in raster order, in cells two cubes wide.

    The cells are slabs along x, parted by dark membranes.
    """
    cubes = np.arange(1, np.prod(grid) + 1, dtype=np.uint32).reshape(grid)
    superpixels = np.kron(cubes, np.ones((SIDE,) * len(grid), np.uint32))
    x = np.indices(superpixels.shape)[-1]
    membrane = np.isin(x % (2 * SIDE), (0, 2 * SIDE - 1))
    noise = np.random.default_rng(seed).normal(0, 8, x.shape)
    image = np.clip(np.where(membrane, 50, 190) + noise, 0, 255).astype(np.uint8)
    return image, superpixels, (x // (2 * SIDE) + 1).astype(np.uint32)


def start(grid=(2, 4, 6), **keywords):
    """A session on ``tiles``, in memory unless a path or autosave is given."""
    image, superpixels, _ = tiles(grid)
    return Session.create(image, superpixels=superpixels, **{"autosave": False} | keywords)


def apart(grid=(2, 4, 6), **keywords):
    """The same with each superpixel a body by itself."""
    session = start(grid, **keywords)
    session.agglomerate(method="mean", threshold=0.0)
    assert len(np.unique(session.engine.bodies)) == session.engine.graph.n_nodes
    return session


def whole(grid=(2, 4, 6), **keywords):
    """The same with all superpixels in one body."""
    session = start(grid, **keywords)
    session.agglomerate(method="mean", threshold=1.0)
    assert len(np.unique(session.engine.bodies)) == 2
    return session


def keeping(bodies, image=None, superpixels=None, **keywords):
    """A session that keeps these bodies, also in blocks, where they cannot be given.

    The other volumes are those of ``tiles``, unless they are given.
    """
    image = tiles()[0] if image is None else image
    superpixels = tiles()[1] if superpixels is None else superpixels
    keywords = {"autosave": False} | keywords
    if keywords.get("workers") is None:
        return Session.create(image, superpixels=superpixels, segmentation=bodies, **keywords)
    session = Session.create(image, superpixels=superpixels, **keywords)
    session.engine.editor.configure(mode="guided", keep_bodies=True)
    points = session.engine.graph.regions.points[1:]
    plant(session, bodies=np.append(0, bodies[tuple(points.T)]).astype(np.uint32))
    return session


def together(session, first, second):
    """Whether two superpixels are in one body. In ``tiles`` an id is its node."""
    return session.engine.bodies[first] == session.engine.bodies[second]


def body(session, node):
    bodies = session.engine.history.bodies
    return set(np.flatnonzero(bodies == bodies[node]).tolist())


def plant(session, **fields):
    """Put in the history what only a round would make: ``predictions``, or redrawn ``bodies``."""
    history = session.engine.history
    if "bodies" in fields:
        history = history.redrawn(fields.pop("bodies"), same_settings=True)
    history = replace(history, **fields)
    session.engine._work.step(lambda state: (replace(state, history=history), None))


def standing(session):
    """All that the user has decided, as plain values."""
    log = session.engine.history.constraints
    constraints = log.in_force()
    return {
        "same": constraints.same.tolist(),
        "different": constraints.different.tolist(),
        "done": [nodes.tolist() for nodes in constraints.done],
        "mitochondria": dict(constraints.mitochondria),
        "outside": log.outside.tolist(),
        "notes": dict(log.notes),
        "unsure": log.unsure().tolist(),
        "answers": session.answers,
        "seeds": [session.engine.reports.points()[0].tolist(), log.seeded.nodes.tolist()],
        "synapses": session.engine.history.synapses.tolist(),
        "labels": np.asarray(session.engine.prepared.labels).tobytes(),
    }


def assert_obeyed(session):
    decided = standing(session)
    assert all(together(session, *pair) for pair in decided["same"])
    assert not any(together(session, *pair) for pair in decided["different"])
    assert all(body(session, nodes[0]) == set(nodes) for nodes in decided["done"])
    assert body(session, 0) == {0}
    assert session.engine.bodies[0] == 0
