"""Running one task for each block, on Dask or in this process."""

import itertools
import logging
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from importlib.machinery import ModuleSpec
from typing import Any

from .._work import Progress, limit_threads, thread_count
from ..errors import ActiveEdgeError, InputError

#: A function with all its arguments. The task leaves its result on disk, and may run twice.
Task = partial[None]

_LOOPBACK = "127.0.0.1"
_POLL_SECONDS = 0.05
_CONNECT_SECONDS = 10
_ALSO_SET = ("PYTHONHASHSEED", "__DASK_PARENT_PID")
_RESUME = "run it again to resume from the finished blocks"


class Cluster:
    """The workers of one run. They are started, or connected to, when the first task comes.

    Parameters
    ----------
    workers
        Local worker processes. With 0 and no scheduler, tasks run in this process.
    scheduler
        The address of a running Dask scheduler, to use in their place.
    """

    def __init__(self, workers: int, scheduler: str | None = None) -> None:
        self._workers = workers
        self._scheduler = scheduler
        self._client: Any = None
        self._stack = ExitStack()

    def close(self) -> None:
        """Stop the local workers, or leave the scheduler, which keeps running."""
        self._client = None
        self._stack.close()

    def connect(self) -> None:
        """Start the local workers, or connect to the scheduler, unless already connected."""
        if self._client is None and self._scheduler is not None:
            self._client = _connect(self._scheduler)
            self._stack.callback(self._client.close, timeout=_CONNECT_SECONDS)
        elif self._client is None and self._workers:
            self._client = self._stack.enter_context(_start_local(self._workers))

    def run(self, tasks: Iterable[Task], report: Callable[[int], None]) -> None:
        """Run ``tasks``, calling ``report`` often with the number finished, which may cancel."""
        report(0)
        self.connect()
        if self._client is not None:
            self._run_on_dask(iter(tasks), report)
            return
        for finished, task in enumerate(tasks, start=1):
            task()
            report(finished)

    def wait_for_workers(self, progress: Progress) -> None:
        """Return once a scheduler has a worker: batch systems can take long to start them."""
        if self._scheduler is not None:
            self.connect()
            while not self._slots():
                progress("Waiting for the scheduler to have workers", 0, 1)
                time.sleep(4 * _POLL_SECONDS)

    def _slots(self) -> int:
        try:
            return sum(self._client.nthreads().values())
        except (OSError, RuntimeError, AttributeError) as error:
            raise ActiveEdgeError(f"The Dask scheduler was lost; {_RESUME}.") from error

    def _run_on_dask(self, tasks: Iterator[Task], report: Callable[[int], None]) -> None:
        # A task may carry voxels, so only a few more are submitted than can run.
        threads = 1 if self._scheduler else max(1, thread_count() // self._workers)
        pending: set[Any] = set()
        finished, room, counted = 0, 0, -float("inf")
        try:
            while True:
                if time.monotonic() - counted > 2:
                    room, counted = 2 * max(1, self._slots()), time.monotonic()
                for task in itertools.islice(tasks, max(0, room - len(pending))):
                    pending.add(self._submit(threads, task))
                if not pending:
                    return
                time.sleep(_POLL_SECONDS)
                for future in [future for future in pending if future.done()]:
                    _raise_failure(future)
                    pending.remove(future)
                    finished += 1
                report(finished)
        finally:
            for future in pending:
                future.release()

    def _submit(self, threads: int, task: Task) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(_Call(threads, task), pure=False)


class _Call:
    """A task in a form that Dask does not look inside."""

    def __init__(self, threads: int, task: Task) -> None:
        self.threads, self.task = threads, task
        self.__name__ = f"activeedge-{task.func.__name__}"

    def __call__(self) -> None:
        with limit_threads(self.threads):
            self.task()


def _raise_failure(future: Any) -> None:
    from distributed import KilledWorker

    try:
        future.result()
    except (KilledWorker, MemoryError) as error:
        raise ActiveEdgeError(
            "A block failed on several workers in turn, most likely for lack of memory; "
            f"use fewer workers and {_RESUME}, or start again with a smaller block shape."
        ) from error
    except CancelledError as error:
        raise ActiveEdgeError(f"The Dask scheduler dropped a block; {_RESUME}.") from error


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}; start one, check the address "
            "(tcp://HOST:PORT), or leave it out to work on this machine."
        ) from error


@contextmanager
def _start_local(workers: int) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    settings = {
        # Dask's HTTP server cannot be turned off, so it gets nothing to serve.
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "1s",
        # Dask's default returns every freed array to the system, and faults it in again.
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    }
    with _keep_environment(), _without_main_script():
        with dask.config.set(settings):
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                security=True,  # temporary credentials, so that no other user can send it work
                dashboard_address=f"{_LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                preload=[__name__],
                env={"ACTIVEEDGE_THREADS": str(max(1, thread_count() // workers))},
                memory_limit=0,  # pausing a worker would free no memory
                silence_logs=logging.CRITICAL,
            )
        with closing(cluster), closing(Client(cluster, set_as_default=False)) as client:
            yield client


def dask_setup(worker: Any) -> None:
    """Dask calls this in each local worker. Only the parent process handles Ctrl+C."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _without_main_script() -> Iterator[None]:
    """Keep workers, including restarted ones, from running the user's script again.

    A spawned process imports its parent's main module, unless the module's spec has the name
    "__main__". The tasks need nothing from that module.
    """
    main = sys.modules["__main__"]
    before = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before


@contextmanager
def _keep_environment() -> Iterator[None]:
    """Undo what Dask sets for its workers in the environment of the process that starts them."""
    import dask

    names = [*dask.config.get("distributed.nanny.pre-spawn-environ"), *_ALSO_SET]
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
