"""The views beside the canvas, which follow its slice and its query."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from qtpy.QtWidgets import QSizePolicy, QWidget

from ..._work import Progress
from ...session import JoinFinder, Mesh, Rendering, Solids, coloured_bodies
from ..canvas.camera import Shot
from ..canvas.lazy_labels import BLUE, ORANGE
from ..controller import Controller
from ..interaction.presenter import Presenter
from ..interaction.tools import Tools
from ..workers import in_background
from .panes import PlaneView, SolidView
from .planes import Pane, panes_for

_GAP = 2
_MOST_PLANES, _MOST_DOTS = 6, 60
#: A plane shows this share of the canvas's field, so that it stays large enough to read.
_CLOSER = 0.8
#: The rest of the blue superpixel's body, of the orange one's, and of a body that holds both.
_REST = ("#a9d3f5", "#f5d9a9", "#b9b0d6")

Parts = list[tuple[NDArray[np.integer], str]]


class SideViews(QWidget):
    """A query's other planes and its bodies in 3D, or the selected body alone.

    Attributes
    ----------
    point
        The voxel that all planes pass through. It follows the canvas's slice.
    """

    def __init__(self, controller: Controller, presenter: Presenter, tools: Tools) -> None:
        super().__init__()
        self._controller, self._presenter, self._tools = controller, presenter, tools
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.planes = [PlaneView(self) for _ in range(_MOST_PLANES)]
        self.solid = SolidView(self)
        self.point = np.zeros(3, int)
        self._lane = controller.helper(quiet=True)
        self._subject: tuple = ()
        self._drawn: tuple = ()
        self._rows: list[tuple[int, list[Pane | None]]] = [(1, [None])]
        self._parts: Parts = []
        self._graph: object = None
        #: The meshes on show, by their nodes. Selecting one more body meshes only that one.
        self._meshes: dict[bytes, Mesh] = {}
        self._meshed = True
        for view in self.planes:
            view.chosen.connect(self._go_to)
        self.solid.chosen.connect(self._on_solid)

    def refresh(self) -> None:
        canvas, presenter = self._controller.canvas, self._presenter
        if canvas is None or self.isHidden():
            self._subject = self._drawn = ()
            return
        engine, query = self._controller.engine, presenter.query
        shot = None if presenter.obstacle else presenter.shot
        subject = (engine.graph, query, shot, self._tools.selected)
        axis, index = canvas.slice_on_show
        if subject != self._subject:
            self._subject = subject
            self.point = np.array(shot.centre) if shot else canvas.middle()
        self.point = self.point.copy()
        self.point[axis] = np.clip(index, 0, canvas.labels.shape[axis] - 1)
        if shot is not None:
            self._rows = panes_for(engine.prepared, shot)
        elif engine.queries.asker or not (presenter.asking or self._tools.name == "outside"):
            self._rows = [(1, [None])]
        self._follow_bodies()
        self._mark_solid()
        drawn = (subject, tuple(self.point), presenter.bare, self.size(), self._rows)
        if drawn != self._drawn:
            self._drawn = drawn
            self._draw(shot)

    def _mark_solid(self) -> None:
        """Show the marks of a split, the places that are left in a body, or a chain."""
        queries, solid = self._controller.engine.queries, self.solid
        boxes = self._controller.engine.graph.regions.boxes

        def middles(nodes: NDArray[np.integer]) -> NDArray[np.float64]:
            return (boxes[nodes, :3] + boxes[nodes, 3:] - 1) / 2

        solid.point, solid.line = self.point, np.empty((0, 3))
        solid.dots = [
            (voxels[len(voxels) // 2], (BLUE, ORANGE)[side]) for side, voxels in self._tools.strokes
        ]
        if self._presenter.query and not queries.blind and (posed := queries.posed):
            solid.dots = [(voxel, "white") for voxel in middles(posed.places[:_MOST_DOTS])]
            if isinstance(queries.asker, JoinFinder):
                solid.line = middles(queries.asker.chain)
        solid.update()

    def _draw(self, shot: Shot | None) -> None:
        canvas, presenter = self._controller.canvas, self._presenter
        assert canvas is not None
        point, ghosts = self.point.copy(), tuple[int, ...]()
        if shot is not None and shot.facing is not None:
            ghosts = shot.centre[0], shot.facing
            if point[0] in ghosts:  # Flipping between the two leaves the sections where they are.
                point[0] = min(ghosts)
        marks = None if presenter.bare else canvas.overlay.table
        unused, top, total = iter(self.planes), 0, sum(share for share, _ in self._rows)
        for share, panes in self._rows:
            height, width = self.height() * share // total, self.width() // len(panes)
            for place, pane in enumerate(panes):
                view = self.solid if pane is None else next(unused)
                view.setGeometry(place * width + _GAP, top, width - _GAP, height - _GAP)
                view.show()
                if not isinstance(view, PlaneView):
                    view.update()
                elif shot is None or pane is None:
                    view.clear()
                else:
                    zoom = min(canvas.viewer.canvas.size) / shot.field
                    if not pane.section:
                        zoom = min(zoom, max(width, height) / (_CLOSER * shot.field))
                    steps = zoom * canvas.transform.spacing
                    view.show_slice(
                        self._controller.engine.prepared, marks, pane, point, steps, ghosts
                    )
            top += height
        for view in unused:
            view.hide()

    def _follow_bodies(self) -> None:
        """Drop the meshes as soon as other bodies are wanted. `catch_up` makes the new ones."""
        parts, graph = self._wanted_parts(), self._controller.engine.graph
        listed = [(nodes.tobytes(), colour) for nodes, colour in parts]
        shown = [(nodes.tobytes(), colour) for nodes, colour in self._parts]
        if listed != shown or graph is not self._graph:
            made = self._meshes if graph is self._graph else {}
            self._meshes = {key: made[key] for key, _ in listed if key in made}
            self._parts, self._meshed, self._graph = parts, not parts, graph
            self._lane.cancel()
            self.solid.show_solids(None, None)
        if not parts and self._rows == [(1, [None])]:
            advice = "click the body to split" if self._tools.name == "split" else "select a body"
            self.solid.show_solids(None, None, f"3D: {advice}")

    def _wanted_parts(self) -> Parts:
        bodies, query = self._controller.engine.bodies, self._presenter.query
        if query is None:
            return self._parts_in_hand()
        parts = [(np.array([node]), c) for node, c in zip(query.nodes, (BLUE, ORANGE), strict=True)]
        if self._controller.engine.queries.blind:
            return parts
        if change := self._controller.engine.queries.change(query):
            moves = int(query.nodes[0] not in change.piece)
            colours = np.where(bodies == bodies[query.nodes[moves]], 2, -1)  # what is left behind
            colours[bodies == bodies[query.nodes[1 - moves]]] = 1 - moves
            colours[change.piece], colours[list(query.nodes)] = moves, -1
            pale = [(np.flatnonzero(colours == index), c) for index, c in enumerate(_REST)]
            return parts + [part for part in pale if len(part[0])]
        labels = np.unique(bodies[list(query.nodes)]).size
        for node, colour in zip(query.nodes, _REST[:2] if labels == 2 else _REST[2:], strict=False):
            rest = np.setdiff1d(np.flatnonzero(bodies == bodies[node]), query.nodes)
            if len(rest):
                parts.append((rest, colour))
        return parts

    def _parts_in_hand(self) -> Parts:
        """The two sides of a split, or else the body that is being split or is selected."""
        engine, tools = self._controller.engine, self._tools
        bodies, asker = engine.bodies, engine.queries.asker
        if tools.proposal is not None and tools.proposal.sides:
            return list(zip(tools.proposal.sides, _REST, strict=False))
        if isinstance(asker, JoinFinder) and asker.is_found(engine.history):
            sides = (np.flatnonzero(bodies == bodies[end]) for end in asker.chain[[0, -1]])
            return list(zip(sides, _REST, strict=False))
        marked = tools.selected_nodes()
        if tools.name == "split" and tools.strokes:
            under = bodies[engine.prepared.labels[tuple(tools.strokes[0][1].T)]]
            marked = (bodies == np.bincount(under).argmax()) & (bodies > 0)
        return coloured_bodies(bodies * marked)

    def catch_up(self) -> None:
        canvas, parts, solid = self._controller.canvas, self._parts, self.solid
        if canvas is None or self.isHidden() or self._meshed:
            return
        self._meshed, solid.focus, solid.angle = True, self.point, solid.angle._replace(zoom=1)
        prepared, spacing = self._controller.engine.prepared, canvas.transform.spacing
        known = self._meshes
        view = (solid.height(), solid.width()), solid.angle, self.point

        def work(progress: Progress) -> tuple[Solids, Rendering]:
            solids = Solids.of(prepared, parts, spacing, progress, known=known)
            progress("Drawing", 0, 1)
            return solids, solids.render(*view)

        self._lane.submit(in_background(work), lambda made: solid.show_solids(*made))

    def _on_solid(self, voxel: NDArray[np.integer]) -> None:
        nodes = [nodes for nodes, _ in self._parts]
        self._go_to(voxel)
        if self._tools.name == "split" and nodes:
            self._controller.attempt(
                lambda: self._tools.mark_near(self.point, np.concatenate(nodes))
            )

    def _go_to(self, voxel: NDArray[np.integer]) -> None:
        if (canvas := self._controller.canvas) is not None:
            self.point = np.clip(voxel, 0, np.subtract(canvas.labels.shape, 1))
            self._controller.attempt(lambda: self._presenter.look_at(self.point))

    def resizeEvent(self, event: Any) -> None:
        self._controller.touch()
