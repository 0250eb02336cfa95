"""Reads a file through the XRootD client, which finds the user's credentials by itself."""

from collections.abc import Sequence
from typing import Any, TypeVar

from effcorr.errors import import_extra
from effcorr.files.ranges import Range

T = TypeVar("T")


class XRootDConnection:
    """A Connection for root://."""

    _NOT_AUTHORISED = 3010
    _NOT_FOUND = 3011
    #: a server's answers to a vector that it does not take: invalid, too long, not supported
    _NO_SUCH_VECTOR = (3000, 3002, 3006, 3008, 3013)
    #: servers take 2 MB by default, less a header, and proxies less
    _LONGEST_ELEMENT = (1 << 18) - 16
    _MOST_ELEMENTS = 1024

    def __init__(self, url: str, timeout: float) -> None:
        client = import_extra("XRootD.client", "xrootd")
        self._timeout = max(1, round(timeout))
        # Left alone, the client tries for minutes by itself. A variable such as XRD_CONNECTIONRETRY still wins.
        own_limits = {"ConnectionRetry": 1, "ConnectionWindow": self._timeout, "StreamErrorWindow": 0}
        for name, value in {**own_limits, "TimeoutResolution": 1}.items():
            client.EnvPutInt(name, value)
        self._file = client.File()
        self._checked(self._file.open(url, timeout=self._timeout))

    def _checked(self, answer: tuple[Any, T]) -> T:
        status, response = answer
        if not status.ok:
            kinds = {self._NOT_AUTHORISED: PermissionError, self._NOT_FOUND: FileNotFoundError}
            raise kinds.get(status.errno, OSError)(status.message)
        return response

    def size(self) -> int:
        return self._checked(self._file.stat(timeout=self._timeout)).size

    def read(self, start: int, count: int) -> bytes:
        return self._checked(self._file.read(start, count, timeout=self._timeout))

    def read_vector(self, ranges: Sequence[Range]) -> list[bytes] | None:
        step = self._LONGEST_ELEMENT
        cut = [
            [(place, min(step, start + count - place)) for place in range(start, start + count, step)]
            for start, count in ranges
        ]
        elements = [element for each in cut for element in each]
        received = {}
        for first in range(0, len(elements), self._MOST_ELEMENTS):
            answer = self._file.vector_read(elements[first : first + self._MOST_ELEMENTS], timeout=self._timeout)
            if answer[0].errno in self._NO_SUCH_VECTOR:
                return None
            received.update({(chunk.offset, len(chunk.buffer)): chunk.buffer for chunk in self._checked(answer).chunks})
        if any(element not in received for element in elements):
            return None
        return [b"".join(received[element] for element in each) for each in cut]

    def beginning(self, count: int) -> bytes:
        count = min(count, self.size())
        data = b""
        if count:
            data = self.read(0, count)
        if len(data) != count:
            raise OSError(f"the server sent {len(data)} of {count} bytes")
        return data

    def close(self) -> None:
        self._file.close(timeout=self._timeout)
