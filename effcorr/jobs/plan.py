"""Divides a job into tasks. The same command always gives the same tasks, and so the same bytes."""

import bisect
import math
from collections.abc import Iterator

from effcorr.errors import BadFileError
from effcorr.jobs.job import Job
from effcorr.jobs.shards import Portion, file_weights
from effcorr.jobs.tasks import FilePiece, Task
from effcorr.sums.coverage import FileCoverage

_MAX_TASK_BYTES = 256 << 20
_MAX_FILES_PER_TASK = 50


class Planner:
    """Groups small files without opening them. A file is opened only if it must be cut, and as late as possible.

    The size of a task is its "share": the fraction of the job's bytes that it reads. `done` is what a checkpoint
    already holds, by the identity of each file.
    """

    def __init__(self, job: Job, workers: int, done: dict[str, FileCoverage]) -> None:
        self._job = job
        self._workers = workers
        self._done = done
        weight_of = dict(zip(job.files, file_weights(job.files), strict=True))
        weights = [float(weight_of[portion.file] * (portion.high - portion.low)) for portion in job.portions]
        total = sum(weights)
        self._shares = [weight / total for weight in weights]
        self._largest = _MAX_TASK_BYTES / total
        self._left = 1.0

    def _wanted_share(self) -> float:
        """Return the share of the next task. Tasks shrink toward the end, so that the workers finish together."""
        if self._workers == 1:
            return math.inf
        of_all_workers = max(self._left / 1.75, 1 / 7)  # the lower limit avoids many tiny tasks
        return min(self._largest, of_all_workers / self._workers)

    def tasks(self) -> Iterator[Task]:
        """Yield the tasks of the job, in order."""
        begun = {file.path for file in self._done.values()}
        batch: list[FilePiece] = []
        for portion, share in zip(self._job.portions, self._shares, strict=True):
            is_untouched = portion.high - portion.low == 1 and str(portion.file) not in begun
            is_uncut = is_untouched and share <= 1.5 * self._wanted_share()
            if is_uncut:
                batch.append(FilePiece(portion.file, share))
                self._left -= share
            task = Task(tuple(batch))
            full = len(batch) == _MAX_FILES_PER_TASK or task.share >= min(self._largest, self._wanted_share())
            if batch and (full or not is_uncut):
                yield task
                batch = []
            if not is_uncut:
                pieces = self._pieces(portion, share)
                for piece in pieces:
                    yield Task((piece,), continues=piece is not pieces[-1])
        if batch:
            yield Task(tuple(batch))

    def _pieces(self, portion: Portion, share: float) -> list[FilePiece]:
        """Return the pieces of this job's portion of a file, without the entries that are already done."""
        file = portion.file
        try:
            with self._job.reader.open(file, keep=True) as source:
                entries = source.entries
                edges = source.cluster_edges()
                versions = source.versions()
                held = self._done.get(source.identity)
        except BadFileError:
            entries = 0  # the task meets the same fault, and deals with it
        if not entries:
            self._left -= share
            return [FilePiece(file, share)]
        start, stop = portion.span(entries)
        per_entry = share / max(stop - start, 1)
        # A copy under another name is not passed over as done: reading it shows that it is a copy.
        spans = held.gaps(start, stop) if held and held.path == str(file) else [(start, stop)]
        self._left -= share - per_entry * sum(high - low for low, high in spans)
        pieces = []
        for low, end in spans:
            while low < end:
                high = _cut(low, end, self._wanted_share() / per_entry, edges)
                pieces.append(FilePiece(file, per_entry * (high - low), (low, high), versions=versions))
                self._left -= pieces[-1].share
                low = high
        if self._job.reader.skip_bad_files and pieces:
            # Every shard that shares a file must come to the same verdict on it.
            others = [(low, high) for low, high in ((0, start), (stop, entries)) if low < high]
            pieces = [FilePiece(file, 0.0, span, counted=False, versions=versions) for span in others] + pieces
        return pieces


def _cut(start: int, stop: int, length: float, edges: list[int]) -> int:
    """Return where a piece of about `length` entries ends: at the edge of a cluster, if one is near."""
    if stop - start <= 1.5 * length:
        return stop
    wanted = start + math.ceil(length)
    after = bisect.bisect(edges, wanted)
    nearest = min(edges[max(after - 1, 0) : after + 1], key=lambda edge: abs(edge - wanted))
    if abs(nearest - wanted) <= length / 2 and start < nearest <= stop:
        return nearest
    return wanted
