"""Saving a job's progress, and picking it up again."""

import time
from dataclasses import replace
from pathlib import Path

from effcorr.arrays import digest
from effcorr.compat import old_file_list_digest
from effcorr.errors import BadFileError, DataError
from effcorr.events.filelist import lasting_name
from effcorr.events.source import EventSource
from effcorr.files.output import check_writable, write_files
from effcorr.jobs.job import Job
from effcorr.sums.coverage import FileCoverage
from effcorr.sums.state import State
from effcorr.sums.statefile import read_state, state_bytes

_FILE_LIST = "the list of input files, or the size of one"


class Checkpoint:
    """The file in which a job saves its progress, and from which it resumes."""

    def __init__(self, path: Path, interval: float, job: Job, max_events: int | None) -> None:
        check_writable(path)
        self.path = path
        self._interval = interval
        self._job = job
        self._saved_at = time.monotonic()
        #: digests of what the job is asked to read, each under the words that name it in a refusal
        self._input_digests = {
            _FILE_LIST: digest([(lasting_name(str(file)), file.size) for file in job.files]),
            "input.tree": digest(job.reader.input.tree),
            "--shard": digest(job.shard),
            "--max-events": digest(max_events),
        }
        friends = [(lasting_name(str(friend)), friend.size) for file in job.files for friend in file.friends]
        if friends:
            self._input_digests["the list of friend files, or the size of one"] = digest(friends)

    @property
    def is_due(self) -> bool:
        """Whether the interval has passed since the last save."""
        return time.monotonic() - self._saved_at >= self._interval

    def save(self, state: State, finished: bool = False) -> None:
        """Replace the file. An unfinished state is marked as stopped early."""
        coverage = replace(state.coverage, stopped_early=state.coverage.stopped_early or not finished)
        write_files({self.path: state_bytes(replace(state, coverage=coverage, job=self._input_digests))})
        self._saved_at = time.monotonic()

    def resume(self) -> State:
        """Return the saved state, or an empty one if there is none. Raises DataError if it is of another job."""
        fresh = self._job.analysis.empty_state()
        if not self.path.exists():
            return fresh
        state = read_state(self.path)
        if not state.job:
            raise DataError(f"{self.path} is a finished state, not a checkpoint. Choose another path.")
        try:
            state.findings.require_same_reading(fresh.findings)
        except DataError as error:
            raise self._refusal(str(error).rstrip(".")) from error
        difference = state.description.difference(fresh.description)
        if difference:
            raise self._refusal(f"the analysis has changed in {difference}")
        older = {_FILE_LIST: old_file_list_digest(self._job.files)}
        for what, value in self._input_digests.items():
            if state.job.get(what) not in (value, older.get(what, value)):
                raise self._refusal(f"an input has changed: {what} differs")
        files = self._with_present_names(state.coverage.files)
        coverage = replace(state.coverage, files=files, skipped={}, shards={}, stopped_early=False)
        return replace(state, description=fresh.description, coverage=coverage, job={})

    def _with_present_names(self, begun: dict[str, FileCoverage]) -> dict[str, FileCoverage]:
        """Return the coverage of the begun files, by identity, under the names that they have now.

        A renewed token changes the name of a URL. Raises DataError if the content of a file has changed.
        """
        names = {file.path for file in begun.values()}
        lasting_names = {lasting_name(name) for name in names}
        candidates = [portion for portion in self._job.portions if lasting_name(str(portion.file)) in lasting_names]
        found: dict[str, FileCoverage] = {}
        faults: dict[str, str] = {}
        # Try first the files that still have their old names, so that few have to be opened.
        for portion in sorted(candidates, key=lambda portion: str(portion.file) not in names):
            if len(found) == len(begun):
                break
            name = str(portion.file)
            try:
                with EventSource(portion.file, self._job.reader.input) as source:
                    identity, friends = source.identity, source.friends
                    first, last = portion.span(source.entries)
            except BadFileError as error:
                faults.setdefault(lasting_name(name), str(error).rstrip("."))
                continue
            saved = begun.get(identity)
            if saved and all(first <= start and stop <= last for start, stop in saved.spans):
                if not saved.has_friends(friends):
                    raise self._refusal(f"a friend file of {name} has changed")
                found.setdefault(identity, replace(saved, path=name, friends=friends))
        for identity, saved in begun.items():
            if identity in found:
                continue
            if lasting_name(saved.path) in faults:
                raise self._refusal(f"an input has changed: {faults[lasting_name(saved.path)]}")
            raise self._refusal(f"the input {saved.path} has changed")
        return {identity: found[identity] for identity in begun}

    def _refusal(self, why: str) -> DataError:
        return DataError(f"cannot resume from {self.path}: {why}. Delete it to start again.")
