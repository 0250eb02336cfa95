"""Reads byte ranges of a file from a web server, one or several in a request."""

import bisect
import re
from collections.abc import Sequence
from typing import Any

from effcorr.files.remote.connection import BusyServerError, Range, ServerNotes
from effcorr.files.remote.web_client import WebClient

#: a position, in bytes, that no file reaches
_BEYOND_ANY_FILE = 1 << 44
_BUSY_STATUSES = (429, 502, 503, 504)
#: room in a reply for the headers of one part, or for a gap that the server has closed
_BYTES_PER_PART = 1024
_CONTENT_RANGE = re.compile(r"(?:bytes[ =]*)?(?:(?P<first>\d+)-(?P<last>\d+)|\*)/(?P<size>\d+|\*)", re.IGNORECASE)
_BOUNDARY = re.compile(r'multipart/byteranges\s*;.*boundary="?([^";]+)', re.IGNORECASE)
_BLANK_LINE = re.compile(rb"\r\n\r\n")
_RANGE_HEADER = re.compile(r"^content-range:(.*)$", re.IGNORECASE | re.MULTILINE)


class HttpConnection:
    """A Connection for http:// and https://."""

    def __init__(self, url: str, timeout: float, notes: ServerNotes) -> None:
        self._client = WebClient(url, timeout, notes)
        self._notes = notes

    def size(self) -> int:
        if not self._read_once(0, 1):
            return 0
        if self._notes.size is None:  # the server answered "Content-Range: bytes 0-0/*"
            return self._size_from_head() or self._size_by_bisection()
        return self._notes.size

    def read(self, start: int, count: int) -> bytes:
        parts = []
        while count > 0:  # a server may send less than was asked for
            part = self._read_once(start, count)
            if not part:
                break
            parts.append(part)
            start += len(part)
            count -= len(part)
        return b"".join(parts)

    def read_vector(self, ranges: Sequence[Range]) -> list[bytes] | None:
        try:
            parts = self._read_several(ranges)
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

    def _read_once(self, start: int, count: int) -> bytes:
        """Return at most `count` bytes from one request. They are empty beyond the end of the file."""
        with self._client.reply({"Range": f"bytes={start}-{start + count - 1}"}) as reply:
            if reply.status_code == 200:
                length = reply.headers.get("Content-Length")
                if length == "0" or (start == 0 and length == str(count)):
                    self._note_size(int(length))
                    return _body(reply, count)
                raise PermissionError("the server does not serve byte ranges, so download the file first")
            if reply.status_code not in (206, 416):
                raise self._client.failure(reply)
            stated = _CONTENT_RANGE.fullmatch(reply.headers.get("Content-Range", "").strip())
            if stated and stated["size"] != "*":
                self._note_size(int(stated["size"]))
            if reply.status_code == 416:
                return b""
            if not stated or not stated["first"]:
                raise OSError("the server sent a part of the file without a valid Content-Range")
            if int(stated["first"]) != start:
                raise OSError(f"the server sent the bytes from {stated['first']} on, not from {start}")
            return _body(reply, min(count, int(stated["last"]) + 1 - start))

    def _read_several(self, ranges: Sequence[Range]) -> list[bytes] | None:
        """Return the bytes of each range from one request, or None if the server declines."""
        listed = ",".join(f"{start}-{start + count - 1}" for start, count in ranges)
        with self._client.reply({"Range": f"bytes={listed}"}) as reply:
            if reply.status_code in _BUSY_STATUSES:
                raise self._client.failure(reply)
            # Servers decline in many ways. If one refuses the file itself, the request for a single range will tell.
            multipart = _BOUNDARY.match(reply.headers.get("Content-Type", ""))
            if reply.status_code != 206 or not multipart:
                return None
            body = _body(reply, sum(count + _BYTES_PER_PART for _, count in ranges))
        boundary = b"--" + multipart[1].strip().encode("latin-1")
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

    def _size_from_head(self) -> int | None:
        with self._client.reply({}, "HEAD") as reply:
            length = reply.headers.get("Content-Length", "")
            return int(length) if reply.status_code == 200 and length.isdecimal() else None

    def _size_by_bisection(self) -> int:
        inside, beyond = 0, _BEYOND_ANY_FILE
        while self._notes.size is None and beyond - inside > 1:
            middle = (inside + beyond) // 2
            if self._read_once(middle, 1):
                inside = middle
            else:
                beyond = middle
        return self._notes.size or beyond


def _body(reply: Any, count: int) -> bytes:
    """Return at most `count` bytes of the body of a reply, without fetching the rest."""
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


def split_parts(body: bytes, boundary: bytes, ranges: Sequence[Range]) -> tuple[list[bytes], set[int]] | None:
    """Return the bytes of each range in a multipart reply, and the file sizes that the parts state.

    Returns None unless all the ranges are there. A server may reorder and join them. A part is taken by its stated
    length, since the data may happen to hold the boundary.
    """
    found: dict[int, memoryview] = {}
    sizes = set()
    position = body.find(boundary)
    while position >= 0 and not body.startswith(boundary + b"--", position):
        headers_end = _BLANK_LINE.search(body, position)
        if not headers_end:
            return None
        header = _RANGE_HEADER.search(body[position : headers_end.start()].decode("latin-1"))
        stated = header and _CONTENT_RANGE.fullmatch(header[1].strip())
        if not stated or not stated["first"] or int(stated["last"]) < int(stated["first"]):
            return None
        if stated["size"] != "*":
            sizes.add(int(stated["size"]))
        end = headers_end.end() + int(stated["last"]) + 1 - int(stated["first"])
        found[int(stated["first"])] = memoryview(body)[headers_end.end() : end]
        if not body.startswith(b"\r\n" + boundary, end):
            return None
        position = body.find(boundary, end)
    starts = sorted(found)
    parts = []
    for start, count in ranges:
        if not starts or start < starts[0]:
            return None
        first = starts[bisect.bisect_right(starts, start) - 1]
        parts.append(bytes(found[first][start - first : start - first + count]))
        if len(parts[-1]) != count:
            return None
    return parts, sizes
