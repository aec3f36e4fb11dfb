"""Holding a task in its worker, so that a test can kill something at a known point."""

import os
import time
from contextlib import contextmanager

from napari_activeedge.blockwise import tasks
from napari_activeedge.blockwise.workspace import Workspace


def _hold(block, marker):
    save = Workspace.save

    def held(self, step, number, arrays):
        if (step, number) == (tasks.GRAPHS, block) and not marker.exists():
            scrap = marker.with_suffix(".partial")
            scrap.write_text(str(os.getpid()))
            scrap.rename(marker)
            while Workspace.save is held:
                time.sleep(0.01)
            raise RuntimeError("This task was held, and its run is over.")
        save(self, step, number, arrays)

    held.original, Workspace.save = save, held


def _release():
    Workspace.save = getattr(Workspace.save, "original", Workspace.save)


@contextmanager
def holding(client, block, marker):
    """The first worker to measure ``block`` writes its pid to ``marker``, and never finishes."""
    client.run(_hold, block, marker)
    try:
        yield
    finally:
        client.run(_release, on_error="ignore")
