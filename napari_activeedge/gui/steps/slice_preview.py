"""One slice of probabilities or superpixels, as a session would make them. It runs in a worker."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._work import Progress
from ...io import check_memory
from ...pipeline import (
    Inputs,
    block_image,
    block_probabilities,
    membrane_probability,
    preview_superpixels,
    resolve_recipe,
)
from ...pixels import PixelClassifier, train_pixels
from ...superpixels import SuperpixelSettings, superpixel_reach
from ..layer_inputs import LayerInputs

#: The steps in which the certainty of a pixel's class is shown.
LEVELS = 8


class SlicePreview:
    """The image in 8 bits and the choices made for it, which all previews share."""

    def __init__(self, selection: LayerInputs, progress: Progress) -> None:
        volumes = {
            role: selection.cropped(volume)
            for role, volume in selection.volumes.items()
            if role != "superpixels"
        }
        image = volumes["image"]
        check_memory(image.grid, 2 * image.dtype.itemsize + 6, image.name)
        if size := selection.options.voxel_size:
            volumes["image"] = replace(image, voxel_size=size)
        self._inputs = Inputs(volumes)
        progress("Reading the image", 0, 1)
        self._recipe, self._ranges, self.notes = resolve_recipe(self._inputs, selection.options)
        slabs = [block_image(self._recipe, self._ranges, slab) for slab in image.slabs()]
        self._image = np.concatenate(slabs)
        self.per_slice = self._recipe.per_slice
        self.pixels: PixelClassifier | None = None

    def learn(self, scribbles: NDArray[np.integer] | None, progress: Progress) -> None:
        """Train the pixel classifier, once there are strokes of membrane and of something else."""
        self.pixels = None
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
        recipe, inputs = self._recipe, self._inputs
        settings = replace(settings, per_slice=recipe.per_slice or settings.method == "salient")
        reach = superpixel_reach(settings, recipe.voxel_size)[0] // 2
        slab = (slice(max(z - reach, 0), z + reach + 1), slice(None), slice(None))
        membrane = None
        if given := inputs.get("probabilities"):
            maps = block_probabilities(self._ranges, given.read(slab))
            membrane = membrane_probability(recipe, maps)
        elif self.pixels and settings.method == "watershed":
            membrane = self.pixels.predict(self._image, slab, progress)[..., 0]
        progress("Making superpixels for this slice", 0, 1)
        return preview_superpixels(
            self._image[slab],
            membrane,
            z - slab[0].start,
            settings,
            recipe.voxel_size,
            mask=inputs["mask"].read(slab)[..., 0] != 0 if "mask" in inputs else None,
            membranes=recipe.membranes,
        )


def can_learn(scribbles: NDArray[np.integer]) -> bool:
    return bool(scribbles.max() > 1 and (scribbles == 1).any())
