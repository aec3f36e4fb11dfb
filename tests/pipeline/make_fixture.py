"""Write the model fixture of the current format: ``python -m tests.pipeline.make_fixture``.

Run it once for each new format version. The fixtures of released versions must never change.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from napari_activeedge import Session, metrics, samples, simulate
from napari_activeedge.forest import fit_forest
from napari_activeedge.graph import boundary_features
from napari_activeedge.pipeline import Model, Options, default_merge
from napari_activeedge.pipeline.model_file import VERSION
from tests.pipeline.cases import prepare_volumes


def trained(image, truth, **inputs):
    """A model with a small forest, fitted to every boundary of a labelled image."""
    prepared = prepare_volumes(image, **inputs)
    table = metrics.node_overlaps(
        prepared.labels, truth.reshape(prepared.labels.shape), prepared.graph.n_nodes
    )
    sides = metrics.majority(table)[prepared.graph.edges]
    forest = fit_forest(boundary_features(prepared.graph), sides[:, 0] != sides[:, 1], trees=15)
    return Model(prepared.recipe, forest, replace(default_merge(prepared), threshold=0.5))


if __name__ == "__main__":
    old, new = (samples.synthetic(shape=(8, 96, 96), seed=seed) for seed in (0, 1))
    with Session.create(old.image, options=Options(voxel_size=(30, 6, 6)), autosave=False) as work:
        simulate(work, old.truth, 40)
        work.mark_not_cell(np.argwhere(ndimage.binary_erosion(old.classes == 3))[::40])
        model = work.model()
    stem = Path(__file__).parent / "fixtures" / f"model-{VERSION}"
    model.save(stem.with_suffix(".zip"))
    np.savez_compressed(stem, image=new.image, bodies=model.segment(new.image))
