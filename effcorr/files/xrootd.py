"""Reads a file through the XRootD client, which finds the user's credentials by itself."""

from typing import Any, TypeVar

from effcorr.errors import import_extra

T = TypeVar("T")


class XRootDConnection:
    """A Connection for root://."""

    _NOT_AUTHORISED = 3010
    _NOT_FOUND = 3011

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
