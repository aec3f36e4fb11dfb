"""Labelled region graphs of synthetic tissue, with the evidence that each prior gets to see."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
from scipy import ndimage
from skimage.measure import label

from benchmarks.common import prepare_volumes
from napari_activeedge import Options, SuperpixelSettings, make_superpixels, metrics
from napari_activeedge.learning.supervised.threshold import Labelled
from napari_activeedge.network.pretrained import Reading
from napari_activeedge.pipeline.sources import pretrained
from napari_activeedge.superpixels import default_size

from ..network import synthetic
from .neurons import SHAPES, real_tissue, stained_shapes
from .tissues import Tissue, tissue

#: Sections with such seeds are none that the network was trained on.
_UNSEEN = 10**6


def with_filters(geometry: str, seed: int) -> Labelled:
    """Any tissue, on one of the kinds of superpixels and evidence that users have."""
    random = np.random.default_rng([seed, 2])
    made = tissue(seed, geometry, fluorescent=random.random() < 0.33)
    usual_size, mapped, origin = random.random(3)
    size = _other_size(geometry, random.normal(0, 0.8))
    options = _options(made, geometry, None if usual_size < 0.5 else size, network=False)
    inputs = {"probabilities": made.membrane_map} if mapped < 0.2 else {}
    if origin < 0.12:
        inputs["superpixels"] = made.truth
    elif origin < 0.3 and not inputs:
        maps = {"probabilities": made.membrane_map, "options": options}
        inputs["superpixels"] = make_superpixels(made.image, **maps)
    return _labelled(made, options, inputs)


def with_network(geometry: str, seed: int) -> Labelled:
    """Electron microscopy. Most of it is drawn otherwise than what the network learnt from, so
    that the network errs, as it does on real tissue."""
    random = np.random.default_rng([seed, 3])
    own_kind = geometry == "plane" and seed % 2
    made = _section(seed, random) if own_kind else tissue(seed, geometry, fluorescent=False)
    options, origin = _options(made, geometry, _any_size(geometry, random), True), random.random()
    inputs = {"superpixels": made.truth} if origin < 0.08 else {}
    if origin > 0.88:
        filtered = replace(options, pretrained=False)
        inputs["superpixels"] = make_superpixels(made.image, options=filtered)
    return _labelled(made, options, inputs)


def of_neurons(name: str, geometry: str, seed: int) -> Labelled:
    """A real data set or a file of traced shapes, with the network's maps."""
    made = (stained_shapes if name in SHAPES else real_tissue)(name, geometry, seed)
    size = _any_size(geometry, np.random.default_rng(seed))
    return _labelled(made, replace(_options(made, geometry, size, True), align=False), {})


def with_walls(geometry: str, seed: int) -> Labelled:
    """What the network does not know: mostly cells with bright walls, of which many are faint."""
    random, kind = np.random.default_rng([seed, 3]), seed % 6
    made = tissue(seed, geometry, fluorescent=kind > 0, faint_walls=kind > 1)
    options = _options(made, geometry, _any_size(geometry, random), network=None)
    inputs = {"superpixels": made.truth} if random.random() < 0.2 else {}
    unknown = Reading(pixel=8, odds=-np.inf)
    with patch.multiple(pretrained, gauge=lambda *_, **__: unknown, is_network_off=lambda: False):
        return _labelled(made, options, inputs)


def _section(seed: int, random: np.random.Generator) -> Tissue:
    section = synthetic.tissue(_UNSEEN + seed)
    truth = label(section.depth > 0.9 * section.pixel + 2, connectivity=1)
    image = ndimage.gaussian_filter(section.image.astype(np.float32), random.uniform(0.5, 1.6))
    image += random.uniform(0.15, 0.8) * random.standard_normal(image.shape, np.float32)
    return Tissue(image[None], truth[None], "dark", truth[None] == 0, (1.0, 1.0, 1.0))


def _other_size(geometry: str, change: float) -> float:
    return float(np.clip(default_size(geometry != "volume") * np.exp(change), 1, 60))


def _any_size(geometry: str, random: np.random.Generator) -> float | None:
    return None if random.random() < 0.6 else _other_size(geometry, random.normal(-0.2, 0.6))


def _options(made: Tissue, geometry: str, size: float | None, network: bool | None) -> Options:
    return Options(
        per_slice=geometry != "volume" or None,
        link_slices=geometry == "sections" or None,
        voxel_size=made.voxel_size,
        axes="zyx",
        membranes=made.membranes,
        superpixels=SuperpixelSettings(size=size),
        pretrained=network,
    )


def _labelled(made: Tissue, options: Options, inputs: dict[str, np.ndarray]) -> Labelled:
    prepared = prepare_volumes(made.image, **inputs, options=options)
    graph = prepared.graph
    return graph, metrics.node_overlaps(prepared.labels, made.truth, graph.n_nodes)
