"""How many right answers still hold, and how many turn wrong, on new superpixels."""

import numpy as np

from napari_activeedge import LearnSettings, Options, Session, SuperpixelSettings, simulate
from napari_activeedge.metrics import majority, node_overlaps

from .common import load, markdown_table, start, write_section

ANSWERS = 300
CROPS = {"medulla": np.s_[:100], "ac4": np.s_[:16], "snemi": np.s_[:16], "vnc/train": np.s_[:3]}
#: The width of the new superpixels, as a multiple of that of the old ones.
SCALES = (0.7, 1.5)


def count(session: Session, truth: np.ndarray) -> tuple[int, int]:
    """The answers that bind two superpixels, and those of them that the truth contradicts."""
    engine = session.engine
    cells = majority(node_overlaps(engine.prepared.labels, truth, engine.graph.n_nodes))
    same, different = (cells[pairs] for pairs in engine.reports.answered())
    same, different = (pairs[(pairs >= 0).all(axis=1)] for pairs in (same, different))
    wrong = (same[:, 0] != same[:, 1]).sum() + (different[:, 0] == different[:, 1]).sum()
    return len(same) + len(different), int(wrong)


def main() -> None:
    rows = []
    for name, crop in CROPS.items():
        data = load(name).crop(crop)
        given = {"voxel_size": data.voxel_size, "per_slice": data.per_slice or None}
        with start(data, LearnSettings(), Options(**given)) as session:
            simulate(session, data.truth, ANSWERS)
            size, row = session.model().recipe.superpixels.size, [count(session, data.truth)[0]]
            for scale in SCALES:
                superpixels = SuperpixelSettings(size=scale * size)
                session.recompute(options=Options(**given, superpixels=superpixels))
                row += count(session, data.truth)
                session.undo()
        rows.append([name, *row])
    header = ["data", "binding before"]
    for scale in SCALES:
        header += [f"binding at {scale} times the width", "of them wrong"]
    write_section("carrying", markdown_table(header, rows))


if __name__ == "__main__":
    main()
