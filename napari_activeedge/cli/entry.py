"""From the command line to an exit status, with every failure told in a line."""

import codecs
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from ..errors import ActiveEdgeError
from ..messages import message_of
from .parser import COMMANDS, build_parser
from .window import NoDisplay, open_window
from .wording import with_flags

FAILED, NO_DISPLAY, INTERRUPTED = 1, 3, 130

#: Our own signs, for an output whose encoding lacks them.
_SPELT_OUT = {"Å": "angstrom", "µ": "u", "×": "x", "…": "...", "²": "^2", "³": "^3"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    _print_in_any_encoding()
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or words[0] not in (*COMMANDS, "-h", "--help", "--version"):
        words.insert(0, "gui")
    try:
        args = build_parser().parse_args(words)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        if args.command == "gui":
            open_window(args)
        else:
            from .commands import run

            with _orderly_termination():
                run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("activeedge: interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # as in `activeedge ... | head`; Python would complain again at exit
        with suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        if os.environ.get("ACTIVEEDGE_DEBUG"):
            raise
        lines = with_flags(_explain(error), args.command).splitlines()
        print("activeedge: error:", *lines, file=sys.stderr)
        return NO_DISPLAY if isinstance(error, NoDisplay) else FAILED
    return 0


def _print_in_any_encoding() -> None:
    """Windows gives redirected output its local code page, which may lack some signs."""
    codecs.register_error("activeedge", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
            stream.reconfigure(errors="activeedge")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    return _SPELT_OUT.get(sign, ascii(sign)[1:-1]), error.start + 1


@contextmanager
def _orderly_termination() -> Iterator[None]:
    """Take a batch system's SIGTERM as Ctrl+C, so that workers stop and partial files go."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _explain(error: Exception) -> str:
    if isinstance(error, ActiveEdgeError):
        return message_of(error)
    if isinstance(error, MemoryError):
        return "Memory ran out; take a part with --roi, or segment with --block-shape."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}{f': {error.filename}' if error.filename else ''}."
    return (
        f"A fault in activeedge itself stopped it ({type(error).__name__}: {error}); "
        "set ACTIVEEDGE_DEBUG=1 to see where."
    )
