"""Runs tasks on local worker processes or on Dask.

Results are handed back in the order of the tasks, so that round-off is the same on every run. Only a few tasks are
out at any time, so memory does not grow with the job.
"""

import collections
import concurrent.futures
import contextlib
import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Protocol

from effcorr import __version__
from effcorr.errors import ConfigError, DataError, EffcorrError, import_extra, listing, reason
from effcorr.jobs.job import Reader
from effcorr.jobs.tasks import Task, do_task
from effcorr.sums.state import State

_POLL_SECONDS = 0.1
_MAX_RESTARTS = 3


class Executor(Protocol):
    #: the number of workers to plan for
    workers: int

    def window(self) -> int: ...
    def submit(self, task: Task) -> Any: ...
    def result(self, future: Any, task: Task) -> State | None:
        """Wait briefly. None if the task is not finished."""

    def close(self) -> None: ...


class _WorkersLostError(Exception):
    """Every unfinished task has to be submitted again."""


def in_order(executor: Executor, tasks: Iterable[Task], poll: Callable[[], None]) -> Iterator[tuple[Task, State]]:
    """`poll` is called while waiting, and may raise to stop."""
    waiting = iter(tasks)
    out: collections.deque[tuple[Task, Any]] = collections.deque()
    restarts = 0
    while True:
        for task in itertools.islice(waiting, max(0, executor.window() - len(out))):
            out.append((task, executor.submit(task)))
        if not out:
            return
        task, future = out[0]
        try:
            state = executor.result(future, task)
        except _WorkersLostError:
            poll()  # a batch system signals the workers too
            if (restarts := restarts + 1) > _MAX_RESTARTS:
                raise _killed(task) from None
            out = collections.deque((task, executor.submit(task)) for task, _ in out)
            continue
        if state is not None:
            out.popleft()
            restarts = 0
            yield task, state
        poll()


def _killed(task: Task) -> DataError:
    files = listing((piece.file for piece in task.pieces), 3)
    return DataError(f"workers died again and again at or near {files}. Are they running out of memory?")


_reader_of_worker: list[Reader] = []


def _start_worker(reader: Reader, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    _reader_of_worker.append(reader)

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _do_in_worker(task: Task) -> State:
    return do_task(_reader_of_worker[0], task)


class LocalWorkers:
    def __init__(self, reader: Reader, workers: int, remote_files: bool) -> None:
        self.workers, self._reader = workers, reader
        # Forking saves each worker a second of imports, but is unsafe beside threads such as XRootD's.
        alone = sys.platform == "linux" and threading.active_count() == 1 and not remote_files
        self._context: Any = multiprocessing.get_context("fork" if alone else "spawn")
        self._others = set(multiprocessing.active_children())
        self._pool = self._new_pool()

    def _new_pool(self) -> concurrent.futures.ProcessPoolExecutor:
        return concurrent.futures.ProcessPoolExecutor(
            self.workers, self._context, _start_worker, (self._reader, os.getpid())
        )

    def window(self) -> int:
        return 3 * self.workers

    def submit(self, task: Task) -> concurrent.futures.Future[State] | None:
        with contextlib.suppress(BrokenProcessPool):
            return self._pool.submit(_do_in_worker, task)
        return None

    def result(self, future: concurrent.futures.Future[State] | None, task: Task) -> State | None:
        with contextlib.suppress(BrokenProcessPool):
            if future is not None:
                return future.result() if concurrent.futures.wait([future], _POLL_SECONDS).done else None
        self.close()
        self._pool = self._new_pool()
        raise _WorkersLostError

    def close(self) -> None:
        # Before Python 3.14 a pool cannot be told to stop its workers. One that is killed while it sends a result
        # would leave the pool waiting for the rest, so the parent's copy of the pipe's writing end is closed too.
        for worker in set(multiprocessing.active_children()) - self._others:
            worker.kill()
        if results := getattr(self._pool, "_result_queue", None):
            results._writer.close()
        self._pool.shutdown(cancel_futures=True)


def _unpack_reader(version: str, pickled: bytes) -> Reader:
    if version != __version__:
        raise ConfigError(f"a Dask worker has effcorr {__version__}, and this is {version}. Install the same on all.")
    return pickle.loads(pickled)


class DaskWorkers:
    """The analysis travels with its maps. Dask itself runs a task again if its worker dies."""

    workers = 32  # fixed, so that the result does not depend on the size of the cluster

    def __init__(self, reader: Reader, address: str) -> None:
        self._distributed = import_extra("distributed", "dask")
        self._address = address
        try:
            self._client = self._distributed.Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConfigError(f"cannot reach a Dask scheduler at {address}: {reason(error)}.") from error
        # A task and not scattered data, which would be lost with the workers that held it.
        self._reader = self._client.submit(_unpack_reader, __version__, pickle.dumps(reader), pure=False)
        self._threads, self._counted_at = 0, 0.0

    def window(self) -> int:
        if time.monotonic() - self._counted_at > 5:  # a batch cluster grows while it runs
            with self._reporting():
                self._threads, self._counted_at = sum(self._client.nthreads().values()), time.monotonic()
        return max(8, 3 * self._threads)

    def submit(self, task: Task) -> Any:
        with self._reporting():
            return self._client.submit(do_task, self._reader, task, pure=False)

    def result(self, future: Any, task: Task) -> State | None:
        with self._reporting():
            try:
                self._distributed.wait(future, timeout=_POLL_SECONDS)
            except TimeoutError:
                return None
            try:
                return future.result()
            except self._distributed.KilledWorker:
                raise _killed(task) from None

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except EffcorrError:
            raise
        except Exception as error:
            raise DataError(
                f"the Dask cluster at {self._address} failed: {type(error).__name__}: {reason(error)}"
            ) from error

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._client.close(timeout=5)
