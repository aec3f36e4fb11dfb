"""Ctrl+C at a chosen line of the product's code."""

import sys
from pathlib import Path

import napari_activeedge

PACKAGE = str(Path(napari_activeedge.__file__).parent)


def run_until(line, action, within=PACKAGE):
    """Run ``action``, interrupted at so many lines from now. Return the lines that it got through.

    That is None if it was interrupted. Only the lines of files ``within`` a folder count.
    """
    lines = 0

    def trace(frame, event, _):
        nonlocal lines
        if not frame.f_code.co_filename.startswith(within):
            return None
        if event == "line":
            if lines == line:
                raise KeyboardInterrupt
            lines += 1
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        action()
    except KeyboardInterrupt:
        return None
    finally:
        sys.settrace(before)
    return lines
