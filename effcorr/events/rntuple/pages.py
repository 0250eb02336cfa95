"""The numbers of one RNTuple column, decoded a page at a time.

A cluster holds consecutive entries. Within it, the elements of each column are stored in compressed pages. uproot
describes the columns and the pages. Its decoding is not used, since that holds whole clusters in memory, and differs
from ROOT's for late fields, `char` and quantised doubles.
"""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xxhash

from effcorr.arrays import Array
from effcorr.errors import DamageError
from effcorr.files.root import RootFile
from effcorr.files.root.compression import inflate
from effcorr.jit import kernel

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
    """Return the one of a field's alternative columns that a cluster uses, and its pages there."""
    for column in columns:
        if column.idx < len(cluster) and not cluster[column.idx].suppressed:
            return column, cluster[column.idx].pages
    return columns[0], []


def record_size(page: Any) -> int:
    """Return the bytes that a page takes in the file, with its checksum."""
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
            raise DamageError(f"a cluster has {sum(sizes)} values instead of {count}")
        self._edges = list(itertools.accumulate(sizes, initial=zeros))
        self._decoded: dict[int, Array] = {}

    def read(self, start: int, stop: int) -> Array:
        """Return the elements [start, stop), counted from the start of the cluster."""
        edges = self._edges
        if not 0 <= start <= stop <= edges[-1]:
            raise DamageError("the offsets of a collection do not fit its values")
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
        """Return where the lists [start, stop) of a collection begin among its items, and then where the last ends."""
        offsets = self._unchecked_offsets(start, stop)
        if offsets[0] < 0 or (offsets[1:] < offsets[:-1]).any():
            raise DamageError("the offsets of a collection decrease")
        return offsets

    def within_page(self, start: int, count: int) -> int:
        """Return how many of `count` elements from `start` on lie in one page. Reading those copies nothing."""
        next_edge = bisect.bisect_right(self._edges, start)
        if next_edge == len(self._edges):
            return count
        return min(count, self._edges[next_edge] - start)

    def fitting(self, start: int, stop: int, items: int) -> int:
        """Return how many of the lists [start, stop) of a collection hold at most `items` items together.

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
            size = (page.num_elements * self._column.nbits + 7) // 8
            data = inflate(_stored_bytes(self._file, page), size)
            self._decoded[number] = _decode(data, page.num_elements, self._column).astype(self._dtype, copy=False)
        return self._decoded[number]


def _stored_bytes(file: RootFile, page: Any) -> memoryview:
    """Return a page as the file has it, once its checksum has been compared."""
    record = memoryview(file.read(page.locator.offset, record_size(page)))
    stored = record[: page.locator.num_bytes]
    checksum = record[page.locator.num_bytes :]
    if page.has_checksum and xxhash.xxh3_64_intdigest(stored) != int.from_bytes(checksum, "little"):
        raise DamageError("the checksum of a page is wrong")
    return stored


def _decode(data: Array, count: int, column: Any) -> Array:
    """Return the `count` elements that the inflated bytes of a page stand for."""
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
    if not encoding.split:
        return data.view(encoding.dtype)
    words = np.empty(count, f"u{width}")
    _join_bytes(data.reshape(width, count), words, encoding.coding == "zigzag", encoding.coding == "delta")
    return words.view(encoding.dtype)


def _unpack_bits(data: Array, count: int, bits: int) -> Array:
    """Return, as uint32, `count` numbers of up to 32 bits that follow one another without gaps."""
    padded = np.concatenate([data, np.zeros(8, np.uint8)])
    word_at_byte = np.ndarray(len(data), np.uint64, padded.data, strides=(1,))
    first_bits = np.arange(count, dtype=np.uint64) * bits
    words = word_at_byte[first_bits >> 3] >> (first_bits & 7)
    return (words & (2**bits - 1)).astype(np.uint32)


@kernel()
def _join_bytes(planes: Array, words: Array, zigzag: bool, delta: bool) -> None:
    """Fill `words` with the elements of a split page, where planes[k, i] is byte k of element i.

    Zigzag stores 0, -1, 1, -2 as 0, 1, 2, 3. Delta stores the difference from the element before.
    """
    one = np.uint64(1)
    for index in range(len(words)):
        word = np.uint64(0)
        for byte in range(words.itemsize):  # the compiler knows this width, and so can vectorise
            word |= np.uint64(planes[byte, index]) << np.uint64(8 * byte)
        words[index] = word
    if zigzag:
        for index in range(len(words)):
            word = np.uint64(words[index])
            words[index] = (word >> one) ^ -(word & one)
    if delta:
        total = np.uint64(0)
        for index in range(len(words)):
            total += words[index]
            words[index] = total
