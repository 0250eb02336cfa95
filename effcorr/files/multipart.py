"""The reply of a web server to a request for several byte ranges."""

import bisect
import re
from collections.abc import Sequence

from effcorr.files.ranges import Range

CONTENT_RANGE = re.compile(r"(?:bytes[ =]*)?(?:(?P<first>\d+)-(?P<last>\d+)|\*)/(?P<size>\d+|\*)", re.IGNORECASE)
_BOUNDARY = re.compile(r'multipart/byteranges\s*;.*boundary="?([^";]+)', re.IGNORECASE)
_BLANK_LINE = re.compile(rb"\r\n\r\n")
_RANGE_HEADER = re.compile(r"^content-range:(.*)$", re.IGNORECASE | re.MULTILINE)


def boundary_of(content_type: str) -> bytes | None:
    """What stands before each part. None unless the reply is of several parts."""
    match = _BOUNDARY.match(content_type)
    if not match:
        return None
    return b"--" + match[1].strip().encode("latin-1")


def split_parts(body: bytes, boundary: bytes, ranges: Sequence[Range]) -> tuple[list[bytes], set[int]] | None:
    """The bytes of each range, and the sizes that the parts state for the file. None unless all are there.

    A server may reorder and join ranges. A part is taken by its stated length, as the data may hold any bytes.
    """
    found: dict[int, memoryview] = {}
    sizes = set()
    place = body.find(boundary)
    while place >= 0 and not body.startswith(boundary + b"--", place):
        headers_end = _BLANK_LINE.search(body, place)
        if not headers_end:
            return None
        header = _RANGE_HEADER.search(body[place : headers_end.start()].decode("latin-1"))
        stated = header and CONTENT_RANGE.fullmatch(header[1].strip())
        if not stated or not stated["first"] or int(stated["last"]) < int(stated["first"]):
            return None
        if stated["size"] != "*":
            sizes.add(int(stated["size"]))
        end = headers_end.end() + int(stated["last"]) + 1 - int(stated["first"])
        found[int(stated["first"])] = memoryview(body)[headers_end.end() : end]
        if not body.startswith(b"\r\n" + boundary, end):
            return None
        place = body.find(boundary, end)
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
