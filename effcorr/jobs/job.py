"""An analysis together with the files that it is to read, checked as far as is possible without events."""

from __future__ import annotations

import contextlib
import difflib
import functools
import posixpath
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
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
from effcorr.events.chunking import Limits
from effcorr.events.filelist import InputFile, listed_inputs, same_file_message
from effcorr.events.layouts import BranchError
from effcorr.events.source import EventSource, SeveralTreesError, SourceCache
from effcorr.jobs.shards import Portion, share_of

_MOST_SAMPLED_FILES = 10


@dataclass(frozen=True)
class Reader:
    """All that a worker needs to turn files into sums."""

    analysis: Analysis
    input: InputSettings
    limits: Limits
    skip_bad_files: bool
    sources: SourceCache = field(default_factory=SourceCache, compare=False)

    @contextlib.contextmanager
    def open(self, file: InputFile, *, keep: bool = False) -> Iterator[EventSource]:
        """Open a file, and check that it has the branches and types that the analysis reads.

        `keep` says that this file is likely to be opened next, and that its trees should be kept until then.
        """
        source = self.sources.open(file, self.input)
        try:
            source.check_types(self.analysis.types)
            yield source
        finally:
            if keep:
                self.sources.keep(source)
            else:
                source.discard()

    def chunks(self, source: EventSource, start: int, stop: int) -> Iterator[Chunk]:
        """Yield the columns that the analysis reads, for the events that begin in the entries [start, stop)."""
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
        """Yield every file that the job reads or its config names. No output may replace these."""
        yield from (Path(location) for file in self.files for location in file.locations())
        yield from self.analysis.map_paths
        yield from files_named_by(self.config)

    def sample_key(self) -> str:
        """Return a digest that is the same for all shards of one file list, wherever the files are mounted."""
        return digest([posixpath.basename(file.location) if file.size is None else file.size for file in self.files])

    def all_chunks(self, max_events: int | None = None) -> Iterator[Chunk]:
        """Yield the job's events in order, for tools that keep no state."""
        left = max_events
        seen: dict[str, str] = {}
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
    """Refuse a copy of a file in `seen`, which maps identities to locations, and add this file to it."""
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
    """Return the job of a config, with its analysis checked against the first file that has entries.

    `files`, relative to the working folder, replace input.files.
    """
    settings = config.settings.input
    listed = listed_inputs(config, files)
    if files is not None:  # the result lists what was read
        config = replace(config, data=config.overridden({"input.files": None}).data)
    portions = share_of(listed, *(shard or (0, 1)))
    sources = SourceCache()

    with contextlib.ExitStack() as stack:

        @functools.cache
        def first_source() -> EventSource:
            # Shards that skip files must agree on which file the others have to resemble.
            candidates = listed
            if not skip_bad_files:
                candidates = [portion.file for portion in portions] + listed
            source = _first_with_entries(dict.fromkeys(candidates), config, skip_bad_files)
            stack.callback(sources.keep, source)
            return source

        def branches() -> list[str]:
            return first_source().layouts[0].names()

        analysis = build_analysis(config, branches)
        analysis = _with_branch_types(analysis, first_source(), listed, config)
    reader = Reader(analysis, settings, _limits(analysis, chunk_size), skip_bad_files, sources)
    return Job(config, reader, listed, shard, portions)


def _limits(analysis: Analysis, chunk_size: int | None) -> Limits:
    """Return the limits of a chunk. They leave room for the columns that the expressions compute."""
    computed = max(variant.computed_columns() for variant in analysis.variants)
    return Limits(chunk_size or Limits.events, computed=computed)


def _first_with_entries(files: Iterable[InputFile], config: Config, skip_bad_files: bool) -> EventSource:
    """Return the first of the files that has entries, opened."""
    failure = None
    for file in files:
        try:
            source = EventSource(file, config.settings.input)
            if source.entries:
                return source
            source.discard()
        except SeveralTreesError as error:
            raise ConfigError(f"{config.locate('input')}: {error}") from error
        except BadFileError as error:
            if not skip_bad_files:
                raise
            failure = failure or error
    if failure:
        raise DataError(f"{failure} No usable file is left.")
    raise DataError("no event was selected: the input has no entries.")


def _with_branch_types(analysis: Analysis, source: EventSource, listed: list[InputFile], config: Config) -> Analysis:
    """Return the analysis with the types that its branches have in this file. A missing one is the config's fault."""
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
    """Yield small chunks from the beginning of the input, for checks that need to see some events.

    Further files are opened only if the caller goes on, as when the first has too few rows to tell anything.
    """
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
