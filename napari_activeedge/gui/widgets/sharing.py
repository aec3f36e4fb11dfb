"""Working with a second person: one's name, handing a region out, and merging copies."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from magicgui.widgets import LineEdit
from qtpy.QtWidgets import QFileDialog, QInputDialog

from ...errors import ActiveEdgeError, InputError
from ...io import atomic_path, parse_spec
from ...session import (
    AUTHOR,
    SUFFIX,
    MergeReport,
    author,
    counted,
    home_folder,
    merge_projects,
    plan_handing_out,
)
from ..controller import Controller
from .controls import Stack, button, form, row
from .dialogs import save_path

_NAME_FILE = "author.txt"
_PROJECT = {SUFFIX: "ActiveEdge project"}


class Sharing(Stack):
    """``open_project`` opens a project in the window, and then tells a sentence."""

    def __init__(self, controller: Controller, open_project: Callable[..., None]) -> None:
        super().__init__()
        self._controller, self._open = controller, open_project
        with suppress(OSError, ValueError):
            os.environ.setdefault(AUTHOR, (home_folder() / _NAME_FILE).read_text(encoding="utf-8"))
        self.name = LineEdit(value=author(), label="Your name", tooltip="Saved with each decision")
        self.hand_out = button(
            "Hand out a region…",
            partial(controller.attempt, self._hand_out),
            "As a small project of its own, to merge back later",
        )
        self.merge = button(
            "Merge copies…",
            partial(controller.attempt, self._merge),
            "Join this project and copies or regions of it into a new one",
        )
        self.stack(form(self.name), row(self.hand_out, self.merge))
        self.name.native.editingFinished.connect(self._keep_name)

    def _keep_name(self) -> None:
        if (name := self.name.value.strip()) != author():
            os.environ[AUTHOR] = name
            with suppress(OSError, ActiveEdgeError):
                home_folder().mkdir(parents=True, exist_ok=True)
                with atomic_path(home_folder() / _NAME_FILE) as temporary:
                    temporary.write_text(name, encoding="utf-8")

    def _hand_out(self) -> None:
        engine = self._controller.engine
        axes = "zyx"[-engine.prepared.ndim :]
        lengths = zip(axes, engine.prepared.labels.shape[-len(axes) :], strict=True)
        whole = ", ".join(f"{axis}=0:{length}" for axis, length in lengths)
        text, agreed = QInputDialog.getText(self, "Hand out", "The region, in voxels:", text=whole)
        if not agreed:
            return
        ranges = parse_spec(f"region[{text}]").region
        if not ranges or not ranges.keys() <= set(axes):
            raise InputError(f"Write the region as ranges of voxels, as in {whole}.")
        if path := save_path(self, "Hand out a region", "region", _PROJECT):
            state, region = engine.state, [ranges.get(axis, slice(None)) for axis in axes]
            self._controller.run(
                lambda progress: plan_handing_out(state, path, region)(progress),
                lambda _: self._controller.tell(f"Saved {path}. It needs no other file.", "good"),
            )

    def _merge(self) -> None:
        project = self._controller.engine.project
        if project.path is None or project.error:
            raise InputError("Save this project first, with Save as.")
        own, title = project.path, "Copies or regions to merge with this project"
        others, _ = QFileDialog.getOpenFileNames(self, title, "", f"Projects (*{SUFFIX})")
        if not others or not (path := save_path(self, "The merged project", "merged", _PROJECT)):
            return
        cursor = self._controller.engine.history.cursor

        def show(report: MergeReport) -> None:
            news = f"Merged {counted(report.added, 'decision')}, with "
            news += f"{counted(len(report.conflicts), 'conflict')}."
            if self._controller.engine.history.cursor != cursor:
                news += f" What you did meanwhile is in {own.name} alone."
            self._open(Path(path), news=news)

        self._controller.run(
            lambda progress: merge_projects([own, *others], path, progress=progress), show
        )
