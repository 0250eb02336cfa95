"""A unit of work, and doing it. The same function runs in this process, in local workers and on Dask."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from effcorr.analysis.filling.accumulate import add_chunk
from effcorr.compat import misread_branches
from effcorr.errors import BadFileError
from effcorr.events.chunking import joined_chunks
from effcorr.events.filelist import InputFile
from effcorr.jobs.job import Reader
from effcorr.sums.coverage import Coverage, FileCoverage, Span
from effcorr.sums.duplicates import StretchHasher, file_number
from effcorr.sums.state import State


@dataclass(frozen=True)
class FilePiece:
    """A file, or a range of its entries."""

    file: InputFile
    #: its share of the job, for showing progress
    share: float
    #: None for the whole file, whose length need not be known
    span: Span | None = None
    #: False for entries that are read but not analysed, to learn whether the file is sound
    counted: bool = True
    #: the `EventSource.versions` that the file had when it was cut into pieces
    versions: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Task:
    """What one worker reads in one go."""

    pieces: tuple[FilePiece, ...]
    #: whether the next task goes on with the same file
    continues: bool = False

    @property
    def share(self) -> float:
        """Its share of the job."""
        return sum(piece.share for piece in self.pieces)


#: called after each chunk with the task's state so far, and the share of the job that it holds
Watcher = Callable[[State, float], None]


def do_task(reader: Reader, task: Task, watch: Watcher | None = None, max_events: int | None = None) -> State:
    """Return the sums of a task's events, or of the first `max_events` of them."""
    skipped: dict[str, str] = {}
    while True:
        state = reader.analysis.empty_state()
        done = 0.0
        for piece in task.pieces:
            if str(piece.file) in skipped:
                continue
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


def _add_piece(reader: Reader, piece: FilePiece, state: State, max_events: int | None) -> Iterator[float]:
    """Add the events of a piece to `state`, and yield the fraction that is done after each chunk.

    At each yield, the state's coverage names exactly the entries that its sums hold, so it can be saved.
    """
    if max_events is not None and state.events_read >= max_events:
        state.coverage.stopped_early = True
        return
    with reader.open(piece.file, keep=piece.span is not None) as source:
        if any(piece.versions.get(key, version) != version for key, version in source.versions().items()):
            raise BadFileError(f"{piece.file} or a friend of it changed while it was being read.")

        def cover(start: int, stop: int) -> None:
            spans = ((start, stop),) if start < stop else ()
            file = FileCoverage(str(piece.file), source.tree, source.entries, spans, source.friends)
            state.coverage.add(Coverage({source.identity: file}))

        first, last = piece.span or (0, source.entries)
        reached, hasher = first, StretchHasher(file_number(source.identity))
        state.findings.misread_before |= misread_branches(source, reader.analysis.types)
        for name in source.repeated_names():
            state.findings.doubts.add(f"Several branches are called {name}. The first of them is read, as in ROOT.")
            state.findings.repeated_branches.add(name)
        chunks = reader.chunks(source, first, last)
        if len(source.layouts) > 1:
            chunks = joined_chunks(chunks, reader.limits)
        for chunk in chunks:
            if piece.counted:
                if max_events is not None:
                    chunk = chunk.head(max_events - state.events_read)
                cover(reached, chunk.stop)
                hasher.add(chunk, state.stretches)
                add_chunk(reader.analysis, state, chunk)
                reached = chunk.stop
            yield (chunk.stop - first) / max(last - first, 1)
            del chunk  # two chunks at a time would fragment the heap
            if max_events is not None and state.events_read >= max_events and reached < last:
                state.coverage.stopped_early = True
                return
        if piece.counted:
            cover(reached, last)
