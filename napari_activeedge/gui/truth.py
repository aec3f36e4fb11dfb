"""Scoring the preview against a truth layer, if the user has one."""

from typing import Any

from napari.layers import Layer

from ..errors import InputError
from ..io import Volume
from ..session import Scoreboard
from .controller import Controller
from .image_step import named
from .pickers import LayerPicker
from .selection import layer_volume


class Truth:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._lane = controller.helper()
        self._board: Scoreboard | None = None
        self.picker = LayerPicker(
            "Truth",
            "Correct labels, only to measure against: they never teach the model",
            named(r"truth|(?<![a-z])gt(?![a-z])"),
        )
        self.picker.field.changed.connect(self._read)
        controller.opened.connect(self._read)
        controller.painted.connect(self._on_paint)

    def vi(self) -> tuple[float, float] | None:
        """False splits and false merges, in bits."""
        return self._board.vi(self._controller.core.work) if self._board else None

    def worst(self) -> list[Any]:
        return self._board.worst(self._controller.core.work) if self._board else []

    def _on_paint(self, layer: Layer) -> None:
        if layer is self.picker.value:
            self._read()

    def _read(self) -> None:
        controller, layer = self._controller, self.picker.value
        self._board = None
        self._lane.cancel()
        controller.touch()
        if controller.session is None or not isinstance(layer, Layer):
            return
        try:
            truth, scene = self._volume(layer), controller.core.scene
        except InputError as error:
            if self.picker.decided:  # a wrong guess is not worth a complaint
                controller.report(error)
            return
        self._lane.submit(lambda progress: Scoreboard(scene, truth), self._use)

    def _volume(self, layer: Layer) -> Volume:
        core = self._controller.core
        volume = layer_volume(layer, "truth")
        region = core.settings.window.get("region")
        if region and volume.grid != core.scene.labels.shape:
            volume = volume.crop(tuple(slice(*bounds) for bounds in region))
        if volume.grid != core.scene.labels.shape:
            raise InputError(f'"{layer.name}" has another shape than the image.')
        return volume

    def _use(self, board: Scoreboard) -> None:
        self._board = board
        self._controller.touch()
