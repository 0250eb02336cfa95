"""A run from start to finish, for the command and for the Python API alike.

It checks the outputs, hands out the tasks, adds up their states, saves checkpoints, answers signals and writes.
"""

from __future__ import annotations

import contextlib
import itertools
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from effcorr.config import Config
from effcorr.errors import BadFileError, ConfigError, DataError, EffcorrError, InterruptedRunError
from effcorr.files.output.guard import RootOutput, guard_outputs
from effcorr.jobs.checkpoint import Checkpoint
from effcorr.jobs.executors import DaskWorkers, Executor, LocalWorkers
from effcorr.jobs.job import Job, prepare_job
from effcorr.jobs.per_event import check_per_event, write_per_event
from effcorr.jobs.plan import Planner
from effcorr.jobs.shards import file_weights
from effcorr.jobs.tasks import Task, do_task
from effcorr.report.outputs import Outcome, Outputs, root_results, write_outputs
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


def _ignore_progress(fraction: float, events: int) -> None:
    """Show nothing."""


def run_and_write(
    config: Config,
    files: Sequence[str] | None,
    outputs: Outputs,
    options: Options,
    *,
    protected: Iterable[Path],
    shard: tuple[int, int] | None = None,
    chunk_size: int | None = None,
    skip_bad_files: bool = False,
    per_event: Path | None = None,
    progress_display: contextlib.AbstractContextManager[Progress] | None = None,
    announce: Callable[[Outcome], None] | None = None,
) -> Outcome:
    """Check the job and its outputs, read the events, and write.

    No output may replace a file that the job reads, or one of `protected`. `progress_display` is entered while events
    are read. `announce` is called once the outputs are written, ahead of the second pass that `per_event` takes.
    """
    job = prepare_job(config, files, shard=shard, chunk_size=chunk_size, skip_bad_files=skip_bad_files)
    root_outputs = root_results(outputs.paths)
    if per_event:
        root_outputs[per_event] = RootOutput.PER_EVENT
    guard_outputs(
        [*outputs.paths, options.checkpoint, per_event],
        itertools.chain(job.named_files(), protected),
        force=outputs.force,
        root_outputs=root_outputs,
    )
    if per_event:
        check_per_event(job)
    with progress_display or contextlib.nullcontext(_ignore_progress) as progress:
        outcome = Outcome(run_job(job, options, progress))
    write_outputs(outputs, outcome)
    if announce:
        announce(outcome)
    if per_event:
        write_per_event(job, outcome.state.coverage, per_event)
    return outcome


def run_job(job: Job, options: Options, progress: Progress = _ignore_progress) -> State:
    """Read the job's events, and return their sums. SIGINT and SIGTERM raise InterruptedRunError."""
    return _Run(job, options, progress).finish()


class _Run:
    """The state of a job while it runs."""

    def __init__(self, job: Job, options: Options, progress: Progress) -> None:
        if options.scheduler and options.workers > 1:
            raise ConfigError("give -j or --scheduler, not both.")
        self.job = job
        self.options = options
        self.progress = progress
        self.checkpoint = None
        if options.checkpoint:
            self.checkpoint = Checkpoint(options.checkpoint, options.checkpoint_interval, job, options.max_events)
        self.total = self.checkpoint.resume() if self.checkpoint else job.analysis.empty_state()
        self.resumed_events = self.total.events_read
        #: the events of the tasks that this run has finished
        self.events = 0
        #: the fraction of the job that is done
        self.share = _share_done(job, self.total)
        self.signal_number: int | None = None

    def finish(self) -> State:
        """Do all that is left of the job, and return the total state."""
        with self._catching_signals():
            try:
                self._add_all_tasks()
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

    def _add_all_tasks(self) -> None:
        # Under --skip-bad-files, the parts of a file wait here until the whole file has been read without a fault.
        unfinished_file: State | None = None
        with contextlib.closing(self._results()) as results:
            for task, state in results:
                self.share += task.share
                self.events += state.events_read
                if unfinished_file:
                    unfinished_file.add(state)
                    if unfinished_file.coverage.skipped:  # drop the parts that were read, and keep only the reason
                        skipped = unfinished_file.coverage.skipped
                        unfinished_file = self.job.analysis.empty_state()
                        unfinished_file.coverage.skipped = skipped
                    state = unfinished_file
                unfinished_file = state if task.continues and self.job.reader.skip_bad_files else None
                if not unfinished_file:
                    self._add_to_total(state)
                self._report_and_save()

    def _add_to_total(self, state: State) -> None:
        for path, why in state.coverage.skipped.items():
            if any(file.path == path and file.spans for file in self.total.coverage.files.values()):
                raise DataError(
                    f"{why} Part of it is already in the checkpoint, so it cannot be skipped whole. "
                    "Delete the checkpoint to start again."
                )
        self.total.absorb(state)

    def _results(self) -> Generator[tuple[Task, State]]:
        """Yield each task with its state, in the order of the plan."""
        executor = self._executor()
        tasks = Planner(self.job, executor.workers if executor else 1, dict(self.total.coverage.files)).tasks()
        if executor:
            with contextlib.closing(executor):
                yield from executor.run_in_order(tasks, self._report_and_save)
            return
        limit = self.options.max_events
        for task in tasks:
            events_left = None if limit is None else limit - self.resumed_events - self.events
            yield task, do_task(self.job.reader, task, self._report_and_save, events_left)

    def _executor(self) -> Executor | None:
        """Return the workers, or None if the tasks are to run in this process."""
        options = self.options
        if options.max_events is not None or (options.workers == 1 and not options.scheduler):
            return None
        if options.scheduler:
            return DaskWorkers(self.job.reader, options.scheduler)
        return LocalWorkers(self.job.reader, options.workers)

    def _report_and_save(self, running: State | None = None, share: float = 0.0) -> None:
        """Show the progress, save a checkpoint if one is due, and stop if a signal has come.

        `running` is the state of a task that is under way in this process, and `share` the fraction of the job in it.
        """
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
        """Only note a signal when it comes. The run acts on it between chunks, when the sums are consistent."""

        def note(number: int, _: object) -> None:
            if number == self.signal_number == signal.SIGINT:  # a second Ctrl-C does not wait
                raise KeyboardInterrupt
            self.signal_number = number

        in_main_thread = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
        earlier_handlers = {number: signal.signal(number, note) for number in numbers}
        try:
            yield
        except EffcorrError:
            if not self.checkpoint:  # a caller that goes on after bad data must still hear of the signal
                self._stop_if_signalled()
            raise
        finally:
            for number, handler in earlier_handlers.items():
                signal.signal(number, handler)


def _share_done(job: Job, state: State) -> float:
    """Return the fraction of the job that a resumed state already holds."""
    weights = dict(zip(map(str, job.files), file_weights(job.files), strict=True))
    begun = [file for file in state.coverage.files.values() if file.entries]
    done = sum(weights[file.path] * file.covered / file.entries for file in begun)
    whole = sum(weights[str(portion.file)] * (portion.high - portion.low) for portion in job.portions)
    return done / float(whole)
