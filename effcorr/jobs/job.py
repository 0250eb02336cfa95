"""An analysis together with the files that it is to read, checked as far as is possible without events."""

from __future__ import annotations

import contextlib
import difflib
import functools
import posixpath
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from effcorr.analysis.building.bind import bind_types
from effcorr.analysis.building.build import build_analysis
from effcorr.analysis.model import Analysis
from effcorr.arrays import digest
from effcorr.config import Config
from effcorr.config.loading.named_files import files_named_by
from effcorr.config.schema.input_keys import InputSettings
from effcorr.errors import BadFileError, ConfigError, DataError
from effcorr.events.chunk import Chunk
from effcorr.events.filelist import InputFile, same_file_message
from effcorr.events.layouts.base import BranchError
from effcorr.events.rows import Limits
from effcorr.events.source import EventSource, SeveralTreesError
from effcorr.jobs.inputs import listed_inputs
from effcorr.jobs.shards import Portion, share_of

_MOST_SAMPLED_FILES = 10


@dataclass(frozen=True)
class Reader:
    """All that a worker needs to turn files into sums."""

    analysis: Analysis
    input: InputSettings
    limits: Limits
    skip_bad_files: bool

    @contextlib.contextmanager
    def open(self, file: InputFile) -> Iterator[EventSource]:
        """The file, checked to have the branches and types that the analysis reads."""
        with EventSource(file, self.input) as source:
            source.check_types(self.analysis.types)
            yield source

    def chunks(self, source: EventSource, start: int, stop: int) -> Iterator[Chunk]:
        """The columns that the analysis reads, for the events that begin in the entries [start, stop)."""
        return source.chunks(list(self.analysis.types), start, stop, self.limits)


@dataclass(frozen=True)
class Job:
    """An analysis, and its share of the input files."""

    config: Config
    reader: Reader
    #: the whole list, of which `portions` is this job's share
    files: list[InputFile]
    shard: tuple[int, int] | None
    portions: list[Portion]

    @property
    def analysis(self) -> Analysis:
        """What is done with each chunk."""
        return self.reader.analysis

    def named_files(self) -> Iterator[Path]:
        """All that the job reads or its config names, which no output may replace."""
        yield from (Path(location) for file in self.files for location in file.locations())
        yield from self.analysis.map_paths
        yield from files_named_by(self.config)

    def sample_key(self) -> str:
        """The same for all shards of one file list, wherever the files are mounted."""
        return digest([posixpath.basename(file.location) if file.size is None else file.size for file in self.files])

    def all_chunks(self, max_events: int | None = None) -> Iterator[Chunk]:
        """The events in order, for tools that keep no state."""
        left, seen = max_events, dict[str, str]()
        for portion in self.portions:
            with self.reader.open(portion.file) as source:
                require_new(source, seen)
                for chunk in self.reader.chunks(source, *portion.span(source.entries)):
                    yield chunk if left is None else chunk.head(left)
                    if left is not None:
                        left -= chunk.size
                        if left <= 0:
                            return
                    del chunk  # before the next is read


def require_new(source: EventSource, seen: dict[str, str]) -> None:
    """Refuse a copy of a file in `seen`, and add this one to it."""
    if source.entries and source.identity in seen:
        raise DataError(same_file_message(seen[source.identity], source.location))
    seen[source.identity] = source.location


def prepare_job(
    config: Config,
    files: Sequence[str] | None = None,
    *,
    shard: tuple[int, int] | None = None,
    chunk_size: int | None = None,
    skip_bad_files: bool = False,
) -> Job:
    """`files`, relative to the working folder, replace input.files."""
    settings = config.settings.input
    listed = listed_inputs(config, files)
    if files is not None:  # the result lists what was read
        config = replace(config, data=config.overridden({"input.files": None}).data)
    portions = share_of(listed, *(shard or (0, 1)))

    with contextlib.ExitStack() as stack:

        @functools.cache
        def first_source() -> EventSource:
            # Shards that skip files must agree on which file the others have to resemble.
            candidates = listed
            if not skip_bad_files:
                candidates = [portion.file for portion in portions] + listed
            return stack.enter_context(_first_with_entries(dict.fromkeys(candidates), config, skip_bad_files))

        def branches() -> list[str]:
            return first_source().layouts[0].names()

        analysis = build_analysis(config, branches)
        analysis = _bound(analysis, first_source(), listed, config)
    return Job(
        config, Reader(analysis, settings, _limits(analysis, chunk_size), skip_bad_files), listed, shard, portions
    )


def _limits(analysis: Analysis, chunk_size: int | None) -> Limits:
    """Each variant visits all its bins and blocks in every chunk, so many variants get fewer chunks."""
    factor = 1.5 if analysis.has_many_variants else 1
    computed = max(each.computed_columns() for each in analysis.variants)
    return Limits(chunk_size or int(factor * Limits.events), int(factor * Limits.bytes), computed)


def _first_with_entries(files: Iterable[InputFile], config: Config, skip_bad_files: bool) -> EventSource:
    failure = None
    for file in files:
        try:
            with contextlib.ExitStack() as stack:
                source = stack.enter_context(EventSource(file, config.settings.input))
                if source.entries:
                    stack.pop_all()
                    return source
        except SeveralTreesError as error:
            raise ConfigError(f"{config.locate('input')}: {error}") from error
        except BadFileError as error:
            if not skip_bad_files:
                raise
            failure = failure or error
    if failure:
        raise DataError(f"{failure} No usable file is left.")
    raise DataError("no event was selected: the input has no entries.")


def _bound(analysis: Analysis, source: EventSource, listed: list[InputFile], config: Config) -> Analysis:
    try:
        layout = source.layouts[0].for_names(list(analysis.branches))
        layout.check()
        types = {name: layout.column_type(name) for name in analysis.branches}
    except BranchError as error:
        close = difflib.get_close_matches(error.name, set(config.settings.define) - {error.name}, n=1, cutoff=0.7)
        hint = ""
        if close:
            hint = f' There is a definition "{close[0]}".'
        raise ConfigError(f"{analysis.branches.get(error.name) or config.locate('input')}: {error}{hint}") from error
    first_events = functools.partial(_first_events, source, listed, config)
    return bind_types(analysis, types, layout.rows_are_tracks, config.settings.input.related, first_events)


def _first_events(
    source: EventSource, listed: list[InputFile], config: Config, branches: Sequence[str]
) -> Iterator[Chunk]:
    """Further files are opened only if the caller goes on, as when the first has too few rows to tell anything."""
    limits = Limits(events=200)
    # The event loop will meet what is suppressed here, and knows whether to skip the file.
    with contextlib.suppress(DataError):
        yield from source.chunks(branches, 0, source.entries, limits)
    for file in listed[:_MOST_SAMPLED_FILES]:
        if file.location == source.location:
            continue
        with contextlib.suppress(DataError), EventSource(file, config.settings.input) as other:
            kinds = [other.layouts[0].for_names(branches).column_type(name) for name in branches]
            if all(kind.per_track for kind in kinds):
                yield from other.chunks(branches, 0, other.entries, limits)
