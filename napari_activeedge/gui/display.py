"""What the canvas shows, worked out from the session and the tool in hand."""

import numpy as np
from napari.layers import Layer
from numpy.typing import NDArray
from scipy import ndimage

from ..session import Query
from .controller import Controller
from .framing import Shot, body_shot, boundary_shots, ring
from .lazy import INK, RIM, Mark
from .stage import Stage, set_visible
from .tools import Tools

#: The opacity of the segmentation. Behind a query it is hidden: it would sway the answer.
OPACITY = 0.4


class Display:
    """Keeps the layers and the camera in step. It redraws only the layers that have changed.

    Attributes
    ----------
    step
        The step that the user is at.
    query, shots, turn
        The query on show, its views, and the index of the view in use.
    bare, overview
        Whether all colours are hidden, and whether the result is shown in place of the queue.
    """

    def __init__(self, controller: Controller, tools: Tools) -> None:
        self._controller, self._tools = controller, tools
        self.step = "image"
        self.reset()
        controller.opened.connect(self.reset)

    def reset(self) -> None:
        self.query: Query | None = None
        self.shots: list[Shot] = []
        self.turn = 0
        self.bare = self.overview = self.isolated = self.hide_done = self.in_3d = False
        self._clicked: Shot | None = None
        self._looks: tuple | None = None

    @property
    def asking(self) -> bool:
        asks = self.step in ("train", "proofread") and self._tools.name == "ask"
        return asks and self._controller.session is not None

    @property
    def shot(self) -> Shot | None:
        return self.shots[self.turn] if self.query and self.shots else None

    @property
    def _stage(self) -> Stage:
        stage = self._controller.stage
        assert stage is not None
        return stage

    def enter(self, step: str) -> None:
        self.step = step
        self.bare = self.overview = False
        if self.in_3d:
            self._stage.viewer.dims.ndisplay = 2
        self._tools.reset()
        self._tools.name = "ask"
        if step in ("train", "proofread"):
            self._stage.activate()

    def prefetch(self) -> None:
        """Find the views of the next queries while the user is thinking."""
        if self.asking:
            queries = self._controller.core.queries
            for query in queries.upcoming(3):
                queries.view(query)

    def update(self) -> None:
        if self._controller.session is None:
            return
        core, stage = self._controller.core, self._stage
        self._tools.keep_up()
        query = core.queries.current if self.asking else None
        if query is not None and self.overview and query.mode != "click":
            query = None  # the queue waits while the user looks over the result
        moved = query is not None and query != self.query
        self.query = query
        if query is not None and moved:
            self.shots = boundary_shots(
                core.scene, core.queries.view(query), stage.placement.spacing
            )
            self.turn, self.bare = 0, False
            if self._clicked:
                self.shots.insert(0, self._clicked)
                moved = False  # the user is looking at it already
            else:
                self.overview = False
        self._clicked = None
        self._show(self.shots[0] if moved else None)

    def _show(self, shot: Shot | None) -> None:
        stage = self._stage
        if self.in_3d and (shot is not None or stage.viewer.dims.ndisplay == 2):
            self.in_3d = False
            stage.show_image()
        changed: list[Layer] = []
        bodies, marks, voxels = self._bodies(), self._marks(), self._voxels()
        if not np.array_equal(bodies, stage.bodies.table):
            changed.append(stage.preview_layer)
        if not (np.array_equal(marks, stage.overlay.table) and _same(voxels, stage.overlay.voxels)):
            changed.append(stage.overlay_layer)
        stage.bodies.table, stage.overlay.table, stage.overlay.voxels = bodies, marks, voxels
        stage.overlay.bare_boundary = self.query is not None
        if shot is not None:
            stage.frame(shot, *changed)
        else:
            for layer in changed:
                stage.redraw(layer)
        self._apply_looks()

    def _apply_looks(self) -> None:
        """Set visibility and opacity when their cause changes; in between they are the user's."""
        stage = self._stage
        shown = self.step in ("train", "proofread", "export") and not self.bare
        judging = (self.query is not None or self._awaiting) and not self.overview
        judging |= self._tools.proposal is not None or self._tools.name == "mitochondria"
        looks = (shown, judging, self.in_3d)
        if looks != self._looks:
            if self._looks is None or self._looks[2] != self.in_3d:
                stage.preview_layer.opacity = 1.0 if self.in_3d else OPACITY
            self._looks = looks
            if shown and not judging:
                stage.show_image(not self.in_3d)
                stage.redraw(stage.preview_layer, moving=True)
            set_visible(stage.preview_layer, shown and not judging)
            set_visible(stage.overlay_layer, shown and not self.in_3d)

    @property
    def _awaiting(self) -> bool:
        return self.asking and self._controller.rounds.busy

    def _bodies(self) -> NDArray[np.uint32]:
        core, selected = self._controller.core, self._tools.selected
        bodies = core.bodies
        if self.step != "proofread":
            return bodies
        if (self.isolated or self.in_3d) and selected:
            return bodies * (bodies == bodies[selected])
        return bodies * (core.work.ledger.finished == 0) if self.hide_done else bodies

    def _marks(self) -> NDArray[np.uint8]:
        core, tools = self._controller.core, self._tools
        bodies = core.bodies
        marks = np.zeros(len(bodies), np.uint8)
        if self.query is not None:
            first, second = self.query.nodes
            if self.query.mode == "guided" and bodies[first] != bodies[second]:
                marks[bodies == bodies[first]] = Mark.FIRST_BODY
                marks[bodies == bodies[second]] = Mark.SECOND_BODY
            marks[first], marks[second] = Mark.FIRST, Mark.SECOND
        elif tools.name == "mitochondria":
            marks[core.mitochondria()] = Mark.MITOCHONDRION
        elif tools.proposal is not None:
            for mark, nodes in zip((Mark.FIRST, Mark.SECOND), tools.proposal.sides, strict=False):
                marks[nodes] = mark
        elif tools.name == "cut" and tools.strokes:
            marks[np.bincount(core.scene.labels[tuple(tools.strokes[0][1].T)]).argmax()] = (
                Mark.SELECTED
            )
        elif tools.selected and self.step == "proofread":
            marks[self._bodies() == bodies[tools.selected]] = Mark.SELECTED
        marks[0] = 0
        return marks

    def _voxels(self) -> list[tuple[NDArray[np.int64], int]]:
        tools, ndim = self._tools, self._stage.placement.ndim
        found: list[tuple[NDArray[np.int64], int]] = []
        if tools.proposal is not None and (cut := tools.proposal.decision.cut):
            blue = cut.parts[tuple(tools.proposal.decision.pairs[0, 0] - cut.origin)]
            for mark, part in ((Mark.FIRST, blue), (Mark.SECOND, 3 - blue)):
                found.append((np.argwhere(cut.parts == part) + cut.origin, mark))
        found += [(voxels, INK + side) for side, voxels in tools.strokes]
        if (shot := self.shot) is not None:
            stage = self._stage
            found.append((ring(shot, stage.labels.shape, stage.placement.spacing), Mark.RING))
            found += self._facing_outline(shot)
        return [(voxels[:, -ndim:], mark) for voxels, mark in found]

    def _facing_outline(self, shot: Shot) -> list[tuple[NDArray[np.int64], int]]:
        """For a flat boundary, the shape of each superpixel, dotted into the other's slice."""
        if shot.facing is None or self.query is None:
            return []
        scene, found = self._controller.core.scene, []
        for node, mark in zip(self.query.nodes, (Mark.FIRST, Mark.SECOND), strict=True):
            _, y0, x0, _, y1, x1 = scene.graph.regions.boxes[node]
            for z, other in ((shot.centre[0], shot.facing), (shot.facing, shot.centre[0])):
                inside = scene.labels[other, y0:y1, x0:x1] == node
                rim = np.argwhere(inside & ~ndimage.binary_erosion(inside)) + np.array([y0, x0])
                found.append((np.insert(rim[rim.sum(axis=1) % 6 < 3], 0, z, axis=1), RIM + mark))
        return found

    def ask_at(self, voxel: NDArray[np.int64]) -> None:
        """Put the boundary nearest a click as the query, without moving the view."""
        stage = self._stage
        axis, _ = stage.placement.slice_on_show(stage.viewer.dims)
        if self._controller.core.queries.ask_near(voxel[-stage.placement.ndim :], axis) is None:
            self._controller.tell("There is no boundary near that point.")
        else:
            field = min(stage.viewer.canvas.size) / stage.viewer.scene.camera.zoom
            self.query = None
            self._clicked = Shot(axis, tuple(voxel.tolist()), field)

    def toggle_bare(self) -> None:
        self.bare = not self.bare

    def next_plane(self) -> None:
        """Show the query in its next view; without a query, turn about the middle of the canvas."""
        stage = self._stage
        if self.shot is not None:
            self.turn = (self.turn + 1) % len(self.shots)
            self._show(self.shots[self.turn])
        elif len(stage.labels) > 1:
            dims, camera = stage.viewer.dims, stage.viewer.scene.camera
            middle = np.array(dims.point)
            middle[list(dims.displayed)] = camera.center[-dims.ndisplay :]
            last = np.subtract(stage.labels.shape, 1)
            centre = np.clip(stage.placement.to_voxel(middle), 0, last)
            axis = (stage.placement.slice_on_show(dims)[0] + 1) % 3
            field = min(stage.viewer.canvas.size) / camera.zoom
            stage.frame(Shot(axis, tuple(centre.tolist()), field))

    def toggle_overview(self) -> None:
        """Show the whole slice with the segmentation in full colour, or go back to the query."""
        self.overview, self.bare = self.asking and not self.overview, False
        if self.overview or not self.asking:
            self._stage.fit()
        else:
            self.query = None

    def go_to_selected(self) -> None:
        core, stage = self._controller.core, self._stage
        nodes = np.flatnonzero(core.bodies == core.bodies[self._tools.selection()])
        self.query = None
        if self.in_3d:
            boxes = core.graph.regions.boxes[nodes]
            stage.fit(np.r_[boxes[:, :3].min(axis=0), boxes[:, 3:].max(axis=0)])
        else:
            self._show(body_shot(core.scene, nodes, stage.placement.spacing))

    def toggle_isolated(self) -> None:
        if not self.isolated:
            self._tools.selection()
        self.isolated = not self.isolated

    def toggle_hide_done(self) -> None:
        self.hide_done = not self.hide_done

    def toggle_3d(self) -> None:
        """Render the selected body alone, without the block of tissue that would hide it."""
        stage = self._stage
        if not self.in_3d:
            self._tools.selection()
            self._tools.choose("select")
            self.query = None
            stage.show_image(False)
            self.in_3d, self._looks = True, None
            stage.bodies.table = self._bodies()
            self._apply_looks()
            stage.viewer.dims.ndisplay = 3
        else:
            stage.viewer.dims.ndisplay = 2
            self._show(None)
        if self._tools.selected:
            self.go_to_selected()


def _same(one: list[tuple[NDArray, int]], other: list[tuple[NDArray, int]]) -> bool:
    return len(one) == len(other) and all(
        a[1] == b[1] and np.array_equal(a[0], b[0]) for a, b in zip(one, other, strict=True)
    )
