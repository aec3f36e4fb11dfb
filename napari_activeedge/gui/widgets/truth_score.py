"""Scoring the preview against a truth layer, if the user has one."""

from napari.layers import Layer

from ...errors import InputError
from ...graph import Graph
from ...io import Volume, as_volume
from ...messages import joined
from ...session import Scoreboard, WorstBody
from ..controller import Controller
from ..layer_inputs import layer_volume
from .pickers import LayerPicker, named


class TruthScore:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._lane = controller.helper()
        self._board: Scoreboard | None = None
        self._graph: Graph | None = None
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
        engine = self._controller.engine
        if self._board and self._graph is not engine.graph:
            self._read()  # after a cut, the voxels are counted again in the worker
        return self._board.vi(engine.prepared, engine.bodies) if self._board else None

    def worst(self) -> list[WorstBody]:
        engine = self._controller.engine
        return (
            self._board.worst(engine.prepared, engine.bodies) if self.vi() and self._board else []
        )

    def _on_paint(self, layer: Layer) -> None:
        if layer is self.picker.value:
            self._read()

    def _read(self) -> None:
        controller, layer = self._controller, self.picker.value
        self._board = None
        self._lane.cancel()
        controller.touch()
        if not controller.is_open or not isinstance(layer, Layer):
            return
        try:
            truth, prepared = self._volume(layer), controller.engine.prepared
        except InputError as error:
            if self.picker.decided:  # a wrong guess is not worth a complaint
                controller.report(error)
            return
        self._graph = prepared.graph
        self._lane.submit(lambda progress: Scoreboard(prepared, truth), self._use)

    def _volume(self, layer: Layer) -> Volume:
        engine = self._controller.engine
        volume = layer_volume(layer, "labels")
        if volume.offset:
            return as_volume(volume, role="labels", like=engine.inputs.image)
        region = engine.settings.window.get("region")
        if region and volume.grid != engine.prepared.labels.shape:
            volume = volume.crop(tuple(slice(*bounds) for bounds in region))
        if volume.grid != engine.prepared.labels.shape:
            raise InputError(f'"{layer.name}" has another shape than the image.')
        return volume

    def _use(self, board: Scoreboard) -> None:
        self._board = board
        if board.notes:
            self._controller.tell(joined(board.notes), "news")
        self._controller.touch()
