"""Step 5: the segmentation and its tables, the model, and applying it to a whole volume."""

from collections.abc import Callable
from functools import partial
from operator import call
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog, QInputDialog, QWidget

from ..._work import Progress
from ...errors import InputError
from ...io import check_file, parse_spec, write_volume
from ...io.batch import NAME, Item, Summary, plan_batch, run_batch
from ...io.writers.ome_zarr import host_of
from ...messages import Message, joined
from ...pipeline import Model, open_inputs
from ...registry import EXPORTS, is_learnt_from
from ...session import SUFFIX, has_meshes, is_project, summarize_project, train_on_projects
from ..controller import Controller
from ..interaction.tools import Tools
from ..widgets.controls import Page, button, choice, column, form, label, row, section
from ..widgets.dialogs import confirm, open_path, save_path
from ..widgets.sharing import Sharing
from .project_actions import ProjectActions

_WHICH = {"all": None, "selected": "selected", "done": "done", "with a note": "named"}
_MODEL = {".model": "ActiveEdge model"}


class ExportStep(Page):
    def __init__(
        self, controller: Controller, projects: ProjectActions, tools: Tools, picture: QWidget
    ) -> None:
        super().__init__()
        self.picture = picture
        self._controller, self._projects, self._tools = controller, projects, tools
        self.which = choice("Bodies", _WHICH, "Every export below holds only these")
        self.sharing = Sharing(controller, projects.open)

        def make(text: str, run: Callable[[], object], tip: str = "", **looks: Any) -> Any:
            return button(text, lambda: controller.attempt(run), tip, **looks)

        self.buttons = buttons = {
            what: make(f"{export.title}…", partial(self.export, what), primary=what == "labels")
            for what, export in EXPORTS.items()
            if what != "picture"
        }
        buttons["labels"].setToolTip("As you see it: TIFF, HDF5, OME-Zarr or precomputed")
        buttons |= {
            "save_model": make("Save model…", self.save_model, "To segment other images alike"),
            "load_model": make("Load model…", self.load_model, "Segment this image with it"),
            "own_model": make("Stop using the loaded model", self.drop_model),
            "import": make("Import answers…", self.import_answers, "From an exported CSV file"),
            "combine": make("Train one model on several projects…", self.combine),
            "into_image": make("Add to the image's own labels…", self.add_to_image, "OME-Zarr"),
            "folder": make("Segment a folder of images…", self.apply_to_folder, "With this model"),
            "apply": make("Apply to the whole volume…", self.apply_to_all),
        }
        self._whole = column(
            label("The rest of the volume", "heading"),
            label("The model can segment all of it in blocks. You then proofread the whole."),
            buttons["apply"],
        )
        self.more = section(
            "More",
            row(buttons["superpixels"], buttons["neuroproof"]),
            label("Combine work", "heading"),
            *(self.sharing, buttons["import"], buttons["combine"]),
        )
        self.fill(
            label("Result", "heading"),
            form(self.which),
            buttons["labels"],
            buttons["into_image"],
            row(buttons["bodies"], buttons["contacts"]),
            row(buttons["connections"], buttons["synapses"]),
            row(buttons["meshes"], buttons["skeletons"]),
            row(buttons["mitochondria"], picture),
            row(buttons["methods"], buttons["answers"]),
            label("Model", "heading"),
            label("What your answers taught, to use on other images."),
            row(buttons["save_model"], buttons["load_model"]),
            buttons["own_model"],
            buttons["folder"],
            self._whole,
            self.more,
        )

    def enter(self) -> None:
        if canvas := self._controller.canvas:
            canvas.fit()
            self.buttons["into_image"].setVisible(self._host() is not None)

    def refresh(self) -> None:
        settings = self._controller.engine.settings
        self.buttons["own_model"].setVisible(settings.forest is not None)
        self.buttons["meshes"].setEnabled(has_meshes(self._controller.engine.prepared))
        self.buttons["mitochondria"].setEnabled(self._controller.engine.reports.has_mitochondria)
        for what in ("connections", "synapses"):
            self.buttons[what].setEnabled(bool(len(self._controller.engine.reports.points()[1])))
        self._whole.setVisible(bool(settings.window.get("region")))

    def export(self, what: str) -> None:
        bodies, name = self._bodies(), "segmentation" if what == "labels" else what
        if path := save_path(self, EXPORTS[what].title, name, EXPORTS[what].formats):
            # The dialog has asked whether a file of that name may be replaced.
            reports, agreed = self._controller.engine.reports, Path(path).is_file()
            self._controller.write(path, reports.plan_export(path, what, bodies, overwrite=agreed))

    def _bodies(self) -> str | list[int] | None:
        if self.which.value != "selected":
            return self.which.value
        if not (labels := self._tools.selected_labels().tolist()):
            raise InputError("No body is selected. Select some in the Proofread step first.")
        return labels

    def _host(self) -> Path | None:
        """The OME-Zarr image on a disk that is being segmented, if it is one."""
        source = self._controller.engine.inputs.image.source
        if source is None or (spec := parse_spec(source)).url:
            return None
        return host_of(spec.path / (spec.dataset or "") / "labels" / "new")

    def add_to_image(self) -> None:
        name, agreed = QInputDialog.getText(self, "Add labels", "Their name:", text="neurons")
        if not (agreed and name.strip() and (host := self._host())):
            return
        path = host / "labels" / name.strip()
        write = self._controller.engine.reports.plan_export(path, "labels", self._bodies(), True)
        if not path.exists() or confirm(self, "Add labels", f"{path} exists already. Replace it?"):
            self._controller.write(str(path), write)

    def _model_path(self, *also_read: str | None) -> str | None:
        if path := save_path(self, "Save the model", "neurons", _MODEL):
            if is_project(path):
                raise InputError(f"Writing {path} would destroy a project. Choose another name.")
            check_file(path, [*self._controller.engine.inputs.values(), *also_read])
        return path

    def save_model(self) -> None:
        if path := self._model_path():
            self._with_model(
                lambda model: self._controller.write(path, lambda progress: model.save(path))
            )

    def load_model(self) -> None:
        def use(model: Model) -> str:
            self._controller.engine.editor.use_model(model)
            return "The loaded model makes the segmentation. Your decisions hold."

        if path := open_path(self, "Load a model"):
            self._controller.read(partial(Model.load, path), use)

    def drop_model(self) -> None:
        self._controller.engine.editor.use_model(None)
        self._controller.tell("The model is learned from your answers again.")

    def import_answers(self) -> None:
        if path := open_path(self, "Import answers", "Tables (*.csv *.xlsx);;All files (*)"):
            self._controller.read(partial(self._controller.engine.editor.read_answers, path), call)

    def combine(self) -> None:
        paths, _ = QFileDialog.getOpenFileNames(self, "Projects", "", f"Projects (*{SUFFIX})")
        linked = [name for path in paths for name in summarize_project(path)["inputs"].values()]
        if paths and (path := self._model_path(*linked)):
            self._controller.write(
                path, lambda progress: train_on_projects(paths, progress=progress).save(path)
            )

    def apply_to_all(self) -> None:
        missing = self._controller.engine.inputs.keys() - self._projects.whole
        if not all(map(is_learnt_from, missing)):
            raise InputError(
                "The whole volume has no file that the project knows. Save the model, and apply it "
                "with the command: activeedge segment --project"
            )
        kinds = {".ome.zarr": "OME-Zarr"}
        if path := save_path(self, "Write the whole segmentation", "whole", kinds):
            self._with_model(lambda model: self._projects.apply_to_whole(model, path))

    def apply_to_folder(self) -> None:
        controller = self._controller
        folder = QFileDialog.getExistingDirectory(self, "The folder of images")
        title = f"Name the results; {NAME} stands for each image's name"
        if not folder or not (output := save_path(self, title, NAME, EXPORTS["labels"].formats)):
            return
        if NAME not in output:
            raise InputError(f"Each image needs its own result: put {NAME} in the name.")
        own = [volume.file for volume in controller.engine.inputs.values()]

        def show(summary: Summary) -> None:
            faults = [Message(f"{Path(i).name}: ", why) for i, why in summary.failed.items()]
            controller.tell(joined([str(summary), *faults[:3]]), "news" if faults else "good")

        def start(model: Model) -> None:
            def work(item: Item, progress: Progress) -> None:
                inputs = open_inputs(item.inputs["image"])
                labels = model.segment(inputs, progress=progress)
                write_volume(item.output, inputs.image.overlay(labels))

            def segment(progress: Progress) -> Summary:
                from ...blockwise.workspace import model_digest

                settings = f"{model_digest(model)} {model.merge}"
                items = plan_batch([folder], output)
                return run_batch(items, work, settings, [folder, *own], progress)

            controller.run(segment, show)

        self._with_model(start)

    def _with_model(self, use: Callable[[Model], None]) -> None:
        """Hand on the model once it has learned from the very latest answers."""
        controller, engine = self._controller, self._controller.engine
        if not engine.jobs.model_is_outdated:
            use(engine.reports.model())
            return

        def finish(job: Any) -> None:
            engine.jobs.finish(job)
            use(engine.reports.model())

        controller.run(engine.jobs.round().run, finish)
