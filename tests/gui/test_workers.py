import threading
import weakref

import numpy as np


def test_a_lane_keeps_its_thread_but_not_its_results(qtbot):
    from napari_activeedge.gui.workers import Lane

    lane, threads, results = Lane(), [], []

    def work(progress):
        threads.append(threading.current_thread())
        return np.zeros(3)

    for _ in range(3):
        lane.submit(work, lambda result: results.append(weakref.ref(result)))
        qtbot.waitUntil(lambda: not lane.busy, timeout=120_000)
    assert len(threads) == 3
    assert len(set(threads)) == 1
    qtbot.waitUntil(lambda: all(result() is None for result in results), timeout=120_000)
    lane.close()
    assert not threads[0].is_alive()
