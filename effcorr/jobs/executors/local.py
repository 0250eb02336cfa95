"""Worker processes on this machine.

Each has a pipe of its own. The standard pools share queues and locks between workers, and can hang for ever when one
is killed at the wrong moment, which is routine on a batch system.
"""

import collections
import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any

from effcorr.jobs.executors import POLL_SECONDS, kills_workers
from effcorr.jobs.job import Reader
from effcorr.jobs.tasks import Task, do_task
from effcorr.sums.state import State

_MAX_ATTEMPTS = 4


@dataclass
class _Ticket:
    task: Task
    attempts: int = 0
    outcome: State | Exception | None = None


@dataclass
class _Worker:
    process: Any
    pipe: Connection
    ticket: _Ticket | None = None

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.process.close()
        self.pipe.close()


class LocalWorkers:
    """An Executor of processes on this machine."""

    def __init__(self, reader: Reader, workers: int, remote_files: bool) -> None:
        self.workers = workers
        self._reader = reader
        # Forking saves each worker a second of imports, but is unsafe beside threads such as XRootD's.
        alone = sys.platform == "linux" and threading.active_count() == 1 and not remote_files
        self._context: Any = multiprocessing.get_context("fork" if alone else "spawn")
        self._running: list[_Worker] = []
        self._queue: collections.deque[_Ticket] = collections.deque()

    def window(self) -> int:
        return 3 * self.workers

    def submit(self, task: Task) -> _Ticket:
        ticket = _Ticket(task)
        self._queue.append(ticket)
        self._dispatch()
        return ticket

    def result(self, ticket: _Ticket, task: Task) -> State | None:
        busy = [worker for worker in self._running if worker.ticket]
        ready = wait([worker.pipe for worker in busy], POLL_SECONDS if ticket.outcome is None else 0)
        for worker in (worker for worker in busy if worker.pipe in ready):
            self._collect(worker)
        self._dispatch()
        if isinstance(ticket.outcome, Exception):
            raise ticket.outcome
        return ticket.outcome

    def close(self) -> None:
        while self._running:
            self._running.pop().stop()

    def _dispatch(self) -> None:
        while self._queue:
            worker = next((worker for worker in self._running if worker.ticket is None), None)
            if worker is None and len(self._running) == self.workers:
                return
            worker = worker or self._start()
            worker.ticket = self._queue.popleft()
            worker.ticket.attempts += 1
            with contextlib.suppress(OSError):  # a dead worker is noticed when its answer is due
                worker.pipe.send(worker.ticket.task)

    def _start(self) -> _Worker:
        ours, theirs = self._context.Pipe()
        process = self._context.Process(target=_serve, args=(self._reader, theirs, os.getpid()), daemon=True)
        process.start()
        theirs.close()
        self._running.append(_Worker(process, ours))
        return self._running[-1]

    def _collect(self, worker: _Worker) -> None:
        ticket = worker.ticket
        worker.ticket = None
        assert ticket is not None
        try:
            ticket.outcome = worker.pipe.recv()
        except (EOFError, OSError):
            self._running.remove(worker)
            worker.stop()
            if ticket.attempts < _MAX_ATTEMPTS:
                self._queue.appendleft(ticket)
            else:
                ticket.outcome = kills_workers(ticket.task)


def _serve(reader: Reader, pipe: Connection, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with, args=[parent], daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            pipe.send(_outcome(reader, pipe.recv()))


def _outcome(reader: Reader, task: Task) -> State | Exception:
    try:
        return do_task(reader, task)
    except Exception as error:
        error.add_note(traceback.format_exc())  # pickling drops the traceback
        return error


def _exit_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
