"""Synapses, seeds and tracings: adding them, and the connections that follow."""

from collections.abc import Callable
from functools import partial
from operator import call

import numpy as np
from napari.layers import Points, Shapes, Vectors
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget, QSizePolicy

from ...errors import InputError
from ...session import counted
from ..controller import Controller
from .controls import Stack, button, choice, form, label, row, section
from .dialogs import open_path

_UNITS = {"as the file says": None, "voxels": "voxel", "nm": "nm", "µm": "µm"}
_FILES = {
    "synapses": "Tables and CREMI files (*.csv *.xlsx *.tsv *.txt *.h5 *.hdf *.hdf5)",
    "seeds": "Tables (*.csv *.xlsx *.tsv *.txt)",
    "tracings": "Skeletons (*.swc *.nml *.nmx *.zip)",
}
_TOOLS = {
    "synapse": ("Place synapses", "Click the pre site, then the post site"),
    "seed": ("Place seeds", "Click once in each cell, as in its soma"),
}
_MOST_LISTED, _HEIGHT = 200, 110


class PointsSection(Stack):
    """A folded section, whose list of connections is filled only while it is open."""

    def __init__(
        self, controller: Controller, action: Callable[[str], Callable[..., None]]
    ) -> None:
        super().__init__()
        self._controller, self._visit, self._clicks = controller, action("go_to_synapse"), 0
        #: The connections in the list: pre body, post body, and number of synapses.
        self._listed: list[list[int]] = []
        self.tools = {
            name: button(text, action(name), tip, tool=True) for name, (text, tip) in _TOOLS.items()
        }
        self.files = {
            kind: button(
                f"{kind.capitalize()}…",
                partial(controller.attempt, partial(self._add_file, kind)),
                f"Add {kind} from a file",
            )
            for kind in _FILES
        }
        self.from_layer = button(
            "Add from the selected layer",
            partial(controller.attempt, self._add_layer),
            "Points become seeds. Vectors and lines become synapses, from pre to post",
        )
        self.unit = choice("Positions are in", _UNITS, "For a file that does not name its unit")
        self.summary = label(kind="hint")
        self.connections = QListWidget()
        self.connections.setFixedHeight(_HEIGHT)
        self.connections.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.connections.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.section = section(
            "Synapses, seeds and tracings",
            *(row(*self.tools.values()), row(*self.files.values()), form(self.unit)),
            *(self.from_layer, self.summary, self.connections),
        )
        self.stack(self.section)
        self.section.toggled.connect(lambda _: controller.touch())
        self.connections.clicked.connect(lambda index: self._go_to(index.row()))

    def _add_file(self, kind: str) -> None:
        editor = self._controller.engine.editor
        read = getattr(editor, f"read_{kind}")
        if path := open_path(self, f"Add {kind}", f"{_FILES[kind]};;All files (*)"):
            self._controller.read(partial(read, path, self.unit.value), call)

    def _add_layer(self) -> None:
        canvas, layer = self._controller.canvas, self._controller.viewer.layers.selection.active
        if canvas is None or not isinstance(layer, Points | Vectors | Shapes):
            raise InputError("Select a layer of points (seeds), or of vectors or lines (synapses).")
        if isinstance(layer, Shapes) and any(len(shape) != 2 for shape in layer.data):
            raise InputError("Each shape must be a line, from a synapse's pre to its post site.")
        places = np.asarray(layer.data, float)
        if not len(places) or layer.ndim < canvas.transform.ndim:
            raise InputError(f"{layer.name} has no positions with {canvas.transform.ndim} axes.")
        if isinstance(layer, Vectors):  # a start and a direction
            places = places.cumsum(axis=1)
        world = map(layer.data_to_world, places.reshape(-1, layer.ndim))
        voxels = np.reshape(list(map(canvas.transform.to_voxel, world)), (*places.shape[:-1], 3))
        editor = self._controller.engine.editor
        read = editor.read_seeds if isinstance(layer, Points) else editor.read_synapses
        self._controller.read(partial(read, voxels), call)

    def catch_up(self, selected: np.ndarray) -> None:
        """List the connections of the ``selected`` bodies or, without any, all."""
        if not self.section.isExpanded():
            return
        reports = self._controller.engine.reports
        seeds, synapses = reports.points()
        rows = np.column_stack(list(reports.connections().values()))
        if len(selected):
            rows = rows[np.isin(rows[:, :2], selected).any(axis=1)]
        text = f"{counted(len(seeds), 'seed')} and {counted(len(synapses), 'synapse')}."
        if len(synapses):
            whose = "The selection has" if len(selected) else "There are"
            text += f" {whose} {counted(len(rows), 'connection')}. Click one to visit its synapses."
        self.summary.setText(text)
        listed = rows[:_MOST_LISTED].tolist()
        if listed != self._listed:
            self._listed = listed
            self.connections.clear()
            for pre, post, count in listed:
                self.connections.addItem(f"{pre} → {post}: {counted(count, 'synapse')}")
        self.connections.setVisible(bool(listed))

    def _go_to(self, row: int) -> None:
        """Each click goes on to the connection's next synapse."""
        reports, pair = self._controller.engine.reports, self._listed[row][:2]
        if len(found := np.flatnonzero((reports.partners() == pair).all(axis=1))):
            self._clicks += 1
            self._visit(reports.points()[1][found[self._clicks % len(found)], 0])
