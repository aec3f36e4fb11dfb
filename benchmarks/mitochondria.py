"""Mitochondria from the raw image, with no strokes: writes its table in docs/benchmarks.md."""

import numpy as np
import tifffile
from skimage.measure import label

from napari_activeedge import Options, Session
from napari_activeedge._work import silent

from .common import DATA, markdown_table, write_section

#: For each data set: the file with its truth, the value of mitochondria there, and if it is flat.
TRUTHS = {
    "vnc/train": ("classes.tif", 3, True),
    "vnc/test": ("classes.tif", 3, True),
    "lucchi": ("mitochondria.tif", 1, None),
}


def main() -> None:
    rows = []
    for name, (file, value, flat) in TRUTHS.items():
        image, options = DATA / name / "image.tif", Options(per_slice=flat)
        with Session.create(image, options=options, autosave=False) as session:
            labels = np.asarray(session.engine.reports.plan_mitochondria()(silent).labels)
        found, true = labels > 0, tifffile.imread(DATA / name / file) == value
        count = sum(label(part, connectivity=1).max() for part in (true if flat else [true]))
        rows.append(
            [name, f"{(found & true).sum() / (found | true).sum():.3f}", labels.max(), count]
        )
    table = markdown_table(["data", "IoU", "mitochondria found", "pieces in the truth"], rows)
    write_section("mitochondria", f"{table}\n\nFrom `python -m benchmarks.mitochondria`.")


if __name__ == "__main__":
    main()
