"""One input file, opened as a numbered sequence of entries whatever its layout."""

from __future__ import annotations

import contextlib
import gc
import posixpath
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from effcorr.arrays import digest
from effcorr.config.schema.input_keys import Friend, InputSettings
from effcorr.errors import BadFileError, ConfigError, DataError, listing
from effcorr.events.chunk import Chunk, ColumnType
from effcorr.events.chunking import Limits
from effcorr.events.filelist import InputFile
from effcorr.events.layouts import BranchError, Layout, find_field
from effcorr.events.layouts.entry_per_event import EntryPerEvent
from effcorr.events.layouts.event_ids import RowPerTrack
from effcorr.events.layouts.keys import require_entry_order, require_parallel
from effcorr.events.layouts.related import IndexedRows, RelatedRow, RelatedRows
from effcorr.events.layouts.track_tables import IndexedTracks, MatchedTracks
from effcorr.events.table import Field, Table
from effcorr.events.trees import Trees, no_tree_error, path_matches
from effcorr.files.remote.connection import Range
from effcorr.files.remote.link import Network
from effcorr.files.root import RootFile, reading


class SeveralTreesError(BadFileError):
    """The config names no tree, and the file has more than one."""


class EventSource:
    """An open input file, with the files of its friends. It has a layout for each tree that input.tree matches.

    With a pattern such as DF_*/tracks, the entries of the matching folders are numbered through the whole file.
    """

    def __init__(self, file: InputFile, settings: InputSettings) -> None:
        self.file = file
        self.settings = settings
        network = Network(settings.timeout, settings.retries)
        with contextlib.ExitStack() as stack:
            root = stack.enter_context(RootFile(file.location, network))
            self.location = root.location
            self._trees = Trees(root)
            paths = self._main_paths(file.tree or settings.tree)
            self.tree = paths[0] if len(paths) == 1 else str(file.tree or settings.tree)
            self._friend_files: list[_FriendFile] = []
            for friend, listed in zip(settings.friends_in_other_files().values(), file.friends, strict=True):
                trees = Trees(stack.enter_context(RootFile(listed.location, network)))
                self._friend_files.append(_FriendFile(friend, listed, trees))
            self.layouts: list[Layout] = []
            self.entries = 0
            for path in paths:
                self.layouts.append(self._layout(path))
                self.entries += self.layouts[-1].main.entries
            self._check_listed_entries(file, root)
            for friend_file in self._friend_files:
                self._check_listed_entries(friend_file.listed, friend_file.trees.file)
            files = [root, *(friend.trees.file for friend in self._friend_files)]
            self._fingerprints = {opened: opened.fingerprint() for opened in files}
            paths_without_cycles = [path.partition(";")[0] for path in paths]
            #: the same for every copy of the file
            self.identity = f"{self._fingerprints[root]}:{digest(paths_without_cycles)}"
            #: the name and the identity of each friend file
            self.friends = tuple(
                (str(listed), digest(self._fingerprints[trees.file], listed.tree or friend.tree))
                for friend, listed, trees in self._friend_files
            )
            #: distinguishes this file's entry numbers from another's when they are hashed
            self.salt = int(digest(root.uuid, self.entries)[:15], 16)
            self._open_files = stack.pop_all()

    def __enter__(self) -> EventSource:
        return self

    def __exit__(self, *exception: object) -> None:
        self.discard()

    def close(self) -> None:
        """Close the files, but keep the descriptions of their trees for `reopen`."""
        self._open_files.close()

    def reopen(self) -> bool:
        """Open the files again after `close`. Return False, and leave them closed, if any of them has changed."""
        with contextlib.ExitStack() as stack:
            for file, fingerprint in self._fingerprints.items():
                file.open()
                stack.enter_context(file)
                if file.fingerprint() != fingerprint:
                    return False
            self._open_files = stack.pop_all()
        return True

    def versions(self) -> dict[str, str]:
        """Return the fingerprints and ETags of the file and its friends. One changes if a file is replaced."""
        versions = {}
        for number, (file, fingerprint) in enumerate(self._fingerprints.items()):
            versions[str(number)] = fingerprint
            versions |= {f"{number} at {host}": etag for host, etag in file.etags.items()}
        return versions

    def discard(self) -> None:
        """Close the files, and free the descriptions of their trees."""
        self.close()
        # uproot's trees are large reference cycles, which would pile up. Searching only young objects is cheap.
        del self._trees, self._friend_files, self._fingerprints, self.layouts
        gc.collect(1)

    def check_types(self, expected: dict[str, ColumnType]) -> None:
        """Raise unless the branches are there, with the types that they have in the first file."""
        if not self.entries:
            return
        for of_folder in self.layouts:
            layout = of_folder.for_names(list(expected))
            layout.check()
            for name, kind in expected.items():
                found = layout.column_type(name)
                if found != kind:
                    raise BadFileError(
                        f'{layout.main.origin}: the branch "{name}" has the type {found}, but {kind} in the first file.'
                    )

    def repeated_names(self) -> set[str]:
        """Return the `repeated_names` of all trees, as tree.name. They are complete after `check_types`."""
        files = [self._trees, *(friend.trees for friend in self._friend_files)]
        tables = [table for trees in files for table in trees.opened]
        return {f"{table.name}.{name}" for table in tables for name in table.repeated_names}

    def cluster_edges(self) -> list[int]:
        """Return the file-wide entries at which the file is cheap to cut."""
        return [layout.first_entry + edge for layout in self.layouts for edge in layout.main.cluster_edges()]

    def chunks(self, names: Sequence[str], start: int, stop: int, limits: Limits) -> Iterator[Chunk]:
        """Yield the named columns of the events that begin in the file-wide entries [start, stop)."""
        with _reading_ahead(self.layouts, names, start, stop, self.settings):
            for layout, low, high in _layouts_between(self.layouts, start, stop):
                for chunk in layout.for_names(names).chunks(names, low, high, limits):
                    is_first = chunk.entries[0] == layout.first_entry
                    yield replace(chunk, unassigned=self._unassigned(layout) if is_first else Counter(), salt=self.salt)
                    del chunk  # before the next is read

    def _unassigned(self, layout: Layout) -> Counter[str]:
        """Return the tracks of no event that are counted with the first event of this folder.

        Those of the folders without any event are counted with the first event of the file.
        """
        count = layout.unassigned()
        if layout.first_entry == 0:
            count = sum((other.unassigned() for other in self.layouts if not other.main.entries), count)
        return count

    def _check_listed_entries(self, listed: InputFile, root: RootFile) -> None:
        """Raise if the file's list states a number of entries that none of the trees that are read from it has."""
        if listed.entries is None:
            return
        through_folders = zip(*(layout.tables for layout in self.layouts), strict=True)
        counts = [sum(table.entries for table in tables) for tables in through_folders if tables[0].file is root]
        if listed.entries not in counts:
            raise DataError(
                f"{listed} is listed with {listed.entries:,} entries, but has {listing(f'{n:,}' for n in counts)}. "
                "If it is the right file and is complete, correct the number or leave it out."
            )

    def _main_paths(self, pattern: str | None) -> list[str]:
        """Return the paths of the trees that input.tree stands for."""
        trees = self._trees.paths
        if pattern is None:
            if len(trees) > 1:
                raise SeveralTreesError(f"{self.location} has several trees: {listing(trees)}. Set input.tree.")
            if not trees:
                raise no_tree_error(self._trees.file)
            return trees
        paths = self._trees.matching(pattern)
        folders = {posixpath.dirname(path) for path in paths}
        if self.settings.events and len(folders) < len(paths):
            raise ConfigError(f'input.tree: "{pattern}" matches several trees of one folder in {self.location}.')
        wanted, name = posixpath.split(pattern.strip("/"))
        for path in trees:
            folder = posixpath.dirname(path)
            if folder and folder not in folders and path_matches(folder, wanted):
                raise BadFileError(f'{self.location}:{path} has no tree "{name}" beside it, though its folder matches.')
        return paths

    def _layout(self, path: str) -> Layout:
        """Return the layout of the tree at `path`, with the related tables of its folder."""
        folder = posixpath.dirname(path)
        layout = self._layout_of_events(self._trees.open(path), folder)
        for alias, related in self.settings.related.items():
            table = self._trees.open_in(folder, related.tree)
            if related.row is not None:
                require_entry_order(table, f"the entry numbers in {related.row}")
                layout = RelatedRow(layout, alias, table, related.row)
            elif related.index is not None:
                require_entry_order(layout.main, f"the entry numbers in {alias}.{related.index}")
                layout = IndexedRows(layout, alias, table, related.index)
            elif related.match is not None:
                layout = RelatedRows(layout, alias, table, related.match)
        return layout

    def _layout_of_events(self, main: Table, folder: str) -> Layout:
        """Return the layout that the input settings ask for, with `main` as the tree of the tracks."""
        settings = self.settings
        tables = [main, *self._friends(settings.friends, folder)]
        require_parallel(tables)
        if settings.events:
            events = [self._trees.open_in(folder, settings.events.tree)]
            events += self._friends(settings.events.friends, folder)
            require_parallel(events)
            if settings.events.index is not None:
                require_entry_order(events[0], f"the entry numbers in {settings.events.index}")
                return IndexedTracks(tables, self.entries, events, settings.events.index)
            return MatchedTracks(tables, self.entries, events, str(settings.events.match))
        entries = EntryPerEvent(tables, self.entries, settings.one_per_event)
        if settings.event_id:
            if settings.repeated_ids == "separate":  # otherwise an event that was torn apart is noticed by its id
                require_entry_order(main, '"repeated_ids: separate"')
            return RowPerTrack(entries, settings.event_id, settings.repeated_ids == "separate")
        return entries

    def _friends(self, friends: Sequence[Friend], folder: str) -> Iterator[Table]:
        for friend in friends:
            if friend.files:
                file = next(other for other in self._friend_files if other.friend == friend)
                yield file.trees.open_in(folder, file.listed.tree or friend.tree)
            else:
                yield self._trees.open_in(folder, friend.tree)


class SourceCache:
    """Keeps the trees of the last file for the next reader of that file, since uproot takes milliseconds for each.

    The file itself is closed meanwhile, so a forked worker shares no file position and no connection with its parent.
    """

    def __init__(self) -> None:
        #: at most one. Threads can share the list, since `pop` gives a source to only one of them.
        self._kept: list[EventSource] = []

    def __reduce__(self) -> tuple[type[SourceCache], tuple[()]]:
        """A worker that is sent a cache gets an empty one."""
        return SourceCache, ()

    def open(self, file: InputFile, settings: InputSettings) -> EventSource:
        """Return the open file. The caller must discard it, or hand it to `keep`."""
        try:
            source = self._kept.pop()
        except IndexError:
            return EventSource(file, settings)
        if source.file == file and source.settings == settings and source.reopen():
            return source
        source.discard()
        return EventSource(file, settings)

    def keep(self, source: EventSource) -> None:
        """Close the source, and keep its trees."""
        source.close()
        self._kept = [source]


class _FriendFile(NamedTuple):
    """The open file that holds one friend of this input file."""

    friend: Friend
    listed: InputFile
    trees: Trees


def _layouts_between(layouts: Sequence[Layout], start: int, stop: int) -> Iterator[tuple[Layout, int, int]]:
    """Yield each layout that overlaps the file-wide entries [start, stop), with the overlap in its entry numbers."""
    for layout in layouts:
        low = max(start - layout.first_entry, 0)
        high = min(stop - layout.first_entry, layout.main.entries)
        if low < high:
            yield layout, low, high


@contextlib.contextmanager
def _reading_ahead(
    layouts: Sequence[Layout], names: Sequence[str], start: int, stop: int, settings: InputSettings
) -> Iterator[None]:
    """Tell remote files which of their bytes hold the file-wide entries [start, stop), so that they fetch ahead."""
    # For each file and each column in it: the ranges of bytes in the order of their reading, through all folders.
    ranges: dict[RootFile, dict[tuple[str, int], list[Range]]] = {}
    for layout, low, high in _layouts_between(layouts, start, stop):
        if not any(table.file.remote for table in layout.tables):
            continue
        for label, (field, first, last) in _rows_to_read(layout.for_names(names), names, low, high, settings).items():
            if not field.table.file.remote:
                continue
            of_file = ranges.setdefault(field.table.file, {})
            with reading(field.label):
                for column, of_column in enumerate(field.table.byte_ranges(field, first, last)):
                    of_file.setdefault((label, column), []).extend(of_column)
    with contextlib.ExitStack() as stack:
        for file, of_file in ranges.items():
            stack.enter_context(file.expecting(of_file.values()))
        yield


def _rows_to_read(
    layout: Layout, names: Sequence[str], low: int, high: int, settings: InputSettings
) -> dict[str, tuple[Field, int, int]]:
    """Return (field, first row, row after the last) for the entries [low, high), by a label alike in all folders."""
    rows = {}
    row_links = [related.row for related in settings.related.values() if related.row is not None]
    for name in [*names, *settings.event_id, *row_links]:
        with contextlib.suppress(BranchError):  # the layout reports a name that it needs and lacks
            field = layout.field(name)
            # Exact where a row is an entry. The rows of another table are taken to be in order and evenly spread.
            first = low * field.table.entries // layout.main.entries
            last = high * field.table.entries // layout.main.entries
            rows[name] = (field, first, last)
    tables = dict.fromkeys([*layout.tables, *(field.table for field, _, _ in rows.values())])
    # The branches that tie tables together are read whole.
    key_names = [related.match or related.index for related in settings.related.values()]
    if settings.events:
        key_names += [settings.events.index, settings.events.match]
    keys = {}
    for name in filter(None, key_names):
        for table in tables:
            with contextlib.suppress(BranchError):
                keys[f"{table.name}:{name}"] = (find_field(name, [table]), 0, table.entries)
    return keys | rows
