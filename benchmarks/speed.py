"""Time each step beside its peer, and write that table in docs/benchmarks.md.

``python -m benchmarks.speed`` runs every module of ``benchmarks/rows``, each in a process of its
own. With names, as in ``python -m benchmarks.speed graph``, it runs those and only prints.
"""

import importlib
import multiprocessing
import os
import pkgutil
from concurrent.futures import ProcessPoolExecutor

from . import rows
from .common import chosen_parts, hardware, markdown_table, unseen_weights, write_section

_HEADER = ["step", "peer", "ours", "theirs", "ours ÷ theirs"]


def _measure(name: str) -> list[dict]:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # waterz reports each of its steps from C++
    with unseen_weights("medulla"):
        return importlib.import_module(f"{rows.__name__}.{name}").rows()


def _duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 0.1 else f"{1000 * seconds:.1f} ms"


def _cells(row: dict) -> list[str]:
    ratio = row["ours_s"] / row["peer_s"]
    times = [_duration(row[name]) for name in ("ours_s", "peer_s")]
    return [row["step"], row["peer"], *times, f"{ratio:.2f}"]


def main() -> None:
    known = [module.name for module in pkgutil.iter_modules(rows.__path__)]
    chosen = chosen_parts(__doc__, known)
    measured = []
    for name in chosen:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            measured += pool.submit(_measure, name).result()
    table = markdown_table(_HEADER, map(_cells, measured))
    if set(chosen) != set(known):
        print(table)
    else:
        write_section("speed", f"{table}\n\nMeasured on {hardware()}.")


if __name__ == "__main__":
    main()
