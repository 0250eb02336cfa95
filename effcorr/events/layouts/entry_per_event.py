"""A tree with an entry for each event, and arrays for its tracks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from effcorr.events.chunk import Chunk, ColumnType
from effcorr.events.layouts.base import Layout
from effcorr.events.rows import Limits, read_rows


class EntryPerEvent(Layout):
    def check(self) -> None:
        """It needs none."""

    def column_type(self, name: str) -> ColumnType:
        return self.field(name).type

    def chunks(self, names: Sequence[str], start: int, stop: int, limits: Limits) -> Iterator[Chunk]:
        fields = {name: self.field(name) for name in names}
        values = limits.values(sum(field.type.per_track for field in fields.values()))
        for first, after, columns in read_rows(fields, start, stop, limits.events, values):
            yield self._chunk(columns, np.arange(first, after), after)
            del columns  # before the next are read
