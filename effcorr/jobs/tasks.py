"""A unit of work, and doing it. The same function runs in this process, in local workers and on Dask."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from effcorr.analysis.accumulate import add_chunk
from effcorr.compat import misread_branches
from effcorr.errors import BadFileError
from effcorr.events.filelist import InputFile
from effcorr.events.joining import joined_chunks
from effcorr.jobs.job import Reader
from effcorr.sums.coverage import Coverage, FileCoverage, Span
from effcorr.sums.duplicates import StretchHasher, file_number
from effcorr.sums.state import State


@dataclass(frozen=True)
class Piece:
    """A file, or a range of its entries."""

    file: InputFile
    #: its share of the job, for showing progress
    share: float
    #: None for the whole file, whose length need not be known
    span: Span | None = None
    #: false for entries that are only read, to learn whether the file is sound
    counted: bool = True


@dataclass(frozen=True)
class Task:
    """What one worker reads in one go."""

    pieces: tuple[Piece, ...]
    #: whether the next task goes on with the same file
    continues: bool = False

    @property
    def share(self) -> float:
        """Its share of the job."""
        return sum(piece.share for piece in self.pieces)


#: called after each chunk with the task's state so far, and the share of the job that it holds
Watcher = Callable[[State, float], None]


def do_task(reader: Reader, task: Task, watch: Watcher | None = None, max_events: int | None = None) -> State:
    """The sums of a task's events, or of the first `max_events` of them."""
    skipped: dict[str, str] = {}
    while True:
        state = reader.analysis.empty_state()
        done = 0.0
        for piece in (piece for piece in task.pieces if str(piece.file) not in skipped):
            read_before = state.events_read, len(state.coverage.files)
            try:
                for fraction in _add_piece(reader, piece, state, max_events):
                    if watch:
                        watch(state, done + fraction * piece.share)
            except BadFileError as error:
                if not reader.skip_bad_files:
                    raise
                skipped[str(piece.file)] = str(error)
                if (state.events_read, len(state.coverage.files)) != read_before:
                    break  # sums cannot be taken back, so start again without this file
            done += piece.share
        else:
            state.coverage.skipped = skipped
            return state


def _add_piece(reader: Reader, piece: Piece, state: State, max_events: int | None) -> Iterator[float]:
    """Yields the fraction done after each chunk, at which point `state` covers just what it holds."""
    if max_events is not None and state.events_read >= max_events:
        state.coverage.stopped_early = True
        return
    with reader.open(piece.file) as source:

        def cover(start: int, stop: int) -> None:
            spans = ((start, stop),) * (start < stop)
            file = FileCoverage(str(piece.file), source.tree, source.entries, spans, source.friends)
            state.coverage.add(Coverage({source.identity: file}))

        first, last = piece.span or (0, source.entries)
        reached, hasher = first, StretchHasher()
        state.findings.misread_before |= misread_branches(source, reader.analysis.types)
        chunks = reader.chunks(source, first, last)
        if len(source.layouts) > 1:
            chunks = joined_chunks(chunks, reader.limits)
        for chunk in chunks:
            if piece.counted:
                chunk = chunk if max_events is None else chunk.head(max_events - state.events_read)
                cover(reached, chunk.stop)
                state.stretches.add_hashes(hasher.hashes(chunk), file_number(source.identity))
                add_chunk(reader.analysis, state, chunk)
                reached = chunk.stop
            yield (chunk.stop - first) / max(last - first, 1)
            del chunk  # two chunks at a time would fragment the heap
            if max_events is not None and state.events_read >= max_events and reached < last:
                state.coverage.stopped_early = True
                return
        if piece.counted:
            cover(reached, last)
