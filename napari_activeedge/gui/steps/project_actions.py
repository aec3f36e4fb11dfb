"""Starting, opening, saving and relinking projects."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from ..._work import Progress
from ...errors import InputError, InputMoved
from ...io import Volume, check_output, parse_spec
from ...io.spec import stem_of
from ...messages import joined
from ...pipeline import Model, open_inputs
from ...registry import COMPANIONS, ROLES, is_learnt_from
from ...session import SUFFIX, Blocks, Engine, Job, create_engine, note_recent, open_engine
from ..calibration import watch
from ..canvas.layer_tools import set_visible
from ..canvas.transform import WorldTransform
from ..controller import Controller
from ..layer_inputs import Given, LayerInputs
from ..widgets.dialogs import open_path, save_path, verbatim
from .image import ImageStep
from .interim import InterimLayer
from .superpixels import SuperpixelStep

_OPTIONAL = [role for role in COMPANIONS if not ROLES[role].painted]
_IN_PROJECT = "(as in this project)"
_SUPERPIXELS_CHANGED = "The superpixels changed meanwhile, so the new ones were dropped. Try again."


class ProjectActions:
    """Turns the first two steps into a session, and fills them in from a project.

    Attributes
    ----------
    whole
        The uncropped inputs by role, as volumes or the names of their files.
    path
        The name for the next new project, if the command gave one.
    """

    def __init__(
        self,
        parent: QWidget,
        controller: Controller,
        image_step: ImageStep,
        superpixel_step: SuperpixelStep,
        go_to: Callable[[str], None],
    ) -> None:
        self._parent, self._controller, self._go_to = parent, controller, go_to
        self._image_step, self._superpixel_step = image_step, superpixel_step
        self._interim = InterimLayer(controller)
        watch(controller.viewer)
        controller.opened.connect(self._note_as_recent)
        superpixel_step.scribbles.continues = self.continues
        self.whole: dict[str, Any] = {}
        self.path: Path | None = None
        #: The image and the region that the open session was started on.
        self._started_on: tuple[object, object] = (None, None)

    def start(self, selection: LayerInputs | None = None, model: Model | None = None) -> None:
        """Begin a session or, on the image of the open one, make its superpixels anew."""
        controller = self._controller
        if selection is None:
            self._image_step.stretch_layers()
            selection = self._image_step.selection()
            settings = self._superpixel_step.settings
            selection = replace(selection, options=replace(selection.options, superpixels=settings))
        strokes = None if model else self._superpixel_step.scribbles.for_session(selection)
        picked = self._image_step.pickers["image"].value
        if not model and self.continues(selection):
            self._recompute(selection, strokes)
            return
        path, blocks = self.path, self._image_step.blocks_for(selection.image.grid)

        def create(progress: Progress) -> tuple[Engine, dict[str, Volume]]:
            progress("Reading the image", 0, 1)
            whole = selection.linked()
            inputs: dict[str, Any] = {
                role: selection.cropped(volume) for role, volume in whole.items()
            }
            engine = create_engine(
                open_inputs(**inputs | {"scribbles": strokes}, options=selection.options),
                options=selection.options,
                model=model,
                path=path,
                blocks=blocks,
                progress=progress,
            )
            return engine, whole

        def show(made: tuple[Engine, dict[str, Volume]]) -> None:
            engine, whole = made
            left = self._left_behind()
            view: dict[str, Any] = {}
            if region := selection.region:
                view["region"] = [[part.start, part.stop] for part in region]
                view["whole"] = {
                    role: volume.source for role, volume in whole.items() if volume.source
                }
            controller.attach(
                engine, selection.transform, selection.layer, name=selection.name, **view
            )
            self._superpixel_step.scribbles.used(selection)
            self._offer_inputs()
            self.whole, self.path = dict(whole), None
            self._started_on = picked, (selection.region, selection.frame)
            self._begin(
                joined([*left, *engine.prepared.notes, *engine.reports.warnings()]),
                "proofread" if model or engine.settings.keep_bodies else "train",
            )

        controller.run(create, show, lambda made: made[0].project.close(discard=True))
        self._interim.transform = selection.transform

    def apply_to_whole(self, model: Model, output: str) -> None:
        """Segment the whole volume around the open region, in blocks, and open the result."""
        controller, old = self._controller, self._controller.engine
        assert controller.canvas is not None
        corner = tuple(start for start, _ in old.settings.window["region"])
        transform = controller.canvas.transform.moved_to(np.negative(corner))
        region, options = old.reports.as_region(corner), old.settings.options
        given = {role: source for role, source in self.whole.items() if not is_learnt_from(role)}
        check_output(output, given.values())
        stem = Path(output).parent / stem_of(Path(output))
        names = (Path(f"{stem}{f'-{n}' * (n > 1)}{SUFFIX}") for n in count(1))
        path = next(name for name in names if not name.exists())

        def create(progress: Progress) -> Engine:
            inputs = open_inputs(**given, options=options)
            engine = create_engine(
                inputs,
                options=options,
                model=model,
                path=path,
                region=region,
                blocks=Blocks(),
                progress=progress,
            )
            try:
                engine.reports.plan_export(output, "labels")(progress)
            except BaseException:
                engine.project.close()
                raise
            return engine

        def show(engine: Engine) -> None:
            left = self._left_behind()
            self._show_project(engine, transform, name=old.settings.window.get("name"))
            done = f"The whole segmentation is in {output}, and its project, {path.name}, is open."
            controller.tell(joined([done, engine.reports.carried(), *left]), "good")

        controller.run(create, show, lambda engine: engine.project.close())

    def continues(self, selection: LayerInputs) -> bool:
        """Whether superpixels for these inputs would go to the open project, and not a new one."""
        if not self._controller.is_open:
            return False
        picked = self._image_step.pickers["image"].value
        if isinstance(picked, Given) and picked.volume is self._controller.engine.inputs["image"]:
            return selection.region is None
        started, part = self._started_on
        return picked is started and (selection.region, selection.frame) == part

    def _recompute(self, selection: LayerInputs, strokes: Any) -> None:
        engine = self._controller.engine
        inputs: dict[str, Any] = dict.fromkeys(_OPTIONAL)
        for role, volume in selection.linked(*_OPTIONAL).items():
            inputs[role] = selection.cropped(volume)
        if "segmentation" in engine.inputs and inputs["segmentation"] is not None:
            del inputs["segmentation"]  # giving it again would undo the proofreading
        job = engine.jobs.recompute(selection.options, inputs | {"scribbles": strokes})

        def show(done: Job) -> None:
            if engine.jobs.finish(done):
                self._controller.move_to(selection.transform, selection.layer)
                self._superpixel_step.scribbles.used(selection)
                self._offer_inputs()
                self._begin(joined([engine.reports.carried(), *engine.prepared.notes]))
            else:
                self._controller.tell(_SUPERPIXELS_CHANGED, "news")

        self._controller.run(job.run, show)

    def _begin(self, message: str, step: str = "train") -> None:
        # The inputs would cover the query. They stay in the layer list.
        for role, picker in self._image_step.pickers.items():
            layer = picker.value.layer if isinstance(picker.value, Given) else picker.value
            if role != "image" and layer is not None:
                set_visible(layer, False)
        self._go_to(step)
        self._controller.tell(message, "news")

    def _left_behind(self) -> list[str]:
        """A sentence on where to find the open work, if it has no name and is being closed."""
        if self._controller.is_open:
            engine = self._controller.engine
            if engine.editor.can_undo and engine.project.unnamed:
                return [f"The earlier work is kept in {engine.project.path}."]
        return []

    def _offer_inputs(self, *, choose: bool = False) -> None:
        engine, canvas = self._controller.engine, self._controller.canvas
        assert canvas is not None
        given = {role: Given(volume) for role, volume in engine.inputs.items()}
        given["image"] = Given(engine.inputs["image"], canvas.image_layer)
        self._image_step.adopt(given, _IN_PROJECT, engine.settings.options if choose else None)

    def _note_as_recent(self) -> None:
        project = self._controller.engine.project if self._controller.is_open else None
        if project and project.path and not project.unnamed:
            note_recent(project.path)
        self._image_step.recent.refresh()

    def start_with_model(self) -> None:
        if path := open_path(self._parent, "Segment with a model"):
            self.start(self._image_step.selection(), Model.load(path))

    def choose_and_open(self) -> None:
        if path := open_path(self._parent, "Open a project", f"Projects (*{SUFFIX})"):
            self.open(Path(path))

    def open(self, path: Path, relink: dict[str, str] | None = None, news: str = "") -> None:
        controller, relink = self._controller, relink or {}
        if controller.is_open and controller.engine.project.path == path.resolve():
            raise InputError("That project is open already.")

        def load(progress: Progress) -> Engine | InputMoved:
            try:
                return open_engine(path, relink, progress)
            except InputMoved as moved:
                return moved

        def show(outcome: Engine | InputMoved) -> None:
            if isinstance(outcome, Engine):
                self._resume(outcome, news or "The project is as you left it.")
            elif place := self._ask_where(outcome):
                self.open(path, relink | {outcome.role: place})
            else:
                controller.report(outcome)

        controller.run(
            load, show, lambda made: made.project.close() if isinstance(made, Engine) else None
        )

    def _resume(self, engine: Engine, news: str) -> None:
        prepared, offset = engine.prepared, engine.inputs.image.offset
        saved = WorldTransform.from_json(engine.settings.window.get("placement"), prepared.ndim)
        transform = saved or WorldTransform.of_voxels(prepared.ndim, prepared.voxel_size, offset)
        left = self._left_behind()
        self._show_project(engine, transform)
        self._controller.tell(joined([news, *left, *prepared.notes]))

    def _show_project(self, engine: Engine, transform: WorldTransform, **view: Any) -> None:
        """Show a project, fill in the first two steps from it, and go to where its work is."""
        self._controller.attach(engine, transform, None, **view)
        self._offer_inputs(choose=True)
        self._superpixel_step.adopt(engine.settings.options.superpixels)
        self._superpixel_step.scribbles.restore(transform)
        self.whole, self._started_on = dict(engine.settings.window.get("whole", {})), (None, None)
        self._go_to("proofread" if engine.settings.mode == "guided" else "train")

    def _ask_where(self, moved: InputMoved) -> str | None:
        text = verbatim(str(moved))
        box = QMessageBox(QMessageBox.Icon.Question, "Where is it?", text, parent=self._parent)
        file = box.addButton("Choose a file…", QMessageBox.ButtonRole.AcceptRole)
        folder = box.addButton("Choose a folder…", QMessageBox.ButtonRole.AcceptRole)
        box.addButton(QMessageBox.StandardButton.Cancel)
        box.exec()
        title = f"The project's {moved.role}"
        if box.clickedButton() is file:
            place = open_path(self._parent, title)
        elif box.clickedButton() is folder:
            place = QFileDialog.getExistingDirectory(self._parent, title)
        else:
            return None
        # The dataset, axes and region stay what they were.
        return str(replace(parse_spec(moved.source), path=Path(place), url=None)) if place else None

    def save_as(self) -> None:
        engine = self._controller.engine
        kinds = {SUFFIX: "ActiveEdge project"}
        if not (path := save_path(self._parent, "Save the project", "neurons", kinds)):
            return

        def finish(begun: Any) -> None:
            engine.project.save_as(Path(path), overwrite=True, begun=begun)  # the dialog has asked
            self._note_as_recent()
            self._controller.tell(f"From now on, each decision is saved in {path}", "good")

        begin = engine.project.plan_save_as(Path(path))
        if engine.project.error:  # The window may be closing, so the work is saved at once.
            finish(None)
        else:
            self._controller.run(begin, finish, lambda begun: begun and begun.close())
