"""One input file, opened as a numbered sequence of entries whatever its layout."""

from __future__ import annotations

import contextlib
import gc
import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from effcorr.arrays import digest
from effcorr.config.schema.input_keys import Friend, InputSettings
from effcorr.errors import BadFileError, ConfigError, listing
from effcorr.events.announcing import announced
from effcorr.events.chunk import Chunk, ColumnType
from effcorr.events.filelist import InputFile
from effcorr.events.formats import open_table
from effcorr.events.layouts.base import Layout
from effcorr.events.layouts.entry_per_event import EntryPerEvent
from effcorr.events.layouts.event_ids import RowPerTrack
from effcorr.events.layouts.indexed_tracks import IndexedTracks
from effcorr.events.layouts.matched_tracks import MatchedTracks
from effcorr.events.layouts.related import RelatedRow, RelatedRows
from effcorr.events.rows import Limits
from effcorr.events.table import Table
from effcorr.events.trees import Trees, path_matches
from effcorr.files.remote.link import Network
from effcorr.files.root import RootFile


class SeveralTreesError(BadFileError):
    """The config names no tree, and the file has more than one."""


class EventSource:
    """With a pattern such as DF_*/tracks, the entries of the matching folders follow one another."""

    def __init__(self, file: InputFile, settings: InputSettings) -> None:
        self._settings = settings
        network = Network(settings.timeout, settings.retries)
        with contextlib.ExitStack() as stack:
            root = stack.enter_context(RootFile(file.location, network))
            self.location = root.location
            self._trees = Trees(root)
            paths = self._main_paths(file.tree or settings.tree)
            self.tree = paths[0] if len(paths) == 1 else str(file.tree or settings.tree)
            self._friend_files = [
                _FriendFile(friend, listed, Trees(stack.enter_context(RootFile(listed.location, network))))
                for friend, listed in zip(settings.friends_in_other_files().values(), file.friends, strict=True)
            ]
            self.layouts: list[Layout] = []
            self.entries = 0
            for path in paths:
                self.layouts.append(self._layout(path))
                self.entries += self.layouts[-1].main.entries
            #: the same for every copy of the file
            self.identity = f"{root.fingerprint()}:{digest([path.partition(';')[0] for path in paths])}"
            #: the name of each friend file, and what is the same for every copy of it
            self.friends = tuple((str(each.listed), each.identity()) for each in self._friend_files)
            #: distinguishes this file's entry numbers from another's when they are hashed
            self.salt = int(digest(root.uuid, self.entries)[:15], 16)
            self._open_files = stack.pop_all()

    def __enter__(self) -> EventSource:
        return self

    def __exit__(self, *exception: object) -> None:
        self._open_files.close()
        # uproot's trees are large reference cycles, which would pile up. Searching only young objects is cheap.
        del self._trees, self._friend_files, self.layouts
        gc.collect(1)

    def check_types(self, expected: dict[str, ColumnType]) -> None:
        """Raise unless the branches are there, with the types that they have in the first file."""
        if not self.entries:
            return
        for each in self.layouts:
            layout = each.for_names(list(expected))
            layout.check()
            for name, kind in expected.items():
                found = layout.column_type(name)
                if found != kind:
                    raise BadFileError(
                        f'{layout.main.origin}: the branch "{name}" has the type {found}, but {kind} in the first file.'
                    )

    def cluster_edges(self) -> list[int]:
        """The file-wide entries at which the file is cheap to cut."""
        return [layout.first_entry + edge for layout in self.layouts for edge in layout.main.cluster_edges()]

    def chunks(self, names: Sequence[str], start: int, stop: int, limits: Limits) -> Iterator[Chunk]:
        """The events that begin in the file-wide entries [start, stop)."""
        with announced(self.layouts, names, start, stop, self._settings):
            yield from self._chunks(names, start, stop, limits)

    def _chunks(self, names: Sequence[str], start: int, stop: int, limits: Limits) -> Iterator[Chunk]:
        filled = [layout for layout in self.layouts if layout.main.entries]
        for layout in filled:
            low, high = max(start - layout.first_entry, 0), min(stop - layout.first_entry, layout.main.entries)
            # Tracks of no event are counted with their folder's first event, or the file's if the folder has none.
            carried = [layout, *(each for each in self.layouts if layout is filled[0] and not each.main.entries)]
            if low >= high:
                continue
            for chunk in layout.for_names(names).chunks(names, low, high, limits):
                is_first = chunk.entries[0] == layout.first_entry
                unassigned = sum(each.unassigned() for each in carried) if is_first else 0
                yield replace(chunk, unassigned=unassigned, salt=self.salt)
                del chunk  # before the next is read

    def _main_paths(self, pattern: str | None) -> list[str]:
        trees = self._trees.paths
        if pattern is None:
            if len(trees) > 1:
                raise SeveralTreesError(f"{self.location} has several trees: {listing(trees)}. Set input.tree.")
            if not trees:
                raise BadFileError(f"{self.location} has no tree.")
            return trees
        paths = self._trees.matching(pattern)
        folders = {posixpath.dirname(path) for path in paths}
        if self._settings.events and len(folders) < len(paths):
            raise ConfigError(f'input.tree: "{pattern}" matches several trees of one folder in {self.location}.')
        wanted, name = posixpath.split(pattern.strip("/"))
        for path in trees:
            folder = posixpath.dirname(path)
            if folder not in folders and path_matches(folder, wanted) and folder:
                raise BadFileError(f'{self.location}:{path} has no tree "{name}" beside it, though its folder matches.')
        return paths

    def _layout(self, path: str) -> Layout:
        folder = posixpath.dirname(path)
        layout = self._events(open_table(self._trees.file, path), folder)
        for alias, related in self._settings.related.items():
            table = self._trees.open_in(folder, related.tree)
            if related.row is not None:
                layout = RelatedRow(layout, alias, table, related.row)
            elif related.match is not None:
                layout = RelatedRows(layout, alias, table, related.match)
        return layout

    def _events(self, main: Table, folder: str) -> Layout:
        settings = self._settings
        tables = [main, *self._friends(settings.friends, folder)]
        if settings.events:
            events = [self._trees.open_in(folder, settings.events.tree)]
            events += self._friends(settings.events.friends, folder)
            if settings.events.index is not None:
                return IndexedTracks(tables, self.entries, events, settings.events.index)
            return MatchedTracks(tables, self.entries, events, str(settings.events.match))
        entries = EntryPerEvent(tables, self.entries, settings.one_per_event)
        if settings.event_id:
            return RowPerTrack(entries, settings.event_id, settings.repeated_ids == "separate")
        return entries

    def _friends(self, friends: Sequence[Friend], folder: str) -> Iterator[Table]:
        for friend in friends:
            if friend.files:
                file = next(each for each in self._friend_files if each.friend == friend)
                yield file.trees.open_in(folder, file.listed.tree or friend.tree)
            else:
                yield self._trees.open_in(folder, friend.tree)


@dataclass(frozen=True)
class _FriendFile:
    """The open file that holds one friend of this input file."""

    friend: Friend
    listed: InputFile
    trees: Trees

    def identity(self) -> str:
        return digest(self.trees.file.fingerprint(), self.listed.tree or self.friend.tree)
