"""Running long steps off the main thread."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any

from qtpy.QtCore import QObject, Signal

from .._work import Progress, limit_threads, onlooker, thread_count
from ..errors import Cancelled

#: Seconds between two reports of progress; more would only keep the main thread busy.
REPORT_INTERVAL = 0.1
#: Drawing gives up Python's lock at every OpenGL call, and by default waits 5 ms to get it back.
SWITCH_INTERVAL = 0.0003
_NO_REPORT = ("Working", 0, 1)


_interval_lock = threading.Lock()
_usual_intervals: list[float] = []


@contextmanager
def _quick_switching() -> Iterator[None]:
    """Shorten the interpreter's switch interval for as long as any job runs."""
    with _interval_lock:
        _usual_intervals.append(sys.getswitchinterval())
        sys.setswitchinterval(SWITCH_INTERVAL)
    try:
        yield
    finally:
        with _interval_lock:
            sys.setswitchinterval(_usual_intervals.pop())


def in_background(work: Callable[[Progress], Any]) -> Callable[[Progress], Any]:
    """Make a job for a `Lane` yield the processor to the window."""

    def yielding(progress: Progress) -> Any:
        if sys.platform == "linux":  # elsewhere this would lower the whole process
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 10)
        with limit_threads(thread_count() - 1):
            return work(progress)

    return yielding


@dataclass
class _Request:
    work: Callable[[Progress], Any]
    done: Callable[[Any], object]
    discard: Callable[[Any], object] | None
    cancelled: threading.Event = field(default_factory=threading.Event)
    result: Any = None
    error: Exception | None = None


class Lane(QObject):
    """Runs one job at a time in a thread and hands its result to the main thread.

    Only the newest request waits its turn, so results arrive in order and never pile up.
    A lane keeps its thread: glibc gives threads their own heaps, and a large job that took a new
    thread each time would leave gigabytes of freed memory spread over all of them.
    """

    progressed = Signal()
    #: As for `onlooker`.
    found = Signal(str, object)
    busy_changed = Signal(bool)
    failed = Signal(object)
    _ended = Signal()

    def __init__(self) -> None:
        super().__init__()
        #: The latest report: the step, and its parts finished and in all.
        self.report = _NO_REPORT
        self._running: _Request | None = None
        self._waiting: _Request | None = None
        self._requests: SimpleQueue[_Request | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        self._ended.connect(self._deliver)

    @property
    def busy(self) -> bool:
        return self._running is not None

    def submit(
        self,
        work: Callable[[Progress], Any],
        done: Callable[[Any], object],
        discard: Callable[[Any], object] | None = None,
    ) -> None:
        """Run ``work(progress)``, then ``done(result)``, or ``discard(result)`` if cancelled."""
        self._waiting = _Request(work, done, discard)
        if self._running is None:
            self.report = _NO_REPORT
            self._start_next()
            self.busy_changed.emit(True)

    def cancel(self) -> None:
        """Stop the running job at its next report, and forget the waiting one."""
        self._waiting = None
        if self._running is not None:
            self._running.cancelled.set()

    def close(self) -> None:
        """Cancel, and wait until the thread has ended."""
        self.cancel()
        self._requests.put(None)
        self._thread.join()
        job, self._running = self._running, None
        if job is not None and job.error is None and job.discard is not None:
            job.discard(job.result)

    def _start_next(self) -> None:
        self._running, self._waiting = self._waiting, None
        if self._running is not None:
            self._requests.put(self._running)

    def _serve(self) -> None:
        while job := self._requests.get():
            self._run(job)
            del job  # which would keep its volumes alive while the lane waits

    def _run(self, job: _Request) -> None:
        reported = ("", 0.0)

        def progress(step: str, done: int, total: int) -> None:
            nonlocal reported
            if job.cancelled.is_set():
                raise Cancelled("Cancelled.")
            if step != reported[0] or time.monotonic() - reported[1] > REPORT_INTERVAL:
                reported = (step, time.monotonic())
                self.report = step, done, total
                self.progressed.emit()

        onlooker.set(self.found.emit)
        try:
            with _quick_switching():
                job.result = job.work(progress)
        except Exception as error:  # reported on the main thread
            job.error = error
        self._ended.emit()

    def _deliver(self) -> None:
        job = self._running
        if job is None:
            return
        self._start_next()
        try:
            if job.error is None and not job.cancelled.is_set():
                job.done(job.result)
            elif job.error is None and job.discard is not None:
                job.discard(job.result)
        except Exception as error:
            job.error = error
        self.busy_changed.emit(self.busy)
        if job.error is not None and not isinstance(job.error, Cancelled):
            self.failed.emit(job.error)
