"""What the canvas shows, worked out from the session and the tool in hand."""

from dataclasses import replace

import numpy as np
from napari.layers import Layer
from numpy.typing import NDArray
from scipy import ndimage

from ..._work import Progress
from ...session import Change, JoinFinder, Query
from ..canvas.camera import Shot, body_shot, boundary_shots, crosses, place_shot, read_ahead, ring
from ..canvas.layer_tools import set_visible
from ..canvas.layers import CanvasLayers
from ..canvas.lazy_labels import INK, RIM, Lines, Mark
from ..controller import Controller
from .comparison import Comparison
from .sight import Sight
from .tools import Tools

#: How many slices beyond its superpixels a query may be looked at, and still be answered.
_BEYOND = 3
#: With this obstacle the colours stay, so that the user can trace both sides through the slices.
_SCROLLED_AWAY = "The question lies in another slice."
#: In napari's status bar, in place of its hints on painting.
_ANSWERING = "Q: different cells, W: same cell, N: not sure, U: undo"


class Presenter:
    """Keeps the layers and the camera up to date, and redraws only the layers that have changed.

    Attributes
    ----------
    step
        The step that the user is at.
    query, shots, turn
        The query on show, its views, and the index of the view in use.
    bare, overview
        Whether all colours are hidden, and whether the result is shown in place of the queue.
    place
        The view of an edit that the user has gone back to, until their next decision or query.
    comparison
        The first preview and the bodies of now, while the user flips between them.
    obstacle
        Why the query cannot be seen now, and so cannot be answered.
    """

    def __init__(self, controller: Controller, tools: Tools) -> None:
        self._controller, self._tools = controller, tools
        self.step = "image"
        self.sight = Sight(controller)
        self._fetcher = controller.helper(quiet=True)
        self.reset()
        controller.opened.connect(self.reset)
        controller.decided.connect(self._leave_place)

    def reset(self) -> None:
        self.query: Query | None = None
        self.shots: list[Shot] = []
        self.turn = 0
        self.bare = self.overview = self.isolated = self.hide_done = self.in_3d = False
        self.place: Shot | None = None
        self.obstacle: str | None = None
        self.comparison: Comparison | None = None
        self.shows_mitochondria = False
        self._every_node = np.empty(0, np.uint32)
        self._clicked: Shot | None = None
        self._looks: tuple | None = None
        self._brush: tuple[int, int] | None = None
        self._own_help: str | None = None
        #: Whether Split is in hand, and whether the 3D view is open only for its sake.
        self._splitting = self._for_split = False

    def _leave_place(self) -> None:
        self.place = None

    @property
    def editing(self) -> bool:
        return self.step in ("train", "proofread")

    @property
    def asking(self) -> bool:
        return self.editing and self._tools.name == "ask" and self._controller.is_open

    @property
    def shows_first_preview(self) -> bool:
        return self.comparison is not None and self.comparison.shows_first

    @property
    def shot(self) -> Shot | None:
        return self.shots[self.turn] if self.query and self.shots else None

    @property
    def _canvas(self) -> CanvasLayers:
        canvas = self._controller.canvas
        assert canvas is not None
        return canvas

    def enter(self, step: str) -> None:
        self.step = step
        self.bare = self.overview = False
        self.query = self.place = self.comparison = None
        if step == "export":  # The selection may limit what is exported.
            self._tools.drop()
        else:
            self._tools.reset()
        self._tools.name = "ask"
        if self._controller.is_open:
            self._controller.engine.queries.resume_queue()
        if step in ("train", "proofread", "export"):
            self._canvas.reveal()
        if self.editing:
            self._canvas.activate()

    def prefetch(self) -> None:
        """Prepare the next queries, and read their views from disk, while the user thinks."""
        if not self.asking:
            return
        queries, prepared = self._controller.engine.queries, self._controller.engine.prepared
        upcoming, ahead = queries.upcoming(3), queries.plan_ahead()
        spacing, size = self._canvas.transform.spacing, self._canvas.viewer.canvas.size

        def fetch(progress: Progress) -> None:
            ahead()
            for done, query in enumerate(upcoming if prepared.storage.on_disk else ()):
                progress("Fetching", done, len(upcoming))
                shot = boundary_shots(prepared, query.view(), spacing)[0]
                read_ahead(prepared, shot, spacing, max(size) / max(min(size), 1))

        for query in () if prepared.storage.on_disk else upcoming:
            query.view()
        self._fetcher.submit(fetch, lambda _: None)

    def update(self) -> None:
        if not self._controller.is_open:
            return
        engine, canvas = self._controller.engine, self._canvas
        self._tools.keep_up()
        self._follow_selection()
        self._say_keys()
        shown, self.query = self.query, None  # No key answers while the next query is put off.
        query = engine.queries.current if self.asking else None
        if query is not None:
            engine.queries.change(query)
        if query is not None and self.overview and query.mode != "click":
            query = None  # the queue waits while the user looks over the result
        moved = query is not None and query != shown
        self.query = query
        if (compared := self.comparison) and (
            query or not compared.holds(engine.bodies, self._tools.name)
        ):
            self.comparison = None
        if query is not None and moved:
            self.shots = boundary_shots(engine.prepared, query.view(), canvas.transform.spacing)
            self.turn, self.bare, self.place = 0, False, None
            if self._clicked:
                self.shots.insert(0, self._clicked)
                moved = False  # the user is looking at it already
            else:
                self.overview = False
            self.sight.begin()
        self._clicked = None
        if moved:
            self.obstacle = None
        else:
            self._check_view()
        self._show(self.shots[0] if moved else None)

    def _follow_selection(self) -> None:
        """Give napari's brush the selected body's label, and end Isolate with the selection."""
        selected = self._tools.selected
        brush = selected, int(self._controller.engine.bodies[selected])
        if selected and brush != self._brush:
            self._canvas.preview_layer.selected_label = brush[1]
        self._brush, self.isolated = brush, self.isolated and bool(selected)

    def _say_keys(self) -> None:
        layer, viewer = self._canvas.preview_layer, self._canvas.viewer
        if self.asking and layer.mode == "pan_zoom" and layer.help != _ANSWERING:
            self._own_help, layer.help = layer.help, _ANSWERING
        elif not self.asking and layer.help == _ANSWERING:
            layer.help = self._own_help or ""
        if viewer.layers.selection.active is layer and viewer.help != layer.help:
            viewer.help = layer.help

    def follow_tool(self) -> None:
        """Open the 3D view for Split, as one slice does not show what a split does to the rest."""
        splitting = self._tools.name == "split"
        if splitting and not self._splitting:
            self._for_split, self.in_3d = not self.in_3d, True
        elif self._splitting and not splitting and self._for_split:
            self.in_3d = False
        self._splitting = splitting

    def _check_view(self) -> None:
        before, self.obstacle = self.obstacle, self._obstacle() if self.query else None
        if self.query is None or self.obstacle:
            self.sight.end()
        elif before:
            self.sight.begin()

    def _obstacle(self) -> str | None:
        canvas, graph = self._canvas, self._controller.engine.graph
        assert self.query is not None
        if why := canvas.obstacle():
            return why
        dims, ndim = canvas.viewer.dims, canvas.transform.ndim
        axis, index = canvas.slice_on_show
        boxes = graph.regions.boxes[list(self.query.nodes)]
        near = boxes[:, axis].min() - _BEYOND <= index < boxes[:, axis + 3].max() + _BEYOND
        spatial = min(dims.displayed) >= dims.ndim - ndim
        if not spatial:
            return "The question lies in another plane."
        return None if near else _SCROLLED_AWAY

    def can_answer(self) -> bool:
        """Whether the engine's query is the one on the canvas, and has been there for a glance."""
        self._check_view()
        shown = self.query is not None and self.query == self._controller.engine.queries.current
        if not shown or self.obstacle:
            self.go_back()
            return False
        return self.sight.admits()

    def go_back(self) -> None:
        """Frame the query anew."""
        self.overview, self.query = False, None

    def reframe(self) -> None:
        """Follow a change in the size of the canvas."""
        if self.place is not None:
            self._canvas.frame(self.place)
        elif self.overview or self.step == "export" or self._tools.learnt is not None:
            self._canvas.fit()
        elif self.shot is not None and not self.obstacle:
            self.query = None

    def look_at(self, voxel: NDArray[np.integer]) -> None:
        """Go to a voxel, in the same plane and at the same zoom."""
        canvas = self._canvas
        axis, _ = canvas.slice_on_show
        canvas.frame(Shot(axis, tuple(voxel.tolist()), canvas.field))

    def visit(self, voxels: NDArray[np.integer], always: bool = False) -> None:
        """Go to the first of some voxels, unless the user is at work on their superpixels there.

        The queue waits meanwhile, so that no query is answered from another place.
        """
        if not len(voxels):
            return
        engine, canvas = self._controller.engine, self._canvas
        self.overview, self.bare = self.asking, False
        boxes = engine.graph.regions.boxes[engine.prepared.labels[tuple(voxels.T)]]
        if always or self.asking or not canvas.shows_any(boxes):
            self.place = place_shot(engine.prepared, voxels[0], canvas.transform.spacing)
            canvas.frame(self.place)

    def _show(self, shot: Shot | None) -> None:
        canvas = self._canvas
        changed: list[Layer] = []
        bodies, marks, voxels = self._bodies(), self._marks(), self._voxels()
        if not np.array_equal(bodies, canvas.bodies.table):
            changed.append(canvas.preview_layer)
            canvas.bodies.table = bodies
        lines, drawn = self._lines(), canvas.overlay.lines
        canvas.overlay.lines = lines
        if not (
            lines.equals(drawn)
            and np.array_equal(marks, canvas.overlay.table)
            and _same(voxels, canvas.overlay.voxels)
        ):
            changed.append(canvas.overlay_layer)
        canvas.overlay.table, canvas.overlay.voxels = marks, voxels
        canvas.overlay.bare_boundary = self.query is not None
        if shot is not None:
            canvas.frame(shot, *changed)
            if not canvas.overlay_layer.visible:
                self._looks = None
        else:
            for layer in changed:
                canvas.redraw(layer)
        self._apply_looks()
        synapses = self._controller.engine.reports.points()[1]
        in_view = self.step == "proofread" and self.query is None and not self.bare
        canvas.show_synapses(synapses if in_view else synapses[:0])

    def _apply_looks(self) -> None:
        """Set visibility and opacity when their cause changes; in between they are the user's."""
        canvas = self._canvas
        shown = self.step in ("train", "proofread", "export") and not self.bare
        # Colours over another image, or in 3D, would pass for a question about what is seen.
        shown &= self.obstacle in (None, _SCROLLED_AWAY)
        # Behind a query the segmentation's colours would sway the answer.
        judging = (self.query is not None or self._awaiting) and not self.overview
        judging |= self._tools.proposal is not None or self._tools.learnt is not None
        judging |= self._tools.name in ("mitochondria", "outside")
        looks = (shown, judging, self.shows_mitochondria, canvas.mitochondria_layer)
        if looks != self._looks:
            self._looks = looks
            if shown and not judging:
                canvas.redraw(canvas.preview_layer, moving=True)
            set_visible(canvas.preview_layer, shown and not judging)
            set_visible(canvas.overlay_layer, shown)
            if (layer := canvas.mitochondria_layer) is not None:
                set_visible(layer, shown and not judging and self.shows_mitochondria)

    @property
    def _awaiting(self) -> bool:
        by_round = self.asking and self._controller.engine.queries.asker is None
        return by_round and self._controller.rounds.busy

    def _bodies(self) -> NDArray[np.uint32]:
        engine, selected = self._controller.engine, self._tools.selected
        bodies = engine.bodies
        if self.comparison:
            return self.comparison.bodies
        if self.step != "proofread":
            return bodies
        if self.isolated and selected:
            return bodies * self._tools.selected_nodes()
        return bodies * ~engine.done if self.hide_done else bodies

    def _lines(self) -> Lines:
        engine, tools, shot = self._controller.engine, self._tools, self.shot
        if not self.editing:
            return self._between_look_alikes() if self.step == "export" else Lines()
        if tools.name in ("cut", "outside"):
            if len(self._every_node) != engine.graph.n_nodes:
                self._every_node = np.arange(engine.graph.n_nodes, dtype=np.uint32)
            return Lines(self._every_node)
        if tools.learnt is not None:
            return Lines(tools.learnt.bodies)
        if self.overview:
            return replace(self._between_look_alikes(), answered=engine.reports.answered())
        if shot is None:
            coloured = tools.proposal is None and tools.name != "mitochondria"
            return self._between_look_alikes() if coloured and not self._awaiting else Lines()
        if engine.queries.blind:
            return Lines()
        reach = np.ceil(shot.field / self._canvas.transform.spacing).astype(int)
        return Lines(engine.bodies, (shot.centre, tuple(reach.tolist())))

    def _between_look_alikes(self) -> Lines:
        return Lines(self._canvas.bodies.table, if_alike=True)

    def _marks(self) -> NDArray[np.uint8]:
        engine, tools = self._controller.engine, self._tools
        bodies = engine.bodies
        marks = np.zeros(len(bodies), np.uint8)
        if self.query is not None:
            first, second = self.query.nodes
            if isinstance(asker := engine.queries.asker, JoinFinder) and engine.queries.posed:
                marks[asker.chain] = Mark.SELECTED
            elif change := engine.queries.change(self.query):
                moves_blue = first in change.piece
                if self.step == "proofread":
                    stays = bodies == bodies[second if moves_blue else first]
                    marks[stays] = Mark.SECOND_BODY if moves_blue else Mark.FIRST_BODY
                marks[change.piece] = Mark.FIRST_BODY if moves_blue else Mark.SECOND_BODY
            marks[first], marks[second] = Mark.FIRST, Mark.SECOND
        elif self.comparison:
            marks[self.comparison.moved] = Mark.MOVED
        elif tools.name == "mitochondria":
            marks[engine.reports.mitochondria()] = Mark.MITOCHONDRION
        elif tools.name == "outside":
            marks[bodies == 0] = Mark.NOT_A_CELL
        elif tools.learnt is not None and tools.learnt.change is not None:
            marks[tools.learnt.change.moved] = Mark.MOVED
        elif tools.proposal is not None:
            for mark, nodes in zip((Mark.FIRST, Mark.SECOND), tools.proposal.sides, strict=False):
                marks[nodes] = mark
        elif tools.strokes:
            marks[tools.marked_node(tools.strokes[0][0])] = Mark.SELECTED
        elif tools.selected and self.step == "proofread":
            marks[tools.selected_nodes() & (self._bodies() > 0)] = Mark.SELECTED
            marks[bodies == bodies[tools.hovered]] = Mark.SECOND if tools.hovered else 0
        marks[0] = 0
        return marks

    def _voxels(self) -> list[tuple[NDArray[np.int64], int]]:
        tools, ndim = self._tools, self._canvas.transform.ndim
        found: list[tuple[NDArray[np.int64], int]] = []
        if tools.proposal is not None and (cut := tools.proposal.parts):
            blue = cut.sides[tuple(tools.proposal.decision.voxels[0] - cut.origin)]
            for mark, part in ((Mark.FIRST, blue), (Mark.SECOND, 3 - blue)):
                found.append((np.argwhere(cut.sides == part) + cut.origin, mark))
        found += [(voxels, INK + side) for side, voxels in tools.strokes]
        if tools.name in ("synapse", "seed"):
            found += self._points()
        if (shot := self.shot or self.place) is not None:
            canvas = self._canvas
            found.append((ring(shot, canvas.labels.shape, canvas.transform.spacing), Mark.RING))
            found += self._facing_outline(shot)
        return [(voxels[:, -ndim:], mark) for voxels, mark in found]

    def _points(self) -> list[tuple[NDArray[np.int64], int]]:
        """A small cross at each seed, or at each synaptic site, near the slice on show."""
        canvas, (seeds, synapses) = self._canvas, self._controller.engine.reports.points()
        sets = [(seeds, Mark.SELECTED)]
        if self._tools.name == "synapse":
            begun = [] if self._tools.pre_site is None else [self._tools.pre_site]
            sets = [
                (np.vstack([synapses[:, 0], *begun]), Mark.FIRST),
                (synapses[:, 1], Mark.SECOND),
            ]
        axis, index = canvas.slice_on_show
        shape, spacing = canvas.labels.shape, canvas.transform.spacing
        return [(crosses(voxels, axis, index, shape, spacing), RIM + mark) for voxels, mark in sets]

    def _facing_outline(self, shot: Shot) -> list[tuple[NDArray[np.int64], int]]:
        """For a flat boundary, the shape of each superpixel, dotted into the other's slice."""
        if shot.facing is None or self.query is None:
            return []
        prepared, found = self._controller.engine.prepared, []
        for node, mark in zip(self.query.nodes, (Mark.FIRST, Mark.SECOND), strict=True):
            _, y0, x0, _, y1, x1 = prepared.graph.regions.boxes[node]
            for z, other in ((shot.centre[0], shot.facing), (shot.facing, shot.centre[0])):
                inside = prepared.labels[other, y0:y1, x0:x1] == node
                rim = np.argwhere(inside & ~ndimage.binary_erosion(inside)) + np.array([y0, x0])
                found.append((np.insert(rim[rim.sum(axis=1) % 6 < 3], 0, z, axis=1), RIM + mark))
        return found

    def ask_at(self, voxel: NDArray[np.int64]) -> None:
        """Put the boundary nearest a click as the query, without moving the view."""
        canvas, queries = self._canvas, self._controller.engine.queries
        axis, _ = canvas.slice_on_show
        if self.query is not None and not self.overview:
            self._controller.tell("To answer another boundary, press 0 and click it.")
        elif queries.ask_near(voxel[-canvas.transform.ndim :], axis) is None:
            self._controller.tell("There is no boundary near that point.")
        else:
            self.query = None
            self._clicked = Shot(axis, tuple(voxel.tolist()), canvas.field)

    def toggle_bare(self) -> None:
        self.bare = not self.bare

    def next_plane(self) -> None:
        """Show the query in its next view; without a query, turn about the middle of the canvas."""
        canvas = self._canvas
        if self.shot is not None:
            self.turn = (self.turn + 1) % len(self.shots)
            self._show(self.shots[self.turn])
        elif len(canvas.labels) > 1:
            axis = (canvas.slice_on_show[0] + 1) % 3
            canvas.frame(Shot(axis, tuple(canvas.middle().tolist()), canvas.field))

    def toggle_overview(self) -> None:
        """Show the whole slice with the segmentation in full colour, or go back to the query."""
        self.overview, self.bare, self.place = self.asking and not self.overview, False, None
        if self.overview or not self.asking:
            self._canvas.reveal()
            self._canvas.fit()
        else:
            self.query = None

    def flip_to_first_preview(self) -> None:
        """Show the first preview in place of the present bodies, or the other way round."""
        controller, engine = self._controller, self._controller.engine
        now, graph = engine.bodies, engine.graph
        if (compared := self.comparison) is not None:
            compared.shows_first = not compared.shows_first
            controller.tell(compared.caption)
            return

        def begin(first_bodies: NDArray[np.uint32]) -> None:
            if not controller.is_open or controller.engine is not engine or not self.editing:
                return
            summary = str(Change.between(first_bodies, now, graph.sizes))
            self.comparison = Comparison(first_bodies, now, summary, self._tools.name)
            self.overview, self.bare, self.place = self.asking, False, None
            changed = (graph.sizes * self.comparison.moved)[1:]
            if changed.any():  # Go to the slice in which most has changed.
                first, end = graph.regions.boxes[1:, ::3].T
                areas, length = changed / np.maximum(end - first, 1), len(self._canvas.labels) + 1
                steps = np.bincount(first, areas, length) - np.bincount(end, areas, length)
                z = int(steps.cumsum().argmax())
                self._canvas.frame(Shot(0, (z, 0, 0), self._canvas.field))
            self._canvas.fit()
            self.flip_to_first_preview()

        controller.run(engine.jobs.plan_first_bodies(), begin)

    def go_to_selected(self) -> None:
        engine, canvas = self._controller.engine, self._canvas
        nodes = np.flatnonzero(engine.bodies == engine.bodies[self._tools.selection()])
        self.query = None
        self._show(body_shot(engine.prepared, nodes, canvas.transform.spacing))

    def toggle_isolated(self) -> None:
        if not self.isolated:
            self._tools.selection()
        self.isolated = not self.isolated

    def toggle_hide_done(self) -> None:
        self.hide_done = not self.hide_done

    def toggle_3d(self) -> None:
        self.in_3d, self._for_split = not self.in_3d, False


def _same(one: list[tuple[NDArray, int]], other: list[tuple[NDArray, int]]) -> bool:
    return len(one) == len(other) and all(
        a[1] == b[1] and np.array_equal(a[0], b[0]) for a, b in zip(one, other, strict=True)
    )
