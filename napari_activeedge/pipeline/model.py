"""A trained model: the recipe, the forest and how to merge."""

from dataclasses import asdict, dataclass
from os import PathLike
from typing import Any

import numpy as np

from .._work import Progress, silent
from ..agglomeration import MergeSettings
from ..errors import InputError
from ..forest import Forest
from ..graph import FEATURE_VERSION, Graph, feature_names
from ..learning.background import cells_of
from ..superpixels.watershed import relabel
from .inputs import open_inputs
from .model_file import damaged, read_archive, write_archive
from .options import Options
from .plausibility import doubt_result
from .preparation import prepare
from .recipe import Recipe


@dataclass(frozen=True, eq=False)
class Model:
    """Everything needed to segment a new image as the training image was.

    Get one from `train`, `Session.model` or `Model.load`.

    Parameters
    ----------
    recipe : Recipe
        The steps from an image to its boundaries (internal).
    forest : Forest or None
        What scores a boundary; without one, its mean membrane value does (internal).
    merge : MergeSettings
        How superpixels are merged.
    """

    recipe: Recipe
    forest: Forest | None
    merge: MergeSettings

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model to one file, whole or not at all.

        Parameters
        ----------
        path : str or path
            The file to write.

        Raises
        ------
        ActiveEdgeError
            If the file cannot be written.
        """
        header = {
            "features": FEATURE_VERSION,
            "channels": self.recipe.channels,
            "recipe": self.recipe.to_json(),
            "merge": asdict(self.merge),
            "forest": self.forest is not None,
        }
        forest = self.forest.to_arrays() if self.forest else {}
        write_archive(path, header, {"forest": forest, "pixels": self.recipe.to_arrays()})

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Model":
        """Read a model. Every part is checked, and nothing in the file is run.

        Parameters
        ----------
        path : str or path
            A file that `save` wrote, in this release or an earlier one.

        Returns
        -------
        Model
            The model that was saved.

        Raises
        ------
        InputError
            If the file is missing, damaged or from a newer release.
        """
        header, groups = read_archive(path)
        if header.get("features") != FEATURE_VERSION:
            raise InputError(
                f"{path} describes boundaries by features of version {header.get('features')!r}, "
                f"and this release knows version {FEATURE_VERSION}. Upgrade napari-activeedge."
            )
        try:
            recipe = Recipe.from_json(header["recipe"], groups.get("pixels"))
            forest = Forest.from_arrays(groups.get("forest", {})) if header["forest"] else None
            merge = MergeSettings(**header["merge"])
            channels = tuple(header["channels"])
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise damaged(path, error) from error
        if channels != recipe.channels:
            raise damaged(path, "its channels are not those of its recipe")
        if forest and forest.n_classes != 2:
            raise damaged(path, "its forest does not tell two kinds of boundary apart")
        return cls(recipe, forest, merge)

    def check(self, graph: Graph) -> None:
        """Make sure that the forest can score a region graph.

        Parameters
        ----------
        graph : Graph
            The boundaries to score.

        Raises
        ------
        InputError
            If the boundaries are described by other features than the forest learned from.
        """
        if self.forest is None:
            return
        if graph.channels != self.recipe.channels:
            raise InputError(
                f"The model was trained on the channels {', '.join(self.recipe.channels)}, but "
                f"these are {', '.join(graph.channels)}. Give it the same classes."
            )
        if self.recipe.shape_features != (graph.extras is not None):
            raise InputError(
                f"The model was trained {'with' if self.recipe.shape_features else 'without'} "
                "shape features, unlike these boundaries. Choose the same for both."
            )
        if self.forest.n_features != (count := len(feature_names(graph))):
            raise InputError(
                f"The model's forest reads {self.forest.n_features} features, but these boundaries "
                f"have {count}. Train it again."
            )

    def segment(
        self,
        image: Any,
        *,
        options: Options | None = None,
        notes: list[str] | None = None,
        progress: Progress = silent,
        **others: Any,
    ) -> np.ndarray:
        """Apply the model to an image.

        Parameters
        ----------
        image : array or path
            The grayscale image.
        options : Options, optional
            Any stated option replaces the model's own choice.
        notes : list of str, optional
            A list to which sentences about the inputs are added.
        progress : callable, optional
            Called with (step, done, total). It may raise `Cancelled`.
        **others : array or path
            The other inputs of `napari_activeedge.segment`, such as ``superpixels``.

        Returns
        -------
        ndarray
            The bodies as uint32 labels, in the image's own dimensions.

        Raises
        ------
        InputError
            If an input cannot be read, or does not fit the model.
        """
        inputs = open_inputs(image, **others, options=options)
        prepared = prepare(inputs, options, self.recipe, progress=progress)
        notes = [] if notes is None else notes
        notes += prepared.notes
        graph, labels, gaps = prepared.graph, prepared.labels, prepared.gaps
        recipe = prepared.recipe
        del prepared  # frees the image before the features are made
        self.check(graph)
        progress("Merging", 0, 1)
        bodies = cells_of(graph, self.forest, self.merge, notes)
        notes += doubt_result(graph, bodies, recipe.separate_slices)
        relabel(labels, bodies)
        if gaps is not None:
            labels[gaps] = 0
        progress("Merging", 1, 1)
        return labels[0] if recipe.ndim == 2 else labels
