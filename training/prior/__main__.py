"""Fit the priors, and write them into the files of weights.

``python -m training.prior FOLDER`` does so for each of `SOURCES`, or for those that are named.
``walls`` and ``filters`` see synthetic tissue alone, and go into every file. The folder keeps the
labelled graphs, which take most of the time; empty it once a network or a step before it changes.
"""

import pickle
from pathlib import Path

import numpy as np

from napari_activeedge.agglomeration import BODY_PAIRS
from napari_activeedge.forest import Forest
from napari_activeedge.learning.prior import FILTERS, NETWORK, WALLS
from napari_activeedge.learning.supervised.threshold import Labelled

from ..files import FILES, folder_and_names, rewrite, using
from . import bodies, boundaries, graphs

#: The graphs of each geometry: from synthetic tissue, and from each data set or file of shapes.
_SYNTHETIC = {"sections": 36, "volume": 36, "plane": 100}
_OF_NEURONS = {"sections": 12, "volume": 10, "plane": 12}
#: What the priors of each file learn from, and the file whose network makes the maps. A network
#: errs too little on tissue that it has seen, so the shipped priors get maps by one that has not.
SOURCES = {
    "without-mouse": dict.fromkeys(("synthetic", "medulla", "pinky"), "without-mouse"),
    "without-fly": dict.fromkeys(("synthetic", "snemi-wide", "ac3"), "without-fly"),
    "shipped": dict.fromkeys(("synthetic", "snemi-wide", "pinky"), "without-mouse")
    | dict.fromkeys(("medulla", "ac3"), "without-fly"),
}
#: The priors that need no network: what makes their graphs, and how many of each geometry.
WITHOUT_NETWORK = {
    FILTERS: (graphs.with_filters, {"volume": 90, "plane": 80, "sections": 50}),
    WALLS: (graphs.with_walls, {"volume": 72, "plane": 90, "sections": 42}),
}


def labelled_graph(folder: Path, network: str, source: str, geometry: str, seed: int) -> Labelled:
    path = folder / f"{network} {source} {geometry} {seed}.pickle"
    if not path.exists():
        with using(network):
            makers = {name: make for name, (make, _) in WITHOUT_NETWORK.items()}
            make = (makers | {"synthetic": graphs.with_network}).get(source)
            made = make(geometry, seed) if make else graphs.of_neurons(source, geometry, seed)
        path.write_bytes(pickle.dumps(made))
    return pickle.loads(path.read_bytes())


def _named(prior: str, geometry: str, trees: Forest) -> dict[str, np.ndarray]:
    return {f"priors/{prior}/{geometry}/{name}": a for name, a in trees.to_arrays().items()}


def fit_with_network(name: str, geometry: str, folder: Path) -> None:
    def volumes(source: str, count: int) -> list[Labelled]:
        made = (
            labelled_graph(folder, SOURCES[name][source], source, geometry, n) for n in range(count)
        )
        return [volume for volume in made if volume[0].n_edges > 1]

    sources = [source for source in SOURCES[name] if source != "synthetic"]
    neurons = [volume for source in sources for volume in volumes(source, _OF_NEURONS[geometry])]
    first = boundaries.train(volumes("synthetic", _SYNTHETIC[geometry]) + neurons, NETWORK)
    arrays = _named(NETWORK, geometry, first)
    if geometry != "plane":  # Synthetic cells are too short and too plain to teach it about bodies.
        arrays |= _named(BODY_PAIRS, geometry, bodies.train(neurons, first))
    rewrite(name, arrays)


def fit_without_network(prior: str, geometry: str) -> None:
    make, counts = WITHOUT_NETWORK[prior]
    volumes = [make(geometry, seed) for seed in range(counts[geometry])]
    trees = boundaries.train([volume for volume in volumes if volume[0].n_edges > 1], prior)
    for name in FILES:
        rewrite(name, _named(prior, geometry, trees))


def main() -> None:
    folder, names = folder_and_names(__doc__, [*WITHOUT_NETWORK, *SOURCES])
    for name in names:
        for geometry in _SYNTHETIC:
            if name in SOURCES:
                fit_with_network(name, geometry, folder)
            else:
                fit_without_network(name, geometry)
            print(name, geometry, flush=True)


if __name__ == "__main__":
    main()
