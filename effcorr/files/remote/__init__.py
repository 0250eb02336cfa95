"""A file behind a root:// or http(s):// URL, read with time-outs and retries.

This is not fsspec. Its HTTP file system repeats no failed request, takes any 206 reply for the range that it asked for,
and does not notice a file whose size changes between reads. It also starts an event-loop thread that stays, and beside
a thread, workers cannot be forked: one map by URL would make each of them start afresh. Its root:// support is a
separate package. Here both protocols obey input.timeout and input.retries, tell a final failure from a transient one,
and keep passwords and tokens out of their messages.

Reading ahead decides which of the announced byte ranges are fetched, and how long they are kept.

The reader announces the ranges of each column in the order in which it will read them. All columns are cut into the
same number of stages, so that a stage holds about the same events in each. The ranges of a stage then lie close
together in the file, and are fetched together. But each column keeps its own position, since a reader may take one far
ahead of the others, or go through it twice.
"""

import bisect
import contextlib
import functools
import io
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from effcorr.errors import BadFileError
from effcorr.files.remote.connection import Range, ServerNotes
from effcorr.files.remote.link import Delivery, Fetcher, Link, Network

#: the size of a stage, summed over all columns
STAGE_BYTES = 2 << 20
#: how many stages are asked for before they are needed
_STAGES_AHEAD = 8
#: A column is fetched along with one that leads it by up to so many stages. This bounds the memory.
_MAX_STAGES_AHEAD = 16
#: A column keeps this much of what was read, since the offsets of a collection are read for each of its members.
_BYTES_BEHIND = 1 << 20


@dataclass
class _Segment:
    """The ranges of one column in one stage."""

    stage: int
    #: how many bytes the column has in earlier segments
    bytes_before: int
    ranges: list[Range] = field(default_factory=list)
    delivery: Delivery | None = None
    #: the bytes of each range by its start, copied from the delivery, which also holds other columns
    kept: dict[int, bytes] | None = None

    def read(self, byte_range: Range) -> bytes:
        if self.kept is None:
            assert self.delivery is not None
            self.kept = {start: self.delivery.read(start, count) for start, count in self.ranges}
            self.delivery = None
        return self.kept[byte_range[0]]


class _Column:
    """The segments of one column, and how far the reader has got in them."""

    def __init__(self, ranges: Sequence[Range], stages: int) -> None:
        total = sum(count for _, count in ranges)
        self.segments: list[_Segment] = []
        before = 0
        for start, count in ranges:
            stage = before * stages // total
            if not self.segments or self.segments[-1].stage != stage:
                self.segments.append(_Segment(stage, before))
            self.segments[-1].ranges.append((start, count))
            before += count
        #: the index of the segment that is being read
        self.position = 0
        #: the indices of the segments that have been asked for, and not dropped since
        self.requested: set[int] = set()

    def move_to(self, position: int) -> None:
        """Go to the segment of this index, and free those that are now far away."""
        self.position = position
        for index in list(self.requested):
            if not self._is_near(index):
                self.requested.remove(index)
                self.segments[index].delivery = None
                self.segments[index].kept = None

    def claim(self, first_stage: int, last_stage: int) -> list[_Segment]:
        """Return the near segments in these stages that are still to be fetched, and mark them as requested."""
        claimed = []
        for index in range(self.position, len(self.segments)):
            segment = self.segments[index]
            if segment.stage > last_stage or not self._is_near(index):
                break
            if segment.stage >= first_stage and index not in self.requested:
                self.requested.add(index)
                claimed.append(segment)
        return claimed

    def _is_near(self, index: int) -> bool:
        segment, current = self.segments[index], self.segments[self.position]
        if abs(index - self.position) <= 1:  # one large basket can last for many stages
            return True
        if index < self.position:
            return current.bytes_before - segment.bytes_before <= _BYTES_BEHIND
        return segment.stage <= current.stage + _MAX_STAGES_AHEAD


class Plan:
    """Reads ahead in the ranges of some columns. Nothing is fetched until one of the ranges is read."""

    def __init__(self, columns: Iterable[Sequence[Range]], fetch: Callable[[Sequence[Range]], Delivery]) -> None:
        self._fetch = fetch
        distinct = _without_repeats(columns)
        stages = sum(count for column in distinct for _, count in column) // STAGE_BYTES + 1
        self._columns = [_Column(ranges, stages) for ranges in distinct]
        self._by_start = {
            byte_range[0]: (byte_range, column, index)
            for column in self._columns
            for index, segment in enumerate(column.segments)
            for byte_range in segment.ranges
        }
        self._starts = sorted(self._by_start)

    def covers(self, start: int, count: int) -> bool:
        """Return whether these bytes lie within one of the ranges."""
        if not self._starts or start < self._starts[0]:
            return False
        (first, length), _, _ = self._range_at(start)
        return start + count <= first + length

    def read(self, start: int, count: int) -> bytes:
        """Return bytes that the plan covers, and start to fetch the next stages."""
        byte_range, column, index = self._range_at(start)
        segment = column.segments[index]
        if index != column.position or segment.kept is None:
            column.move_to(index)
            self._fetch_from(segment.stage)
        skipped = start - byte_range[0]
        return segment.read(byte_range)[skipped : skipped + count]

    def _range_at(self, start: int) -> tuple[Range, _Column, int]:
        """Return the last range that begins at or before `start`, with its column and the index of its segment."""
        return self._by_start[self._starts[bisect.bisect_right(self._starts, start) - 1]]

    def _fetch_from(self, stage: int) -> None:
        by_stage: dict[int, list[_Segment]] = {}
        for column in self._columns:
            for segment in column.claim(stage, stage + _STAGES_AHEAD):
                by_stage.setdefault(segment.stage, []).append(segment)
        for _, segments in sorted(by_stage.items()):
            delivery = self._fetch([byte_range for segment in segments for byte_range in segment.ranges])
            for segment in segments:
                segment.delivery = delivery


def _without_repeats(columns: Iterable[Sequence[Range]]) -> list[list[Range]]:
    """Return the columns with each range only in the first that has it. Several columns can come from one branch."""
    seen = set()
    distinct = []
    for column in columns:
        fresh = []
        for start, count in column:
            if start not in seen:
                seen.add(start)
                fresh.append((start, count))
        if fresh:
            distinct.append(fresh)
    return distinct


def download(url: str, network: Network | None = None, limit: int = 256 << 20) -> bytes:
    """Return all of a small file, even from a server without byte ranges. Raises BadFileError above `limit` bytes."""
    with contextlib.closing(Link(url, network or Network(), ServerNotes())) as link:
        data = link.ask(lambda connection: connection.beginning(limit + 1))
    if len(data) > limit:
        raise BadFileError(f"{url} is above the limit of {limit:,} bytes for a file that is read whole.")
    return data


class RemoteFile(io.RawIOBase):
    """A seekable binary file, which reads ahead where it is told what to expect.

    `etags` has the ETag that each host gave when the file was open before, and receives those of further hosts.
    """

    def __init__(self, url: str, network: Network, etags: dict[str, str] | None = None) -> None:
        notes = ServerNotes(etags={} if etags is None else etags)
        new_link = functools.partial(Link, url, network, notes)
        self._link = new_link()
        self._fetcher = Fetcher(new_link, notes)
        self._plans: list[Plan] = []
        self._position = 0
        self._size = self._link.ask(lambda connection: connection.size())

    def close(self) -> None:
        self._plans = []
        self._fetcher.close()
        self._link.close()
        super().close()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}
        self._position = origins[whence] + int(offset)
        return self._position

    def read(self, size: int = -1) -> bytes:
        start = self._position
        left = max(0, self._size - self._position)
        count = left if size < 0 else min(int(size), left)
        self._position += count
        if not count:
            return b""
        for plan in reversed(self._plans):
            if plan.covers(start, count):
                return plan.read(start, count)
        return self._link.read(start, count)

    def expect(self, columns: Iterable[Iterable[Range]]) -> Plan:
        """Announce the ranges of each column, in the order of reading. This changes only how soon reads return."""
        plan = Plan([self._within_file(ranges) for ranges in columns], self._fetcher.fetch)
        self._plans.append(plan)
        return plan

    def forget(self, plan: Plan) -> None:
        """Free what was fetched for a plan that `expect` returned."""
        self._plans = [other for other in self._plans if other is not plan]

    def _within_file(self, ranges: Iterable[Range]) -> Sequence[Range]:
        """Return the ranges clipped to the file. A damaged file can name any range, and its reader will say so."""
        inside = ((int(start), int(count)) for start, count in ranges if 0 <= start < self._size and count > 0)
        return [(start, min(count, self._size - start)) for start, count in inside]
