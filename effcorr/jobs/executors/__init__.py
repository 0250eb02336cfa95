"""Runs tasks on local worker processes or on Dask.

Results are handed back in the order of the tasks, so that round-off is the same on every run. Only a few tasks are
out at any time, so memory does not grow with the job.
"""

import collections
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

from effcorr.errors import DataError, listing
from effcorr.jobs.tasks import Task
from effcorr.sums.state import State

POLL_SECONDS = 0.1


class Executor(Protocol):
    """Runs tasks outside this process."""

    #: the number of workers to plan for
    workers: int

    def window(self) -> int:
        """How many tasks should be out at a time."""

    def submit(self, task: Task) -> Any:
        """Queue a task, and give the ticket for its result."""

    def result(self, ticket: Any, task: Task) -> State | None:
        """Wait briefly. None if the task is not finished."""

    def close(self) -> None:
        """Let go of the workers."""


def in_order(executor: Executor, tasks: Iterable[Task], poll: Callable[[], None]) -> Iterator[tuple[Task, State]]:
    """`poll` is called while waiting, and may raise to stop."""
    waiting = iter(tasks)
    out: collections.deque[tuple[Any, Task]] = collections.deque()
    while True:
        for task in itertools.islice(waiting, max(0, executor.window() - len(out))):
            out.append((executor.submit(task), task))
        if not out:
            return
        state = executor.result(*out[0])
        if state is not None:
            yield out.popleft()[1], state
        poll()


def kills_workers(task: Task) -> DataError:
    """The error for a task that no worker survives."""
    files = listing((piece.file for piece in task.pieces), 3)
    return DataError(f"workers died again and again while reading {files}. Are they running out of memory?")
