"""Opening napari with the panel docked. Importing this module loads neither napari nor Qt."""

import sys
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..registry import ROLES

if TYPE_CHECKING:
    from ..pipeline import Inputs, Options
    from ..session import Blocks
    from .widget import ActiveEdgeWidget

PLUGIN = "napari-activeedge"
_PYQT5_NOTICE = (
    "activeedge: napari has deprecated PyQt5, and a later napari will need PyQt6. "
    "Nothing needs doing now; docs/install.md says how to change."
)


def launch(
    project: str | PathLike | None = None,
    inputs: "Inputs | None" = None,
    options: "Options | None" = None,
    blocks: "Blocks | None" = None,
) -> None:
    """Open the window on a project, on an image or, with neither, on the sample.

    With ``inputs``, ``project`` names the new project. Returns when the window is closed.
    """
    import napari

    _move_pyqt5_notice_to_terminal()
    viewer = napari.Viewer(title="ActiveEdge")
    widget = dock(viewer)
    _make_room(widget)
    widget.image_step.blocks = blocks
    if inputs is not None:
        widget.controller.attempt(lambda: show_inputs(widget, inputs, options, project))
    elif project is not None:
        open_project(project)
    else:
        widget.image_step.sample.click()
        widget.action("start")()
    napari.run()


def _move_pyqt5_notice_to_terminal() -> None:
    """napari would lay the notice over the image as its window opens."""
    # napari has no setting for this, only a private flag that it clears after the first notice.
    # If a release moves the flag, the window must still open.
    try:
        from napari._qt import qt_main_window
    except ImportError:
        return
    if getattr(qt_main_window, "SHOW_QT_WARNING", False):
        qt_main_window.SHOW_QT_WARNING = False
        print(_PYQT5_NOTICE, file=sys.stderr)


def _make_room(widget: "ActiveEdgeWidget") -> None:
    """napari's first window is too small for a panel beside the canvas."""
    window: Any = widget.window()
    screen = window.screen().availableGeometry()
    wanted = window.size().expandedTo(screen.size() * 0.95).boundedTo(screen.size())
    if window.width() < 1200 and not window.isMaximized():
        window.resize(wanted)
        window.move(screen.topLeft())


def dock(viewer: Any) -> "ActiveEdgeWidget":
    """The viewer's panel, which is opened if need be."""
    from .widget import panel_of

    widget = panel_of(viewer)
    if widget is None or widget.parentWidget() is None:
        widget = viewer.window.add_plugin_dock_widget(PLUGIN, "ActiveEdge")[1]
    if (frame := widget.parentWidget()) is not None:
        frame.show()
    return widget


def open_project(path: str | PathLike) -> None:
    """Open a project in the current viewer's panel."""
    import napari

    viewer = napari.current_viewer()
    if viewer is None:
        raise InputError("A project opens in napari's window. In a script, use Session.open.")
    widget = dock(viewer)
    widget.controller.attempt(lambda: widget.projects.open(Path(path)))


def show_inputs(
    widget: "ActiveEdgeWidget",
    volumes: "Inputs",
    options: "Options | None",
    project: str | PathLike | None = None,
) -> None:
    """Add opened volumes as layers, and go as far as they allow without asking the user."""
    from napari.layers import Layer

    from ..io import read_labels
    from ..pipeline import Options
    from .canvas.transform import WorldTransform
    from .layer_data import layer_data
    from .layer_inputs import Given

    options, image = options or Options(), volumes["image"]
    given = {}
    for role, volume in volumes.items():
        if ROLES[role].painted:
            continue
        aligned = replace(volume, voxel_size=image.voxel_size, unit=image.unit, offset=image.offset)
        layers = [Layer.create(*data) for data in layer_data(aligned, ROLES[role].kind)]
        for layer in layers:
            layer.visible = role == "image" and layer is layers[0]
            widget.viewer.add_layer(layer)
        given[role] = Given(volume, layers[0])
    widget.image_step.adopt(given, "(from the command)", options)
    widget.superpixel_step.adopt(options.superpixels)
    widget.projects.path = Path(project) if project else None
    if strokes := volumes.get("scribbles"):
        transform = WorldTransform.of_layer(given["image"].layer, image.ndim)
        data = read_labels(strokes).reshape(strokes.shape).copy()
        widget.superpixel_step.scribbles.add_layer(data, transform)
    if len(given) - ("mask" in given) > 1 or strokes or widget.image_step.in_blocks:
        widget.projects.start(widget.image_step.selection())
    else:
        widget.go_to("superpixels")
