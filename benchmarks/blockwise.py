"""Seams, memory and cost of large volumes: ``python -m benchmarks.blockwise [PART ...]``.

The parts are ``seams`` and ``memory`` (520³ in one piece). Each writes its section of
docs/benchmarks.md; `benchmarks.proofreading` writes those on a gigavoxel.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from scipy import ndimage

import napari_activeedge as ae
from napari_activeedge.blockwise.grid import Grid
from napari_activeedge.io import Volume, create_ome_zarr
from napari_activeedge.session import summarize_project

from .common import (
    DataSet,
    chosen_parts,
    hardware,
    load,
    markdown_table,
    unseen_weights,
    write_section,
)
from .mirror import mirrored, with_noise

_CAP = 6e9
_WORKERS = 2
_QUICK = {"method": "flat", "merge": {"threshold": 0.4}}  # for models whose accuracy is not scored


@dataclass
class Cost:
    """What a command and all its children took."""

    wall: float = 0.0
    cpu: float = 0.0
    peak: int = 0  #: resident bytes, summed over the processes
    main_peak: int = 0
    main_cpu: float = 0.0


def run_command(*words: object) -> Cost:
    """Run ``activeedge``, sampling its processes at 20 Hz. It is stopped if they pass the cap."""
    command = [sys.executable, "-m", "napari_activeedge", *map(str, words)]
    environment = os.environ | {"ACTIVEEDGE_MEMORY_GB": str(_CAP / 1e9)}
    cost, cpu, start = Cost(), {}, time.perf_counter()
    with psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL) as main:
        family, looked = [main], 0.0
        while main.poll() is None:
            resident = {}
            if time.perf_counter() - looked > 1:
                with suppress(psutil.Error):
                    family, looked = [main, *main.children(recursive=True)], time.perf_counter()
            for process in family:
                with suppress(psutil.Error):
                    resident[process.pid] = process.memory_info().rss
                    cpu[process.pid] = sum(process.cpu_times()[:2])
            cost.peak = max(cost.peak, sum(resident.values()))
            cost.main_peak = max(cost.main_peak, resident.get(main.pid, 0))
            if cost.peak > _CAP:
                main.kill()
                raise SystemExit(f"The run passed the cap of {_CAP / 1e9:g} GB.")
            time.sleep(0.05)
    if main.returncode:
        raise SystemExit(f"{' '.join(command)} failed.")
    cost.wall, cost.cpu = time.perf_counter() - start, sum(cpu.values())
    cost.main_cpu = cpu[main.pid]
    return cost


def write_mirrored(path: Path, image: np.ndarray, side: int) -> None:
    blank = Volume(np.broadcast_to(np.uint8(0), (side,) * 3), "zyx", (10, 10, 10), "nm")
    array = create_ome_zarr(path, blank, (128,) * 3)
    grid = Grid((side,) * 3, (256,) * 3)
    for block in range(len(grid)):
        array[grid.core(block)] = with_noise(mirrored(image, grid.core(block)), seed=block)


def sampled_strokes(truth: np.ndarray) -> np.ndarray:
    """Strokes for a pixel classifier, sampled from a truth by script."""
    low, high = (f(truth, 3) for f in (ndimage.minimum_filter, ndimage.maximum_filter))
    border = low != high
    classes = np.where(border, 1, 2 * ~ndimage.maximum_filter(border, 5)).astype(np.uint8)
    return classes * (np.random.default_rng(0).random(classes.shape) < 0.005)


def train_with_strokes(data: DataSet) -> ae.Model:
    return ae.train(data.image, data.truth, scribbles=sampled_strokes(data.truth), **_QUICK)


def seams(folder: Path) -> None:
    data, half = load("medulla"), load("medulla/train")
    given = {"superpixels": data.superpixels}
    cases = [
        ("given superpixels", ae.train(data.image, data.truth, **given), given),
        ("raw, trained on all of it", ae.train(data.image, data.truth), {}),
        ("raw, trained on z < 125", ae.train(half.image, half.truth), {}),
    ]
    rows = []
    for name, model, inputs in cases:
        whole = ae.segment(data.image, model, **inputs)
        output = folder / "seams.ome.zarr"
        ae.segment_blockwise(data.image, model, output, **inputs, block_shape=(84, 84, 84))
        blocks = np.asarray(ae.open_volume(output).data)
        scores = [f"{ae.evaluate(labels, data.truth)['vi']:.3f}" for labels in (whole, blocks)]
        rows.append([name, *scores, "yes" if np.array_equal(whole, blocks) else "no"])
        print(*rows[-1], flush=True)
    header = ["medulla", "VI in memory", "VI in 27 blocks", "identical labels"]
    write_section("blockwise-seams", markdown_table(header, rows))


def memory(folder: Path) -> None:
    half = load("medulla/train")
    image, model = folder / "520.ome.zarr", folder / "a.model"
    write_mirrored(image, load("medulla").image, 520)
    rows = []
    for name, train in (
        ("watershed on the image", lambda: ae.train(half.image, half.truth, **_QUICK)),
        ("with a 3-D pixel classifier", lambda: train_with_strokes(half.crop(np.s_[:60]))),
    ):
        train().save(model)
        output = folder / "520-labels.ome.zarr"
        cost = run_command("segment", "--image", image, "--model", model, "--output", output)
        per_gigavoxel = f"{cost.cpu / 0.52**3 / 60:.0f} min"
        times = [f"{cost.wall:.0f} s", f"{cost.cpu:.0f} s", per_gigavoxel]
        rows.append([name, f"{cost.peak / 1e9:.2f} GB", *times])
        print(*rows[-1], flush=True)
    header = ["model", "peak memory", "wall time", "CPU time", "CPU per gigavoxel"]
    table = markdown_table(header, rows)
    write_section("blockwise-memory", f"{table}\n\nMeasured on {hardware()}.")


def gigavoxel_project(folder: Path, side: int = 1000) -> None:
    """Segment 1,000³ voxels and leave a project, unless that is done, and write what it cost."""
    image, model, output = (folder / name for name in ("in.ome.zarr", "a.model", "out.ome.zarr"))
    if (project := folder / "whole.activeedge").exists():
        return
    half = load("medulla/train")
    ae.train(half.image, half.truth, **_QUICK).save(model)
    write_mirrored(image, load("medulla").image, side)
    words = ["--image", image, "--model", model, "--output", output, "--workers", _WORKERS]
    cost = run_command("segment", *words, "--project", project)
    boundaries = summarize_project(project)["boundaries"]
    store = sum(file.stat().st_size for file in folder.glob(f"{project.name}.store/*/*"))
    size = side**3 / 1e9
    measured = [
        ["boundaries", f"{boundaries:,}"],
        ["peak memory of all processes together", f"{cost.peak / 1e9:.2f} GB"],
        ["peak memory of the command alone", f"{cost.main_peak / 1e9:.2f} GB"],
        ["wall time", f"{cost.wall:.0f} s"],
        ["CPU time in the workers", f"{(cost.cpu - cost.main_cpu) / size:.0f} s"],
        ["CPU time in the command and its scheduler", f"{cost.main_cpu / size:.0f} s"],
        ["the project's store", f"{store / 1e9:.2f} GB"],
    ]
    table = markdown_table([f"{side:,}³ from raw, {_WORKERS} workers", "measured"], measured)
    write_section("proofreading-segment", f"{table}\n\nMeasured on {hardware()}.")


def main() -> None:
    parts = {part.__name__: part for part in (seams, memory)}
    for name in chosen_parts(__doc__, parts):
        with tempfile.TemporaryDirectory() as folder, unseen_weights("medulla"):
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
