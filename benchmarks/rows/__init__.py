"""The rows of the speed table. Each module has ``rows()``, which `benchmarks.speed` gathers.

A row is a dict of ``step``, ``peer``, ``ours_s`` and ``peer_s``.
"""

import statistics
import time
from collections.abc import Callable


def seconds(function: Callable[[], object]) -> float:
    """The wall time of one call."""
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def race(ours: Callable[[], object], peer: Callable[[], object], repeats: int = 5) -> dict:
    """Median times after a warm-up. The two take turns, so that both meet the same machine."""
    times = [(seconds(ours), seconds(peer)) for _ in range(1 + repeats)][1:]
    ours_s, peer_s = map(statistics.median, zip(*times, strict=True))
    return {"ours_s": ours_s, "peer_s": peer_s}
