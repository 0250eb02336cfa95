"""The numbers of one RNTuple column, decoded a page at a time.

uproot parses the descriptions of columns and pages. Its own decoding holds whole clusters, and differs from ROOT's for
late fields, `char` and quantised doubles.
"""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xxhash

from effcorr.arrays import Array
from effcorr.events.baskets import inflate_block
from effcorr.events.split_pages import join_bytes
from effcorr.files.libraries import uproot
from effcorr.files.root import RootFile

_CHECKSUM_BYTES = 8


@dataclass(frozen=True)
class Encoding:
    """How the elements of a page are stored."""

    dtype: str
    #: all first bytes of the elements come first, then all second bytes, and so on
    split: bool = False
    coding: Literal["plain", "bits", "zigzag", "delta", "truncated", "quantised"] = "plain"


CHAR = 0x02
#: by the column types of the format's specification
ENCODINGS = {
    0x00: Encoding("bool", coding="bits"),
    0x01: Encoding("uint8"),
    CHAR: Encoding("int8"),
    0x03: Encoding("int8"),
    0x04: Encoding("uint8"),
    0x05: Encoding("int16"),
    0x06: Encoding("uint16"),
    0x07: Encoding("int32"),
    0x08: Encoding("uint32"),
    0x09: Encoding("int64"),
    0x0A: Encoding("uint64"),
    0x0B: Encoding("float16"),
    0x0C: Encoding("float32"),
    0x0D: Encoding("float64"),
    0x0E: Encoding("uint32"),
    0x0F: Encoding("int64"),
    0x11: Encoding("int16", split=True, coding="zigzag"),
    0x12: Encoding("uint16", split=True),
    0x13: Encoding("int32", split=True, coding="zigzag"),
    0x14: Encoding("uint32", split=True),
    0x15: Encoding("int64", split=True, coding="zigzag"),
    0x16: Encoding("uint64", split=True),
    0x17: Encoding("float16", split=True),
    0x18: Encoding("float32", split=True),
    0x19: Encoding("float64", split=True),
    0x1A: Encoding("uint32", split=True, coding="delta"),
    0x1B: Encoding("int64", split=True, coding="delta"),
    0x1C: Encoding("float32", coding="truncated"),
    0x1D: Encoding("float32", coding="quantised"),
}


def stored_pages(columns: Sequence[Any], cluster: list[Any]) -> tuple[Any, list[Any]]:
    """Which of a field's alternative columns a cluster uses, and its pages there."""
    for column in columns:
        if column.idx < len(cluster) and not cluster[column.idx].suppressed:
            return column, cluster[column.idx].pages
    return columns[0], []


def record_size(page: Any) -> int:
    """The bytes that a page takes in the file, with its checksum."""
    return page.locator.num_bytes + _CHECKSUM_BYTES * page.has_checksum


class PageReader:
    """The elements of one field in one cluster. It keeps only the pages from the start of the last read on."""

    def __init__(
        self, file: RootFile, columns: Sequence[Any], cluster: list[Any], dtype: str, count: int | None
    ) -> None:
        """`count` is how many elements there must be, where the number of entries tells."""
        self._file = file
        self._dtype = dtype
        self._column, self._pages = stored_pages(columns, cluster)
        sizes = [page.num_elements for page in self._pages]
        # A field that was added late is zero in the entries before.
        zeros = 0
        if count is not None:
            zeros = count - sum(sizes)
        is_late = any(column.first_element_index for column in columns)
        if zeros < 0 or (zeros > 0 and not is_late):
            raise ValueError(f"a cluster has {sum(sizes)} values in place of {count}")
        self._edges = list(itertools.accumulate(sizes, initial=zeros))
        self._decoded: dict[int, Array] = {}

    def read(self, start: int, stop: int) -> Array:
        """The elements [start, stop), counted from the start of the cluster."""
        edges = self._edges
        if not 0 <= start <= stop <= edges[-1]:
            raise ValueError("the offsets of a collection do not fit its values")
        self._decoded = {number: page for number, page in self._decoded.items() if edges[number + 1] > start}
        parts = []
        if start < edges[0] or start == stop:
            parts.append(np.zeros(max(0, min(stop, edges[0]) - start), self._dtype))
            start += len(parts[0])
        while start < stop:
            number = bisect.bisect_right(edges, start) - 1
            parts.append(self._page(number)[start - edges[number] : stop - edges[number]])
            start += len(parts[-1])
        if len(parts) == 1:
            return parts[0]
        return np.concatenate(parts)

    def offsets(self, start: int, stop: int) -> Array:
        """For a collection: where the items of each of the elements [start, stop) begin, and where the last end."""
        offsets = self._unchecked_offsets(start, stop)
        if offsets[0] < 0 or (offsets[1:] < offsets[:-1]).any():
            raise ValueError("the offsets of a collection decrease")
        return offsets

    def within_page(self, start: int, count: int) -> int:
        """How many of `count` elements from `start` on lie in the page of the first. Reading them copies nothing."""
        next_edge = bisect.bisect_right(self._edges, start)
        if next_edge == len(self._edges):
            return count
        return min(count, self._edges[next_edge] - start)

    def fitting(self, start: int, stop: int, items: int) -> int:
        """For a collection: how many of the elements [start, stop) hold at most `items` items together.

        The count stops at the end of a page, so that the search needs no copy.
        """
        offsets = self._unchecked_offsets(start, start + self.within_page(start, stop - start))
        return int(np.searchsorted(offsets, offsets[0] + items, side="right")) - 1

    def _unchecked_offsets(self, start: int, stop: int) -> Array:
        if start == 0:
            return np.concatenate([np.zeros(1, np.int64), self.read(0, stop)])
        return self.read(start - 1, stop)

    def _page(self, number: int) -> Array:
        if number not in self._decoded:
            page = self._pages[number]
            data = _inflate(self._file, page, (page.num_elements * self._column.nbits + 7) // 8)
            self._decoded[number] = _decode(data, page.num_elements, self._column).astype(self._dtype, copy=False)
        return self._decoded[number]


def _inflate(file: RootFile, page: Any, size: int) -> Array:
    stored_size = page.locator.num_bytes
    record = memoryview(file.read(page.locator.offset, record_size(page)))
    stored = record[:stored_size]
    checksum = record[stored_size:]
    if page.has_checksum and xxhash.xxh3_64_intdigest(stored) != int.from_bytes(checksum, "little"):
        raise ValueError("the checksum of a page is wrong")
    data = np.frombuffer(stored, np.uint8)
    if stored_size != size:
        inflated = inflate_block(stored, size)
        if inflated is not None:
            data = inflated
        else:
            chunk = uproot.source.chunk.Chunk.wrap(file.directory.file.source, data)
            data = uproot.compression.decompress(chunk, uproot.Cursor(0), {}, stored_size, size).raw_data
    if len(data) != size:
        raise ValueError(f"a page has {len(data)} bytes in place of {size}")
    return data


def _decode(data: Array, count: int, column: Any) -> Array:
    encoding = ENCODINGS[column.type]
    if encoding.coding == "bits":
        return np.unpackbits(data, count=count, bitorder="little").view(bool)
    if encoding.coding == "truncated":
        return (_unpack_bits(data, count, column.nbits) << (32 - column.nbits)).view(np.float32)
    if encoding.coding == "quantised":
        step = (column.max_value - column.min_value) / (2**column.nbits - 1)
        return _unpack_bits(data, count, column.nbits) * step + column.min_value
    width = np.dtype(encoding.dtype).itemsize
    if column.nbits != 8 * width:
        raise ValueError(f"a column of {encoding.dtype} claims {column.nbits} bits")
    if encoding.split:
        data = join_bytes(data.reshape(width, count), encoding.coding)
    return data.view(encoding.dtype)


def _unpack_bits(data: Array, count: int, bits: int) -> Array:
    """Numbers of up to 32 bits that follow one another without gaps, as uint32."""
    padded = np.concatenate([data, np.zeros(8, np.uint8)])
    word_at_byte = np.ndarray(len(data), np.uint64, padded.data, strides=(1,))
    places = np.arange(count, dtype=np.uint64) * bits
    return ((word_at_byte[places >> 3] >> (places & 7)) & (2**bits - 1)).astype(np.uint32)
