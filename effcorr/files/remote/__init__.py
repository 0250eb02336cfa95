"""A file behind a root:// or http(s):// URL, read with time-outs and retries.

This is not fsspec. Its HTTP file system repeats no failed request, takes any 206 reply for the range that it asked for,
and does not notice a file whose size changes between reads. It also starts an event-loop thread that stays, and beside
a thread, workers cannot be forked: one map by URL would make each of them start afresh. Its root:// support is a
separate package. Here both protocols obey input.timeout and input.retries, tell a final failure from a transient one,
and keep passwords and tokens out of their messages.
"""

import contextlib
import functools
import io
import os
from collections.abc import Iterable, Sequence

from effcorr.errors import BadFileError
from effcorr.files.remote.connection import Range, ServerNotes
from effcorr.files.remote.link import Fetcher, Link, Network
from effcorr.files.remote.read_ahead import Plan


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
