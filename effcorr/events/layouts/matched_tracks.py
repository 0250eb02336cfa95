"""A table of events, and a table of tracks that carry their event's key."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import BadFileError
from effcorr.events.layouts.base import MissingBranchError, find_field
from effcorr.events.layouts.indexed_tracks import IndexedTracks
from effcorr.events.layouts.keys import KeyIndex, read_keys
from effcorr.events.table import Field, Table


class MatchedTracks(IndexedTracks):
    """Each event has a key of its own, and each track has the key of some event."""

    def __init__(self, tracks: Sequence[Table], first_entry: int, events: Sequence[Table], link: str) -> None:
        super().__init__(tracks, first_entry, events, link)
        if tracks[0].entries and not self.main.entries:
            raise BadFileError(f"{tracks[0].origin} has tracks, but {self.main.path} has no event for them.")

    def check(self) -> None:
        self._key_field(self._track_tables)
        self._key_field(self._event_tables)

    def _find(self, name: str) -> Field:
        if name == self._link:  # both trees have it, and they agree
            return self._key_field(self._event_tables)
        return super()._find(name)

    def _key_field(self, tables: Sequence[Table]) -> Field:
        """The first table's own, since its friends often repeat the key."""
        has_key = [table for table in tables if self._link in table.names()]
        field = find_field(self._link, has_key[:1] or tables)
        if field.type.per_track:
            raise MissingBranchError(self._link, f'"{self._link}" is an array in {field.table.origin}, and so no key.')
        return field

    def _read_index(self) -> Array:
        events = KeyIndex(read_keys(self._key_field(self._event_tables)))
        repeated = np.flatnonzero(events.keys[1:] == events.keys[:-1])
        if len(repeated):
            place = repeated[0]
            raise BadFileError(
                f"{self.main.origin}: the entries {events.rows[place]} and {events.rows[place + 1]} both have "
                f"{self._link} = {events.keys[place]}, so their tracks cannot be told apart."
            )
        keys = read_keys(self._key_field(self._track_tables))
        places, counts = events.find(keys)
        if not counts.all():
            track = counts.argmin()
            raise BadFileError(
                f"{self._track_tables[0].origin}, entry {track}: {self._link} is {keys[track]}, "
                f"and no event of {self.main.path} has that."
            )
        return events.rows[places]
