"""``segment`` on many images."""

import hashlib
from argparse import Namespace
from collections.abc import Callable
from copy import copy
from pathlib import Path
from typing import Any

from .._work import Progress
from ..errors import ActiveEdgeError
from ..io.batch import Item, plan_batch, run_batch
from ..messages import Message, message_of
from ..pipeline import Model
from ..registry import COMPANIONS
from .console import note
from .inputs import stated
from .wording import with_flags

#: Options that leave an image's result as it is.
_NOT_SETTINGS = ("image", "output", "overwrite", "model", "json", "quiet", "workers", "scheduler")


def segment_many(
    args: Namespace, segment: Callable[[Namespace, Progress], object], progress: Progress
) -> dict[str, Any]:
    """Run ``segment`` on each image, with the options of ``args``."""
    settings = {
        name: value
        for name, value in vars(args).items()
        if name not in (*_NOT_SETTINGS, *COMPANIONS)
    }
    if args.model:
        Model.load(args.model)  # A bad model is one fault, and not one for each image.
        settings["model"] = hashlib.sha256(Path(args.model).expanduser().read_bytes()).hexdigest()

    def work(item: Item, report: Progress) -> None:
        own_args = copy(args)
        vars(own_args).update(item.inputs, output=item.output)
        try:
            segment(own_args, report)
        except ActiveEdgeError as error:
            note(Message(f"{item.name} failed: ", message_of(error)))
            raise

    items = plan_batch(args.image, args.output, stated(args, COMPANIONS), args.axes)
    described, read = repr(sorted(settings.items())), [*args.image, args.model]
    summary = run_batch(items, work, described, read, progress, args.overwrite)
    failed = [
        {"image": image, "error": with_flags(error, args.command)}
        for image, error in summary.failed.items()
    ]
    if args.json:
        return {"written": summary.written, "skipped": summary.skipped, "failed": failed}
    return {"failed": failed, "summary": str(summary)} if failed else {"summary": str(summary)}
