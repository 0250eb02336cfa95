"""The event loop of a job: hands out tasks, adds up their states, saves checkpoints and answers signals."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from pathlib import Path

from effcorr.errors import BadFileError, ConfigError, DataError, EffcorrError, InterruptedRunError
from effcorr.files.names import is_url
from effcorr.jobs.checkpoint import Checkpoint
from effcorr.jobs.executors import Executor, in_order
from effcorr.jobs.job import Job
from effcorr.jobs.plan import plan_tasks
from effcorr.jobs.shards import file_weights
from effcorr.jobs.tasks import Task, do_task
from effcorr.sums.state import State

#: called with the fraction of the job that is done, and the events that this run has read
Progress = Callable[[float, int], None]


@dataclass(frozen=True)
class Options:
    """Where a job runs, when it stops, and where it saves its progress. The interval is in seconds."""

    workers: int = 1
    scheduler: str | None = None
    max_events: int | None = None
    checkpoint: Path | None = None
    checkpoint_interval: float = 30.0


def ignore_progress(fraction: float, events: int) -> None:
    """The Progress that shows nothing."""


def run_job(job: Job, options: Options, progress: Progress = ignore_progress) -> State:
    """Read the job's events, and give their sums. SIGINT and SIGTERM raise InterruptedRunError."""
    return _Run(job, options, progress).finish()


class _Run:
    def __init__(self, job: Job, options: Options, progress: Progress) -> None:
        if options.scheduler and options.workers > 1:
            raise ConfigError("give -j or --scheduler, not both.")
        self.job = job
        self.options = options
        self.progress = progress
        self.checkpoint = options.checkpoint and Checkpoint(
            options.checkpoint, options.checkpoint_interval, job, options.max_events
        )
        self.total = self.checkpoint.resume() if self.checkpoint else job.analysis.empty_state()
        self.resumed_events = self.total.events_read
        self.events = 0
        self.share = _share_done(job, self.total)
        self.signal_number: int | None = None

    def finish(self) -> State:
        with self._catching_signals():
            try:
                self._add_up()
            except BadFileError:
                self._save(self.total)
                raise
            self.total.coverage.require_distinct_trees()
            skipped = self.total.coverage.skipped
            if skipped and not (self.job.shard or self.total.events_read):
                raise DataError(f"{next(iter(skipped.values()))} No usable file is left.")
            if self.job.shard:
                self.total.coverage.shards[self.job.sample_key()] = [self.job.shard]
            self._save(self.total, finished=True)
        self._stop_if_signalled()
        return self.total

    def _add_up(self) -> None:
        # Under --skip-bad-files, the parts of a file wait here until the whole file has proved sound.
        staged: State | None = None
        with contextlib.closing(self._results()) as results:
            for task, state in results:
                self.share += task.share
                self.events += state.events_read
                if staged:
                    staged.add(state)
                    if staged.coverage.skipped:
                        skipped = staged.coverage.skipped
                        staged = self.job.analysis.empty_state()
                        staged.coverage.skipped = skipped
                    state = staged
                staged = state if task.continues and self.job.reader.skip_bad_files else None
                if not staged:
                    self._commit(state)
                self._look_around()

    def _commit(self, state: State) -> None:
        for path, why in state.coverage.skipped.items():
            if any(file.path == path and file.spans for file in self.total.coverage.files.values()):
                raise DataError(
                    f"{why} Part of it is already in the checkpoint, so it cannot be skipped whole. "
                    "Delete the checkpoint to start again."
                )
        for key, sums in state.sums.items():
            if not len(self.total.sums[key].bins):  # take them over, as a copy would double the memory
                self.total.sums[key], state.sums[key] = sums, self.total.sums[key]
        self.total.add(state)

    def _results(self) -> Generator[tuple[Task, State]]:
        executor = self._executor()
        tasks = plan_tasks(self.job, executor.workers if executor else 1, dict(self.total.coverage.files))
        if executor is None:
            for task in tasks:
                limit = self.options.max_events
                left = None
                if limit is not None:
                    left = limit - self.resumed_events - self.events
                yield task, do_task(self.job.reader, task, self._look_around, left)
        else:
            with contextlib.closing(executor):
                yield from in_order(executor, tasks, self._look_around)

    def _executor(self) -> Executor | None:
        options = self.options
        if options.max_events is not None or (options.workers == 1 and not options.scheduler):
            return None
        from effcorr.jobs.executors.dask import DaskWorkers
        from effcorr.jobs.executors.local import LocalWorkers  # slow to import

        if options.scheduler:
            return DaskWorkers(self.job.reader, options.scheduler)
        remote = any(is_url(location) for file in self.job.files for location in file.locations())
        return LocalWorkers(self.job.reader, options.workers, remote)

    def _look_around(self, running: State | None = None, share: float = 0.0) -> None:
        """Report, save and stop as needed. `running` is the state of a task that is under way in this process."""
        events = self.events + (running.events_read if running else 0)
        by_limit = 0.0
        if self.options.max_events:
            by_limit = (self.resumed_events + events) / self.options.max_events
        self.progress(min(1.0, max(self.share + share, by_limit)), events)
        if self.checkpoint and (self.signal_number or self.checkpoint.is_due):
            snapshot = self.total
            if running and not self.job.reader.skip_bad_files:
                snapshot = self.job.analysis.empty_state()
                snapshot.add(self.total)
                snapshot.add(running)
            self._save(snapshot)
        self._stop_if_signalled()

    def _save(self, state: State, finished: bool = False) -> None:
        if self.checkpoint:
            self.checkpoint.save(state, finished)

    def _stop_if_signalled(self) -> None:
        if self.signal_number:
            saved = "Use --checkpoint to make a run resumable."
            if self.checkpoint:
                saved = f"Progress is saved in {self.checkpoint.path}, and the same command resumes."
            name = signal.Signals(self.signal_number).name
            raise InterruptedRunError(f"stopped by {name}, with no result written. {saved}", self.signal_number)

    @contextlib.contextmanager
    def _catching_signals(self) -> Iterator[None]:
        """A signal is only noted, and acted on between chunks, when the sums are consistent."""

        def note(number: int, _: object) -> None:
            if number == self.signal_number == signal.SIGINT:  # a second Ctrl-C does not wait
                raise KeyboardInterrupt
            self.signal_number = number

        in_main_thread = threading.current_thread() is threading.main_thread()
        before = {n: signal.signal(n, note) for n in (signal.SIGINT, signal.SIGTERM) if in_main_thread}
        try:
            yield
        except EffcorrError:
            if not self.checkpoint:  # a caller that goes on after bad data must still hear of the signal
                self._stop_if_signalled()
            raise
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)


def _share_done(job: Job, state: State) -> float:
    weights = dict(zip(map(str, job.files), file_weights(job.files), strict=True))
    done = sum(
        weights[file.path] * file.covered / file.entries for file in state.coverage.files.values() if file.entries
    )
    return done / float(sum(weights[str(p.file)] * (p.high - p.low) for p in job.portions))
