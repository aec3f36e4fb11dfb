"""The ``gui`` command: all that can be checked is checked before napari starts."""

import difflib
import os
import subprocess
import sys
from argparse import Namespace
from importlib.util import find_spec

from ..errors import ActiveEdgeError, InputError
from ..registry import COMPANIONS
from .parser import COMMANDS

_BINDINGS = ("PyQt5", "PyQt6", "PySide6")
_TRIAL = "from qtpy.QtGui import QGuiApplication; QGuiApplication([])"


class NoDisplay(ActiveEdgeError):
    """There is no screen to open a window on."""


def _check_display() -> None:
    """Qt aborts the process when it cannot open a screen, so let it try in another one first."""
    native = sys.platform in ("win32", "darwin")
    instead = "'activeedge simulate' runs the same loop without one"
    if not (native or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise NoDisplay(f"There is no display to open the window on; {instead}.")
    if not any(map(find_spec, _BINDINGS)):
        raise ActiveEdgeError("The window needs a Qt binding; add one with 'pip install PyQt6'.")
    if native:
        return
    trial = subprocess.run([sys.executable, "-c", _TRIAL], capture_output=True, errors="replace")
    if trial.returncode:
        lines = trial.stderr.strip().splitlines() or ["no reason given"]
        reason = lines[-1 if lines[0].startswith("Traceback") else 0].strip()
        raise NoDisplay(f"Qt cannot open a display ({reason}); {instead}.")


def open_window(args: Namespace) -> None:
    """Open napari with the panel, and return when it is closed."""
    if args.project and args.image is None and not os.path.exists(args.project):
        close = difflib.get_close_matches(args.project, COMMANDS, n=1)
        advice = f"did you mean '{close[0]}'?" if close else "see 'activeedge --help'."
        raise InputError(f"'{args.project}' is neither a command nor a project; {advice}")
    if args.image is None and any(getattr(args, role) for role in COMPANIONS):
        raise InputError("Give the image that the other volumes belong to, with --image.")
    if args.image is not None and args.project and os.path.exists(args.project):
        raise InputError(f"{args.project} exists, so it has its image; leave out --image.")
    if args.image is None and (args.block_shape or args.workers or args.scheduler):
        raise InputError("Give the image to prepare in blocks, with --image.")
    inputs = None
    if args.image is not None:
        from .inputs import open_volumes

        inputs, _ = open_volumes(args)
    _check_display()

    from ..blockwise import Blocks
    from ..gui import launch
    from .inputs import read_options

    launch(
        project=args.project,
        inputs=inputs,
        options=read_options(args),
        blocks=Blocks.if_asked(args.block_shape, args.workers, args.scheduler),
    )
