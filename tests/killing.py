"""Killing a process at a random moment of its work."""

import time
from contextlib import suppress


def last_report(context, work, arguments, reports, delay):
    """Kill ``work(*arguments, pipe)`` after so many reports and ``delay(report)`` seconds more."""
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=work, args=(*arguments, theirs))
    process.start()
    theirs.close()
    try:
        for _ in range(reports):
            last = ours.recv()
        time.sleep(delay(last))
    finally:
        process.kill()
        process.join()
    with ours, suppress(EOFError, OSError):
        while True:
            last = ours.recv()
    return last
