"""One input file, opened as a numbered sequence of entries whatever its layout."""

from __future__ import annotations

import gc
import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from effcorr.arrays import digest
from effcorr.config.input_keys import InputSettings
from effcorr.errors import BadFileError, ConfigError, listing, suggest
from effcorr.events.chunk import Chunk, ColumnType
from effcorr.events.filelist import InputFile
from effcorr.events.formats import TABLE_CLASSES, open_table
from effcorr.events.layouts.base import Layout
from effcorr.events.layouts.entry_per_event import EntryPerEvent
from effcorr.events.layouts.indexed_tracks import IndexedTracks
from effcorr.events.layouts.row_per_track import RowPerTrack
from effcorr.events.rows import Limits
from effcorr.events.table import Table
from effcorr.files.names import split_object
from effcorr.files.remote import Network
from effcorr.files.root import RootFile


class SeveralTreesError(BadFileError):
    """The config names no tree, and the file has more than one."""


class EventSource:
    """With a pattern such as DF_*/tracks, the entries of the matching folders follow one another."""

    def __init__(self, file: InputFile, settings: InputSettings) -> None:
        self._settings = settings
        self._root = RootFile(file.location, Network(settings.timeout, settings.retries))
        self.location = self._root.location
        try:
            self._trees = [path for path, kind in self._root.classnames().items() if kind in TABLE_CLASSES]
            paths = self._main_paths(file.tree or settings.tree)
            self.tree = paths[0] if len(paths) == 1 else str(file.tree or settings.tree)
            self.layouts: list[Layout] = []
            self.entries = 0
            for path in paths:
                self.layouts.append(self._layout(path))
                self.entries += self.layouts[-1].main.entries
            #: the same for every copy of the file
            self.identity = f"{self._root.fingerprint()}:{digest([path.partition(';')[0] for path in paths])}"
            #: distinguishes this file's entry numbers from another's when they are hashed
            self.salt = int(digest(self._root.uuid, self.entries)[:15], 16)
        except BaseException:
            self._root.close()
            raise

    def __enter__(self) -> EventSource:
        return self

    def __exit__(self, *exception: object) -> None:
        self._root.close()
        # uproot's trees are large reference cycles, which would pile up. Searching only young objects is cheap.
        del self._root, self.layouts
        gc.collect(1)

    def check_types(self, expected: dict[str, ColumnType]) -> None:
        """Raise unless the branches are there, with the types that they have in the first file."""
        if not self.entries:
            return
        for layout in self.layouts:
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
        filled = [layout for layout in self.layouts if layout.main.entries]
        for layout in filled:
            low, high = max(start - layout.first_entry, 0), min(stop - layout.first_entry, layout.main.entries)
            # Tracks of no event are counted with their folder's first event, or the file's if the folder has none.
            carried = [layout, *(each for each in self.layouts if layout is filled[0] and not each.main.entries)]
            if low >= high:
                continue
            for chunk in layout.chunks(names, low, high, limits):
                is_first = chunk.entries[0] == layout.first_entry
                unassigned = sum(each.unassigned() for each in carried) if is_first else 0
                yield replace(chunk, unassigned=unassigned, salt=self.salt)
                del chunk  # before the next is read

    def _main_paths(self, pattern: str | None) -> list[str]:
        if pattern is None:
            if len(self._trees) > 1:
                raise SeveralTreesError(f"{self.location} has several trees: {listing(self._trees)}. Set input.tree.")
            if not self._trees:
                raise BadFileError(f"{self.location} has no tree.")
            return self._trees
        paths = self._matching(pattern)
        folders = {posixpath.dirname(path) for path in paths}
        if self._settings.events and len(folders) < len(paths):
            raise ConfigError(f'input.tree: "{pattern}" matches several trees of one folder in {self.location}.')
        wanted, name = posixpath.split(pattern.strip("/"))
        for path in self._trees:
            folder = posixpath.dirname(path)
            if folder not in folders and _matches(folder, wanted) and folder:
                raise BadFileError(f'{self.location}:{path} has no tree "{name}" beside it, though its folder matches.')
        return paths

    def _matching(self, pattern: str) -> list[str]:
        name = pattern.strip("/").partition(";")[0]
        if name in self._trees:
            return [pattern.strip("/")]
        paths = [path for path in self._trees if _matches(path, name)]
        if not paths:
            raise BadFileError(f'{self.location} has no tree "{pattern}".{suggest(name, self._trees)}')
        return paths

    def _beside(self, path: str, name: str) -> Table:
        if split_object(name)[1]:
            raise ConfigError(f'"{name}": friends and the table of events must be in the same file as the tracks.')
        matches = self._matching(posixpath.join(posixpath.dirname(path), name))
        if len(matches) > 1:
            raise ConfigError(f'"{name}" matches several trees in {self.location}: {listing(matches)}.')
        return open_table(self._root, matches[0])

    def _layout(self, path: str) -> Layout:
        settings = self._settings
        tables = [open_table(self._root, path), *(self._beside(path, friend.tree) for friend in settings.friends)]
        if settings.events:
            return IndexedTracks(tables, self.entries, self._beside(path, settings.events.tree), settings.events.index)
        if settings.event_id:
            return RowPerTrack(tables, self.entries, settings.event_id, settings.repeated_ids == "separate")
        return EntryPerEvent(tables, self.entries)


def _matches(path: str, pattern: str) -> bool:
    return path.count("/") == pattern.count("/") and fnmatchcase(path, pattern)
