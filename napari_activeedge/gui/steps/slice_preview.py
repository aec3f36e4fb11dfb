"""One slice of probabilities or superpixels, as a session would make them. It runs in a worker."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._work import Progress
from ...io import check_memory
from ...pipeline import Block, Inputs, block_superpixels, resolve_recipe
from ...pixels import PixelClassifier, train_pixels
from ...superpixels import SuperpixelSettings, default_size, superpixel_reach
from ..layer_inputs import LayerInputs

#: The steps in which the certainty of a pixel's class is shown.
LEVELS = 8


class SlicePreview:
    """The image in 8 bits and the choices made for it, which all previews share."""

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
        inputs = Inputs(volumes)
        progress("Reading the image", 0, 1)
        self._recipe, conversion, self.notes = resolve_recipe(
            inputs, replace(selection.options, superpixels=SuperpixelSettings())
        )
        self._block = conversion.read_all(self._recipe, inputs)
        self._image = self._block.image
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
        recipe, flat = self._recipe, self._recipe.per_slice or settings.method == "salient"
        settings = replace(settings, per_slice=flat, size=settings.size or self.default_size)
        reach = superpixel_reach(settings, recipe.voxel_size)[0] // 2
        slab = (slice(max(z - reach, 0), z + reach + 1), slice(None), slice(None))
        block = Block(*(None if volume is None else volume[slab] for volume in self._block))  # type: ignore[arg-type]
        if self.pixels and block.probabilities is None and settings.method == "watershed":
            block = block._replace(probabilities=self.pixels.predict(self._image, slab, progress))
        if settings.count and reach:
            share = len(block.image) / len(self._image)
            settings = replace(settings, count=max(1, round(settings.count * share)))
        progress("Making superpixels for this slice", 0, 1)
        return block_superpixels(replace(recipe, superpixels=settings), block)[0][z - slab[0].start]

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
