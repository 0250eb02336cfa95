"""Runs tasks on worker processes of this machine, or on a Dask cluster.

Results are handed back in the order of the tasks, so that round-off is the same on every run. Only a few tasks are
pending at any time, so memory does not grow with the job.
"""

import collections
import contextlib
import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any

from effcorr import __version__
from effcorr.errors import ConfigError, DataError, EffcorrError, import_extra, listing, reason
from effcorr.jobs.job import Reader
from effcorr.jobs.tasks import Task, do_task
from effcorr.sums.state import State

_POLL_SECONDS = 0.1
_MAX_ATTEMPTS = 4
_RECOUNT_SECONDS = 5


class Executor(ABC):
    """Runs tasks outside this process."""

    #: the number of workers to plan for
    workers: int

    @abstractmethod
    def most_pending(self) -> int:
        """Return how many tasks may be submitted and not yet handed back."""

    @abstractmethod
    def submit(self, task: Task) -> Any:
        """Queue a task, and return a future for its state."""

    @abstractmethod
    def result(self, future: Any, task: Task) -> State | None:
        """Wait briefly, and return the task's state, or None if it is not finished."""

    @abstractmethod
    def close(self) -> None:
        """Stop the workers, or disconnect from them."""

    def run_in_order(self, tasks: Iterable[Task], poll: Callable[[], None]) -> Iterator[tuple[Task, State]]:
        """Yield each task with its state. `poll` is called while waiting, and may raise to stop the run."""
        waiting = iter(tasks)
        pending: collections.deque[tuple[Any, Task]] = collections.deque()
        while True:
            room = max(0, self.most_pending() - len(pending))
            for task in itertools.islice(waiting, room):
                pending.append((self.submit(task), task))
            if not pending:
                return
            future, task = pending[0]
            state = self.result(future, task)
            if state is not None:
                pending.popleft()
                yield task, state
            poll()


def _dead_workers_error(task: Task) -> DataError:
    """Return the error for a task that no worker survives."""
    files = listing((piece.file for piece in task.pieces), 3)
    return DataError(f"workers died again and again while reading {files}. Are they running out of memory?")


@dataclass
class _Future:
    task: Task
    attempts: int = 0
    outcome: State | Exception | None = None


@dataclass
class _Worker:
    process: Any
    pipe: Connection
    future: _Future | None = None

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.process.close()
        self.pipe.close()


class LocalWorkers(Executor):
    """Worker processes on this machine, each with a separate pipe.

    The standard pools share queues and locks between workers, and can hang for ever when one is killed at the wrong
    moment, which is routine on a batch system.
    """

    def __init__(self, reader: Reader, workers: int) -> None:
        self.workers = workers
        self._reader = reader
        self._running: list[_Worker] = []
        self._queue: collections.deque[_Future] = collections.deque()

    def most_pending(self) -> int:
        return 3 * self.workers

    def submit(self, task: Task) -> _Future:
        future = _Future(task)
        self._queue.append(future)
        self._dispatch()
        return future

    def result(self, future: _Future, task: Task) -> State | None:
        busy = [worker for worker in self._running if worker.future]
        ready = wait([worker.pipe for worker in busy], _POLL_SECONDS if future.outcome is None else 0)
        for worker in busy:
            if worker.pipe in ready:
                self._collect(worker)
        self._dispatch()
        if isinstance(future.outcome, Exception):
            raise future.outcome
        return future.outcome

    def close(self) -> None:
        while self._running:
            self._running.pop().stop()

    def _dispatch(self) -> None:
        """Send the queued tasks to idle workers, and start new workers up to the limit."""
        while self._queue:
            worker = next((worker for worker in self._running if worker.future is None), None)
            if worker is None and len(self._running) == self.workers:
                return
            worker = worker or self._start()
            worker.future = self._queue.popleft()
            worker.future.attempts += 1
            with contextlib.suppress(OSError):  # a dead worker is noticed when its answer is due
                worker.pipe.send(worker.future.task)

    def _start(self) -> _Worker:
        # Forking saves each worker a second of imports, but is unsafe beside threads. Python does not count XRootD's,
        # which stay once anything has been read by root://.
        can_fork = sys.platform == "linux" and threading.active_count() == 1 and "XRootD.client" not in sys.modules
        context: Any = multiprocessing.get_context("fork" if can_fork else "spawn")
        parent_end, worker_end = context.Pipe()
        process = context.Process(target=_serve, args=(self._reader, worker_end, os.getpid()), daemon=True)
        process.start()
        worker_end.close()
        self._running.append(_Worker(process, parent_end))
        return self._running[-1]

    def _collect(self, worker: _Worker) -> None:
        """Receive a worker's answer. If the worker has died, queue its task again."""
        future = worker.future
        worker.future = None
        assert future is not None
        try:
            future.outcome = worker.pipe.recv()
        except (EOFError, OSError):
            self._running.remove(worker)
            worker.stop()
            if future.attempts < _MAX_ATTEMPTS:
                self._queue.appendleft(future)
            else:
                future.outcome = _dead_workers_error(future.task)


def _serve(reader: Reader, pipe: Connection, parent: int) -> None:
    """Do the tasks that arrive through the pipe, and send back a state or an exception for each. This is a worker."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, args=[parent], daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            task = pipe.recv()
            outcome: State | Exception
            try:
                outcome = do_task(reader, task)
            except Exception as error:
                error.add_note(traceback.format_exc())  # pickling drops the traceback
                outcome = error
            pipe.send(outcome)
            del outcome  # or its sums would be held during the next task


def _exit_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _unpack_reader(version: str, pickled: bytes) -> Reader:
    if version != __version__:
        raise ConfigError(f"a Dask worker has effcorr {__version__}, and this is {version}. Install the same on all.")
    return pickle.loads(pickled)


class DaskWorkers(Executor):
    """The workers of a dask.distributed cluster. Dask itself runs a task again if its worker dies."""

    workers = 32  # fixed, so that the result does not depend on the size of the cluster

    def __init__(self, reader: Reader, address: str) -> None:
        self._distributed = import_extra("distributed", "dask")
        self._address = address
        try:
            self._client = self._distributed.Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConfigError(f"cannot reach a Dask scheduler at {address}: {reason(error)}.") from error
        # The analysis travels with its maps, as a task: scattered data would be lost with the workers that held it.
        self._reader = self._client.submit(_unpack_reader, __version__, pickle.dumps(reader), pure=False)
        self._threads = 0
        self._counted_at = 0.0

    def most_pending(self) -> int:
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:  # a batch cluster grows while it runs
            with self._as_data_errors():
                self._threads = sum(self._client.nthreads().values())
                self._counted_at = time.monotonic()
        return max(8, 3 * self._threads)

    def submit(self, task: Task) -> Any:
        with self._as_data_errors():
            return self._client.submit(do_task, self._reader, task, pure=False)

    def result(self, future: Any, task: Task) -> State | None:
        with self._as_data_errors():
            try:
                future.exception(timeout=_POLL_SECONDS)  # waits without fetching, which may take longer
            except TimeoutError:
                return None
            try:
                return future.result()
            except self._distributed.KilledWorker:
                raise _dead_workers_error(task) from None

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._client.close(timeout=5)

    @contextlib.contextmanager
    def _as_data_errors(self) -> Iterator[None]:
        try:
            yield
        except EffcorrError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {reason(error)}"
            raise DataError(f"the Dask cluster at {self._address} failed: {cause}") from error
