"""Reads byte ranges of a file from a web server."""

from collections.abc import Sequence
from typing import Any

from effcorr.files.connection import BusyServerError, ServerNotes
from effcorr.files.multipart import CONTENT_RANGE, boundary_of, split_parts
from effcorr.files.ranges import Range
from effcorr.files.web_client import WebClient

_BEYOND_ANY_FILE = 1 << 44
_BUSY = (429, 502, 503, 504)
#: room in a reply for the headers of one part, or for a gap that the server has closed
_BYTES_PER_PART = 1024


class HttpConnection:
    """A Connection for http:// and https://."""

    def __init__(self, url: str, timeout: float, notes: ServerNotes) -> None:
        self._client = WebClient(url, timeout, notes)
        self._notes = notes

    def size(self) -> int:
        if not self._part(0, 1):
            return 0
        if self._notes.size is None:
            return self._size_by_probing()
        return self._notes.size

    def read(self, start: int, count: int) -> bytes:
        parts = []
        while count > 0:  # a server may send less than was asked for
            part = self._part(start, count)
            if not part:
                break
            parts.append(part)
            start += len(part)
            count -= len(part)
        return b"".join(parts)

    def read_vector(self, ranges: Sequence[Range]) -> list[bytes] | None:
        try:
            parts = self._parts(ranges)
        except OSError as error:
            if self._notes.has_served_vector or isinstance(error, BusyServerError | PermissionError):
                raise
            return None  # a firewall may hang up on several ranges, or never answer
        if parts is not None:
            self._notes.has_served_vector = True
        return parts

    def beginning(self, count: int) -> bytes:
        with self._client.reply({}) as reply:
            if reply.status_code != 200:
                raise self._client.failure(reply)
            return _body(reply, count)

    def close(self) -> None:
        self._client.close()

    def _part(self, start: int, count: int) -> bytes:
        """At most `count` bytes from one request, and none beyond the end of the file."""
        with self._client.reply({"Range": f"bytes={start}-{start + count - 1}"}) as reply:
            if reply.status_code == 200:
                length = reply.headers.get("Content-Length")
                if length == "0" or (start == 0 and length == str(count)):
                    self._note_size(int(length))
                    return _body(reply, count)
                raise PermissionError("the server does not serve byte ranges, so download the file first")
            if reply.status_code not in (206, 416):
                raise self._client.failure(reply)
            stated = CONTENT_RANGE.fullmatch(reply.headers.get("Content-Range", "").strip())
            if stated and stated["size"] != "*":
                self._note_size(int(stated["size"]))
            if reply.status_code == 416:
                return b""
            if not stated or not stated["first"]:
                raise OSError("the server sent a part of the file without a valid Content-Range")
            if int(stated["first"]) != start:
                raise OSError(f"the server sent the bytes from {stated['first']} on, not from {start}")
            return _body(reply, min(count, int(stated["last"]) + 1 - start))

    def _parts(self, ranges: Sequence[Range]) -> list[bytes] | None:
        """Each range from one request. None if the server declines."""
        listed = ",".join(f"{start}-{start + count - 1}" for start, count in ranges)
        with self._client.reply({"Range": f"bytes={listed}"}) as reply:
            if reply.status_code in _BUSY:
                raise self._client.failure(reply)
            # Servers decline in many ways. If one refuses the file itself, the request for a single range will tell.
            boundary = boundary_of(reply.headers.get("Content-Type", ""))
            if reply.status_code != 206 or boundary is None:
                return None
            body = _body(reply, sum(count + _BYTES_PER_PART for _, count in ranges))
        found = split_parts(body, boundary, ranges)
        if found is None:
            return None
        parts, sizes = found
        for size in sizes:
            self._note_size(size)
        return parts

    def _note_size(self, size: int) -> None:
        if self._notes.size not in (None, size):
            raise PermissionError("the file changed on the server while it was being read")
        self._notes.size = size

    def _size_by_probing(self) -> int:
        """For a server that answers `Content-Range: bytes 0-0/*`."""
        with self._client.reply({}, "HEAD") as reply:
            if reply.status_code == 200 and reply.headers.get("Content-Length", "").isdecimal():
                return int(reply.headers["Content-Length"]) or self._size_by_bisection()
        return self._size_by_bisection()

    def _size_by_bisection(self) -> int:
        inside, beyond = 0, _BEYOND_ANY_FILE
        while self._notes.size is None and beyond - inside > 1:
            middle = (inside + beyond) // 2
            if self._part(middle, 1):
                inside = middle
            else:
                beyond = middle
        return self._notes.size or beyond


def _body(reply: Any, count: int) -> bytes:
    blocks = []
    received = 0
    for block in reply.iter_content(1 << 18):
        blocks.append(block)
        received += len(block)
        if received > count:
            return b"".join(blocks)[: max(count, 0)]
    if reply.raw.length_remaining:  # older versions of urllib3 do not check
        raise OSError("the server broke off its reply")
    return b"".join(blocks)
