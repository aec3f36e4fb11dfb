"""One slice of probabilities or superpixels, made in a worker as a session would make them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._work import Progress
from ...errors import InputError
from ...io import check_memory
from ...messages import message_of
from ...pipeline import Block, Inputs, Options, Recipe, block_superpixels, resolve_recipe
from ...pipeline.resampling import Resampling
from ...pipeline.sources.scribbles import with_strokes
from ...pipeline.steps import predict_quickly
from ...pixels import CYTOPLASM
from ...pixels.tiles import Box, clip, whole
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

    Like a session, a preview bins an image only with no strokes and the default superpixels.
    """

    def __init__(self, selection: LayerInputs, progress: Progress) -> None:
        self.selection, self._learnt_version = selection, -1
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
        self._options = replace(
            selection.options, superpixels=SuperpixelSettings(), network=None, align=False
        )
        progress("Reading the image", 0, 1)
        self._default = self._full = self._read(self._options, progress)
        if self._default.recipe.grid:
            self._full = self._read(replace(self._options, rescale=False), progress)
        self._recipe, self._block, self.notes = self._full
        self._image = self._block.image
        self.advice: list[str] = []
        self._mapped: tuple[Recipe, Box, NDArray] | None = None

    def _read(self, options: Options, progress: Progress) -> _Corrected:
        recipe, conversion, notes = resolve_recipe(self._inputs, options, progress=progress)
        return _Corrected(recipe, conversion.read_all(recipe, self._inputs), notes)

    def learn(
        self, scribbles: NDArray[np.integer] | None, version: int, progress: Progress
    ) -> None:
        """Learn from the strokes, once for each ``version`` of them.

        ``advice`` then says if they change nothing, or lack a class.
        """
        if version == self._learnt_version:
            return
        self._recipe, self._mapped, self.advice = self._full.recipe, None, []
        if scribbles is not None and scribbles.any():
            strokes = scribbles.reshape(self._image.shape)
            try:
                self._recipe = with_strokes(
                    self._recipe, self._image, strokes, 0, progress, self.advice
                )
            except InputError as error:
                self.advice.append(message_of(error))
        self._learnt_version = version

    def classes(self, axis: int, index: int, progress: Progress) -> NDArray[np.uint8] | None:
        """The likeliest scribble value and its probability, as (value - 1) * LEVELS + level."""
        if self._recipe.predictor is None:
            return None
        box = list(whole(self._image.shape))
        box[axis] = slice(index, index + 1)
        shares = self._predict(self._recipe, self._image, tuple(box), axis, progress).squeeze(axis)
        classes = self._recipe.predictor.classes
        if CYTOPLASM not in classes:  # it is what a network's classes leave
            rest = (255 - shares.sum(axis=-1, dtype=np.int16)).clip(0)
            shares, classes = np.dstack([shares, rest]), (*classes, CYTOPLASM)
        chance = 255 / shares.shape[-1]
        level = np.rint(1 + (LEVELS - 1) * (shares.max(axis=-1) - chance) / (255 - chance))
        values = (np.array(classes) - 1) % 16
        return (values[shares.argmax(axis=-1)] * LEVELS + level.clip(1, LEVELS)).astype(np.uint8)

    def _predict(
        self, recipe: Recipe, image: NDArray, box: Box, axis: int, progress: Progress
    ) -> NDArray:
        """The last maps are kept, so that another size of superpixels shows at once."""
        if self._mapped is None or self._mapped[0] is not recipe or self._mapped[1] != box:
            self._mapped = recipe, box, predict_quickly(recipe, image, box, axis, progress)
        return self._mapped[2]

    def superpixels(self, z: int, settings: SuperpixelSettings, progress: Progress) -> NDArray:
        untouched = self._recipe is self._full.recipe and settings == SuperpixelSettings()
        taught = self._full._replace(recipe=self._recipe)
        recipe, voxels, self.notes = self._default if untouched else taught
        back = Resampling(voxels.image.shape, self._image.shape)
        z, flat = back.nearest_indices(0, slice(z, z + 1))[0], recipe.per_slice
        size = recipe.superpixels.size if untouched else settings.size or self.default_size
        settings = replace(settings, per_slice=flat or settings.method == "salient", size=size)
        reach = superpixel_reach(settings, recipe.voxel_size)[0] // 2
        slab = clip(
            (slice(max(z - reach, 0), z + reach + 1), slice(None), slice(None)), back.source
        )
        block = Block(*(None if volume is None else volume[slab] for volume in voxels))  # type: ignore[arg-type]
        if recipe.predictor and block.probabilities is None and settings.method == "watershed":
            block = block._replace(
                probabilities=self._predict(recipe, voxels.image, slab, 0, progress)
            )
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
        return usual if self._recipe.predictor else self._recipe.superpixels.size or usual

    def corrected(self, axis: int, index: int) -> NDArray[np.uint8]:
        """The slice as it is worked on, in the values from 1; 0 where it is not tissue."""
        image, _, inside, gaps, *_ = self._block
        plane = np.maximum(image.take(index, axis), 1)
        if inside is not None:
            plane *= inside.take(index, axis)
        return plane if gaps is None else plane * ~gaps.take(index, axis)
