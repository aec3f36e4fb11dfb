"""Train the shipped network, and those that the benchmarks use in its place.

``python -m training.network FOLDER`` trains each of `STAGES`, or those that are named and those
that they start from, and writes each network into its file of weights. It goes on from the
checkpoints in the folder if it is stopped. docs/network.md says how long it takes.
"""

from pathlib import Path

import torch
from threadpoolctl import threadpool_limits

from ..files import FILES, folder_and_names, rewrite
from .ranges import with_ranges
from .training import Stage, train

FLY, MOUSE = ("medulla", "fibsem-small"), ("snemi", "ac4")
#: Each stage, with the stage that it starts from. Data sets from one lab are left out together.
STAGES = {
    "trunk": (None, Stage(first_step=0, last_step=14_000)),
    "without-mouse": ("trunk", Stage(14_000, 18_000, real=FLY, anneals=True)),
    "without-fly": ("trunk", Stage(14_000, 17_000, real=MOUSE, anneals=True)),
    "shipped": ("without-mouse", Stage(18_000, 26_000, real=(*MOUSE, *FLY), anneals=True)),
}


def run(name: str, folder: Path) -> Path:
    """Finish a stage, and return its checkpoint."""
    before, stage = STAGES[name]
    checkpoint = folder / f"{name}.pt"
    module = train(stage, checkpoint, start=run(before, folder) if before else None)
    if name in FILES:
        rewrite(name, {f"network/{key}": a for key, a in with_ranges(module.weights()).items()})
    return checkpoint


def main() -> None:
    folder, names = folder_and_names(__doc__, STAGES)
    torch.set_num_threads(1)
    threadpool_limits(1)
    for name in names:
        run(name, folder)


if __name__ == "__main__":
    main()
