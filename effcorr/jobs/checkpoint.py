"""Saving a job's progress, and picking it up again."""

import time
from dataclasses import replace
from pathlib import Path

from effcorr.arrays import digest
from effcorr.errors import BadFileError, DataError
from effcorr.events.source import EventSource
from effcorr.files.atomic import check_writable, write_files
from effcorr.jobs.job import Job
from effcorr.sums.state import State
from effcorr.sums.statefile import read_state, state_bytes


class Checkpoint:
    def __init__(self, path: Path, interval: float, job: Job, max_events: int | None) -> None:
        check_writable(path)
        self.path, self._interval, self._job = path, interval, job
        self._saved_at = time.monotonic()
        self._asked = {
            "the list of input files, or the size of one": digest([(str(file), file.size) for file in job.files]),
            "input.tree": digest(job.reader.input.tree),
            "--shard": digest(job.shard),
            "--max-events": digest(max_events),
        }

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at >= self._interval

    def save(self, state: State, finished: bool = False) -> None:
        coverage = replace(state.coverage, stopped_early=state.coverage.stopped_early or not finished)
        write_files({self.path: state_bytes(replace(state, coverage=coverage, job=self._asked))})
        self._saved_at = time.monotonic()

    def resume(self) -> State:
        """The saved progress, or an empty state if there is none."""
        fresh = self._job.analysis.empty_state()
        if not self.path.exists():
            return fresh
        state = read_state(self.path)
        if not state.job:
            raise DataError(f"{self.path} is a finished state and no checkpoint. Choose another path.")
        if difference := state.description.difference(fresh.description):
            raise self._refusal(f"the analysis has changed in {difference}")
        for what, value in self._asked.items():
            if state.job.get(what) != value:
                raise self._refusal(f"an input has changed: {what} differs")
        self._check_files(state)
        coverage = replace(state.coverage, skipped={}, shards={}, stopped_early=False)
        return replace(state, description=fresh.description, coverage=coverage, job={})

    def _check_files(self, state: State) -> None:
        begun, found = {file.path for file in state.coverage.files.values()}, set()
        for file in (portion.file for portion in self._job.portions if str(portion.file) in begun):
            try:
                with EventSource(file, self._job.reader.input) as source:
                    found.add(source.identity)
            except BadFileError as error:
                raise self._refusal(f"an input has changed: {str(error).rstrip('.')}") from error
        for identity, covered in state.coverage.files.items():
            if identity not in found:
                raise self._refusal(f"the input {covered.path} has changed")

    def _refusal(self, why: str) -> DataError:
        return DataError(f"cannot resume from {self.path}: {why}. Delete it to start again.")
