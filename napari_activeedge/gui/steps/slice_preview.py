"""One slice of probabilities or superpixels, as a session would make them. It runs in a worker."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._work import Progress
from ...io import check_memory
from ...pipeline import Block, Inputs, Options, Recipe, block_superpixels, resolve_recipe
from ...pipeline.recipe import Predictor
from ...pipeline.resampling import Resampling
from ...pixels import train_pixels
from ...superpixels import SuperpixelSettings, default_size, superpixel_reach
from ..layer_inputs import LayerInputs

#: The steps in which the certainty of a pixel's class is shown.
LEVELS = 8


class _Corrected(NamedTuple):
    recipe: Recipe
    block: Block
    notes: list[str]


class SlicePreview:
    """The image in 8 bits and the choices made for it, which all previews share.

    A session bins a coarse image only if it has no strokes and the default superpixels. So here.
    """

    def __init__(self, selection: LayerInputs, progress: Progress) -> None:
        volumes = {
            role: selection.cropped(volume)
            for role, volume in selection.volumes.items()
            if role not in ("superpixels", "segmentation")
        }
        image = volumes["image"]
        check_memory(image.grid, 2 * image.dtype.itemsize + 6, image.name)
        if size := selection.options.voxel_size:
            volumes["image"] = replace(image, voxel_size=size)
        self._inputs = Inputs(volumes)
        self._options = replace(selection.options, superpixels=SuperpixelSettings(), network=None)
        progress("Reading the image", 0, 1)
        self._default = self._full = self._read(self._options, progress)
        if self._default.recipe.grid:
            self._full = self._read(replace(self._options, rescale=False), progress)
        self._recipe, self._block, self.notes = self._full
        self._image = self._block.image
        self.pixels: Predictor | None = None

    def _read(self, options: Options, progress: Progress) -> _Corrected:
        recipe, conversion, notes = resolve_recipe(self._inputs, options, progress=progress)
        return _Corrected(recipe, conversion.read_all(recipe, self._inputs), notes)

    def learn(self, scribbles: NDArray[np.integer] | None, progress: Progress) -> None:
        """Train the pixel classifier, once there are strokes of membrane and of something else."""
        self.pixels = self._recipe.predictor  # that of traced cells
        if scribbles is not None and can_learn(scribbles):
            self.pixels = train_pixels(
                self._image,
                scribbles.reshape(self._image.shape),
                voxel_size=self._recipe.voxel_size,
                per_slice=self._recipe.per_slice,
                progress=progress,
            )

    def classes(self, axis: int, index: int, progress: Progress) -> NDArray[np.uint8] | None:
        """The likeliest scribble value and its probability, as (value - 1) * LEVELS + level."""
        if self.pixels is None:
            return None
        box = [slice(None)] * 3
        box[axis] = slice(index, index + 1)
        shares = self.pixels.predict(self._image, box, progress).squeeze(axis)
        chance = 255 / shares.shape[-1]
        level = np.rint(1 + (LEVELS - 1) * (shares.max(axis=-1) - chance) / (255 - chance))
        values = (np.array(self.pixels.classes) - 1) % 16
        return (values[shares.argmax(axis=-1)] * LEVELS + level.clip(1, LEVELS)).astype(np.uint8)

    def superpixels(self, z: int, settings: SuperpixelSettings, progress: Progress) -> NDArray:
        untouched = not self.pixels and settings == SuperpixelSettings()
        recipe, whole, self.notes = self._default if untouched else self._full
        back = Resampling(whole.image.shape, self._image.shape)
        z, flat = back.nearest_indices(0, slice(z, z + 1))[0], recipe.per_slice
        size = recipe.superpixels.size if untouched else settings.size or self.default_size
        settings = replace(settings, per_slice=flat or settings.method == "salient", size=size)
        reach = superpixel_reach(settings, recipe.voxel_size)[0] // 2
        slab = (slice(max(z - reach, 0), z + reach + 1), slice(None), slice(None))
        block = Block(*(None if volume is None else volume[slab] for volume in whole))  # type: ignore[arg-type]
        if self.pixels and block.probabilities is None and settings.method == "watershed":
            block = block._replace(probabilities=self.pixels.predict(self._image, slab, progress))
        if settings.count and reach:
            share = len(block.image) / len(self._image)
            settings = replace(settings, count=max(1, round(settings.count * share)))
        progress("Making superpixels for this slice", 0, 1)
        labels = block_superpixels(replace(recipe, superpixels=settings), block)[0]
        lines = (back.nearest_indices(axis, slice(0, back.target[axis])) for axis in (1, 2))
        return labels[z - slab[0].start][np.ix_(*lines)]

    @property
    def default_size(self) -> float:
        """The size that a session would choose. Only that of a raw image depends on the image."""
        usual = default_size(self._recipe.per_slice)
        return usual if self.pixels else self._recipe.superpixels.size or usual

    def corrected(self, axis: int, index: int) -> NDArray[np.uint8]:
        """The slice as it is worked on, in the values from 1; 0 where it is not tissue."""
        image, _, inside, gaps, *_ = self._block
        plane = np.maximum(image.take(index, axis), 1)
        if inside is not None:
            plane *= inside.take(index, axis)
        return plane if gaps is None else plane * ~gaps.take(index, axis)


def can_learn(scribbles: NDArray[np.integer]) -> bool:
    return bool(scribbles.max() > 1 and (scribbles == 1).any())
