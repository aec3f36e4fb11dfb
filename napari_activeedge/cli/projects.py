"""The commands on saved projects: ``export``, ``add`` and ``merge``."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from .._work import Progress
from ..errors import InputError
from ..messages import tell
from ..pipeline import Model
from ..registry import EXPORTS
from ..session import Engine, PictureSettings, Session, merge_projects, summarize_project
from ..session.editing.points import Synapses
from .inputs import check_outputs, stated

#: For each option of ``export``, what it writes.
_KINDS = {export.flag: what for what, export in EXPORTS.items()}


def export(args: Namespace, progress: Progress) -> dict[str, Any]:
    outputs = stated(args, [*_KINDS, "model", "hand_out"])
    if not outputs:
        raise InputError("Say what to export, such as --output labels.tif or --model FILE.")
    if (args.hand_out is None) != (args.roi is None):
        raise InputError("--hand-out and --roi go together: the new project, and its region.")
    also_read = [*linked_files(args.project), args.synapses]
    volumes = [export.flag for export in EXPORTS.values() if export.is_volume]
    files = [flag for flag in outputs if flag not in (*volumes, "picture")]
    check_outputs(args, volumes, files, also_read)
    with Session.open(args.project, progress=progress) as saved:
        work = _without_synapses(saved) if args.synapses else saved
        add_annotations(work, args, ["synapses"])
        tell(work.engine.reports.warnings())
        write_work(work, args, progress)
        if args.hand_out:
            work.hand_out(args.hand_out, args.roi)
    return outputs


def _without_synapses(work: Session) -> Session:
    """A copy in memory, as an export never changes its project."""
    state = work.engine.state
    history = replace(state.history, effects=replace(state.history.effects, synapses=Synapses()))
    return Session(Engine(replace(state, history=history)))


def write_work(work: Session, args: Namespace, progress: Progress) -> None:
    """Write all that the options name. Each is checked before the first is written."""
    bodies = getattr(args, "bodies", None)
    picture = PictureSettings(getattr(args, "background", "white"))
    writers = [
        work.engine.reports.plan_export(path, _KINDS[flag], bodies, args.overwrite, picture)
        for flag, path in stated(args, _KINDS).items()
    ]
    for write in writers:
        write(progress)
    if args.model is None:
        return
    if work.engine.predictions.forest is None:
        tell(["No forest is trained yet, so the model merges by the mean membrane value."])
        Model(work.engine.prepared.recipe, None, work.engine.settings.merge).save(args.model)
    else:
        work.model().save(args.model)


def add_to_project(args: Namespace, progress: Progress) -> dict[str, Any]:
    if not (kinds := list(stated(args, ["synapses", "seeds", "tracings", "answers"]))):
        raise InputError("Say what to add: --synapses, --seeds, --tracings or --answers.")
    with Session.open(args.project, progress=progress) as work:
        add_annotations(work, args, kinds)
        tell(work.engine.reports.warnings())
        seeds, synapses = work.engine.reports.points()
        counts = {"synapses": len(synapses), "seeds": len(seeds)}
        return {"project": args.project, "answers": work.answers} | counts


def add_annotations(work: Session, args: Namespace, kinds: list[str]) -> None:
    """Add the files that these options name. Each is saved and reported before the next is read."""
    adders = {"synapses": work.add_synapses, "seeds": work.add_seeds, "tracings": work.add_tracings}
    for kind, path in stated(args, kinds).items():
        if kind == "answers":
            tell([work.import_answers(path)])
        else:
            tell([adders[kind](path, point_unit=args.point_unit)])


def merge(args: Namespace, progress: Progress) -> dict[str, Any]:
    report = merge_projects(args.projects, args.output, progress=progress)
    if report.conflicts:
        tell(["Open the new project, and press Conflicts in the Proofread step to settle them."])
    conflicts = [
        {
            "first": conflict.first,
            "second": conflict.second,
            "now": "one body" if conflict.together else "two bodies",
            "conflict": conflict.text,
        }
        for conflict in report.conflicts
    ]
    counts = {"added": report.added, "not_carried": report.not_carried}
    return {"output": args.output} | counts | {"conflicts": conflicts}


def linked_files(project: str) -> list[str | None]:
    return list(summarize_project(project)["inputs"].values())
