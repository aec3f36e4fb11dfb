"""Write the model fixture of the current format: ``python -m tests.pipeline.make_fixture``.

Run it once for each new format version. The fixtures of released versions must never change.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_activeedge import metrics, samples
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
    old, new = (
        samples.synthetic(shape=(256, 256), seed=0),
        samples.synthetic(shape=(160, 160), seed=1),
    )
    scribbles = old.classes * (np.random.default_rng(0).random(old.image.shape) < 0.004)
    model = trained(old.image, old.truth, scribbles=scribbles, options=Options(pretrained=False))
    stem = Path(__file__).parent / "fixtures" / f"model-{VERSION}"
    stem.parent.mkdir(exist_ok=True)
    model.save(stem.with_suffix(".zip"))
    np.savez_compressed(stem, image=new.image, bodies=model.segment(new.image))
