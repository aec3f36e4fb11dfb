"""Fit the model of errors, and write it into the files of weights.

``python -m training.errors FOLDER`` does so for each file, or for those that are named. The folder
keeps the labelled graphs, as for ``training.prior``, which must have run first.
"""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import in_parallel
from napari_activeedge.forest import Forest
from napari_activeedge.learning.knowledge import Examples
from napari_activeedge.learning.supervised.threshold import Labelled
from napari_activeedge.learning.supervised.trainer import fit_boosted
from napari_activeedge.questions import Opinions
from napari_activeedge.questions.errors import CUT, ERRORS, CandidateSums, by_trees
from napari_activeedge.questions.measures import Contact

from ..files import FILES, folder_and_names, rewrite, using
from ..prior.__main__ import SOURCES, WITHOUT_NETWORK, labelled_graph
from .examples import examples, previews

#: The graphs of each geometry: from each data set or file of shapes, and for each other prior.
_OF_NEURONS = {"sections": 10, "volume": 6, "plane": 3}
_OF_OTHER_PRIORS = 3
#: From this seed on, the graphs are none that the priors were fitted on.
_UNSEEN = 1000
_TREES = dict(max_leaf_nodes=24, max_features=0.3, min_samples_leaf=60, l2_regularization=10)


def _by_scores(known: Opinions, sums: CandidateSums) -> np.ndarray:
    """The guess that the first fit starts from: the mean log odds of the contact."""
    contact = Contact.view(sums.contact)
    return contact.log_odds / (contact.area + 1) * np.where(sums.kinds <= CUT, 2, -2) - 2


def _losing_a_section(volume: Labelled) -> Labelled:
    graph, overlaps = volume
    sections = graph.regions.boxes[:, 0]
    kept = sections != sections[1:].max() // 2
    nodes = np.flatnonzero(kept)
    return graph.part(nodes, np.flatnonzero(graph.within(kept))), overlaps[nodes]


def _examples(
    folder: Path, weights: str, source: str, geometry: str, seed: int, trees: Forest | None
) -> list[Examples]:
    model = partial(by_trees, trees) if trees else _by_scores
    volume = labelled_graph(folder, weights, source, geometry, seed)
    if geometry == "sections" and seed % 4 == 0:
        volume = _losing_a_section(volume)
    if volume[0].n_edges < 100:
        return []
    with using(weights):
        met = previews(volume, model, seed)
        return [
            examples(*preview, volume[1], model, seed)
            for preview in (met if trees else [next(met)])
        ]


def fit(name: str, folder: Path) -> None:
    """Learn from the first previews, and then from those that the first fit leads to."""
    sources = {source: file for source, file in SOURCES[name].items() if source != "synthetic"}
    tasks = [
        (folder, file, source, geometry, _UNSEEN + number)
        for source, file in (sources | dict.fromkeys(WITHOUT_NETWORK, "without-fly")).items()
        for geometry, count in _OF_NEURONS.items()
        for number in range(count if source in sources else _OF_OTHER_PRIORS)
    ]
    trees = None
    for some in (tasks[::2], tasks):
        parts = in_parallel(_examples, [(*task, trees) for task in some])
        samples, true, weights, _ = Examples.pooled(each for part in parts for each in part)
        trees = fit_boosted(samples, true, weights, max_iter=100, **_TREES)
    rewrite(name, {f"{ERRORS}/{key}": array for key, array in trees.to_arrays().items()})


def main() -> None:
    folder, names = folder_and_names(__doc__, FILES)
    for name in names:
        fit(name, folder)
        print(name, flush=True)


if __name__ == "__main__":
    main()
