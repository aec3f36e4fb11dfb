"""Stopping a process at a random moment of its work."""

import os
import time
from contextlib import suppress


def last_report(context, work, arguments, reports, delay, signal=None):
    """Kill ``work(*arguments, pipe)`` after so many reports and ``delay(report)`` seconds more.

    With a ``signal``, it is sent that instead, and must then end without an error.
    """
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=work, args=(*arguments, theirs))
    process.start()
    theirs.close()
    try:
        for _ in range(reports):
            last = ours.recv()
        time.sleep(delay(last))
        while signal and process.is_alive():  # Python ignores a signal that arrives in a __del__.
            os.kill(process.pid, signal)
            process.join(timeout=30)
        assert not (signal and process.exitcode), f"it ended with {process.exitcode} during {last}"
    finally:
        process.kill()
        process.join()
    with ours, suppress(EOFError, OSError):
        while True:
            last = ours.recv()
    return last
