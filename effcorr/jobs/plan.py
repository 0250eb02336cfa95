"""Divides a job into tasks. The same command always gives the same tasks, and so the same bytes."""

import bisect
import itertools
import math
from collections.abc import Iterator

from effcorr.errors import BadFileError
from effcorr.jobs.job import Job, Portion, file_weights
from effcorr.jobs.tasks import Piece, Task
from effcorr.sums.coverage import FileCoverage, Span

_MAX_TASK_BYTES = 256 << 20
_MAX_FILES_PER_TASK = 50
_TASKS_PER_WORKER = 3


def plan_tasks(job: Job, workers: int, done: dict[str, FileCoverage]) -> Iterator[Task]:
    """Small files go together unopened. A file is opened only if it has to be cut, and only when its turn comes."""
    weight_of = dict(zip(job.files, file_weights(job.files), strict=True))
    weights = [float(weight_of[portion.file] * (portion.high - portion.low)) for portion in job.portions]
    begun, total = {file.path for file in done.values()}, sum(weights)
    batch: list[Piece] = []
    for portion, weight in zip(job.portions, weights, strict=True):
        share = weight / total
        load = (portion.file.size or 0) * float(portion.high - portion.low) / _MAX_TASK_BYTES
        if workers > 1:
            load = max(load, share * workers * _TASKS_PER_WORKER)
        cuts = math.ceil(load - 1e-9) if workers > 1 else 1
        if not batch:
            batch_load = 0.0
        if portion.is_whole and cuts <= 1 and portion.file.location not in begun:
            batch.append(Piece(portion.file, share))
            batch_load += max(load, 1 / _MAX_FILES_PER_TASK)
            if batch_load >= 1:
                yield Task(tuple(batch))
                batch = []
            continue
        if batch:
            yield Task(tuple(batch))
            batch = []
        pieces = _pieces(job, portion, share, cuts, done)
        yield from (Task((piece,), place < len(pieces)) for place, piece in enumerate(pieces, 1))
    if batch:
        yield Task(tuple(batch))


def _pieces(job: Job, portion: Portion, share: float, cuts: int, done: dict[str, FileCoverage]) -> list[Piece]:
    try:
        with job.reader.open(portion.file) as source:
            entries, edges, held = source.entries, source.cluster_edges(), done.get(source.identity)
    except BadFileError:
        return [Piece(portion.file, share)]  # the task meets the same fault, and deals with it
    start, stop = portion.span(entries)
    if not entries:
        return [Piece(portion.file, share)]
    # A copy under another name is not passed over as done: reading it shows that it is a copy.
    left = held.gaps(start, stop) if held and held.path == portion.file.location else [(start, stop)]
    length = max(1, math.ceil((stop - start) / cuts))
    pieces = [
        Piece(portion.file, share * (high - low) / (stop - start), (low, high))
        for span in left
        for low, high in _cut(span, length, edges)
    ]
    if job.reader.skip_bad_files and left:
        # Every shard that shares a file must come to the same verdict on it.
        others = [(low, high) for low, high in ((0, start), (stop, entries)) if low < high]
        pieces = [Piece(portion.file, 0.0, span, counted=False) for span in others] + pieces
    return pieces


def _cut(span: Span, length: int, edges: list[int]) -> Iterator[Span]:
    """Parts of about `length` entries, cut at the edges of clusters where one is near."""
    start, stop = span
    places = {start, stop}
    for wanted in range(start + length, stop, length):
        after = bisect.bisect(edges, wanted)
        nearest = min(edges[max(after - 1, 0) : after + 1], key=lambda edge: abs(edge - wanted))
        places.add(nearest if abs(nearest - wanted) <= length // 2 and start <= nearest <= stop else wanted)
    return itertools.pairwise(sorted(places))
