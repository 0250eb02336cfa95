"""Inflates the baskets of a TTree, and takes the numbers out of their entries.

uproot spends about as long on dropping the per-entry headers of std::vector as on inflating, and has a high cost for
each small basket. Compiled code checks no bounds of its own accord, so every size that comes from the file is checked
before or inside it.
"""

import struct
from typing import Any, NamedTuple

import deflate
import numpy as np

from effcorr.arrays import Array
from effcorr.events.packed import PackedColumn
from effcorr.files.root import BLOCK_HEADER_BYTES, RootFile
from effcorr.files.zstd import inflate_zstd
from effcorr.jit import kernel

_KEY = struct.Struct(">ihiIh")  # bytes on disk, version, inflated bytes, date, length of the key
_KEY_END = struct.Struct(">iiB")  # entries, end of the data, flag
_MISFIT = "the entry offsets of a basket do not fit its data"


class Basket(NamedTuple):
    """An inflated basket."""

    #: ours to overwrite. It starts with the data.
    raw: Array
    #: of the data, in bytes
    size: int
    entries: int
    #: where each entry starts in the data, and where the last one ends, if the basket says so
    starts: Array | None
    key_bytes: int = 0
    #: what `starts` count from, where they are as the file has them. The last one then means nothing.
    origin: int = 0

    @property
    def data(self) -> Array:
        """The first `size` bytes."""
        return self.raw[: self.size]

    @property
    def has_plain_starts(self) -> bool:
        """Whether `packed_entries` can take it as it is."""
        return self.starts is not None and self.starts[0] == self.origin


def read_basket(file: RootFile, branch: Any, number: int, entries: int) -> Basket:
    """One basket of uproot's `branch`, which must hold so many entries."""
    return _checked(_inflate_directly(file, branch, number) or _inflate_by_uproot(branch, number), entries)


def _checked(basket: Basket, entries: int) -> Basket:
    """With its `starts` counted from the data. Raises ValueError unless they fit it, and so many entries."""
    if basket.entries != entries:
        raise ValueError(f"found {basket.entries} entries in place of {entries}")
    if basket.starts is None:
        return basket
    if len(basket.starts) <= entries:
        raise ValueError(_MISFIT)
    starts = basket.starts[: entries + 1].astype(np.int64) - basket.origin
    if starts[0] == -basket.key_bytes:  # with kGenerateOffsetMap, ROOT stores the entries' sizes
        starts = np.cumsum(starts + basket.key_bytes)
    starts[-1] = basket.size
    if starts[0] != 0 or (starts[1:] < starts[:-1]).any():
        raise ValueError(_MISFIT)
    return basket._replace(starts=starts, origin=0)


def packed_entries(basket: Basket, header: int, stored: np.dtype[Any]) -> PackedColumn:
    """For items of 1, 2, 4 or 8 bytes, which follow the `header` bytes of each entry."""
    packed = None
    if basket.starts is not None and len(basket.starts) == basket.entries + 1 and basket.has_plain_starts:
        packed = PackedColumn.of(basket.raw, basket.size, basket.starts[:-1], header, stored)
    if packed is None:
        raise ValueError(_MISFIT)
    return packed


def unpack_entries(basket: Basket, header: int, stored: np.dtype[Any]) -> tuple[Array, Array]:
    """The items of all entries, of any size, and their offsets."""
    is_word = stored.itemsize in (1, 2, 4, 8)
    column = packed_entries(basket, header, stored if is_word else np.dtype(np.uint8)).unpacked()
    assert column.offsets is not None
    if is_word:
        return column.values, column.offsets
    if (column.offsets % stored.itemsize).any():
        raise ValueError(_MISFIT)
    return column.values.view(stored), column.offsets // stored.itemsize


def unpack_lists(basket: Basket, header: int, stored: np.dtype[Any]) -> tuple[Array, tuple[Array, ...]]:
    """For entries of lists that each follow their length: the items, the entries' offsets and the lists' offsets."""
    starts = _checked_starts(basket, header)
    outer, inner = np.zeros(len(starts), np.int64), np.zeros(basket.size // 4 + 1, np.int64)
    if not _unpack_lists(basket.data, starts, header, stored.itemsize, outer, inner):
        raise ValueError(_MISFIT)
    inner = inner[: outer[-1] + 1].copy()
    return basket.raw[: inner[-1] * stored.itemsize].view(stored), (outer, inner)


def _checked_starts(basket: Basket, header: int) -> Array:
    starts = basket.starts
    if starts is None or len(starts) != basket.entries + 1 or header < 0:
        raise ValueError(_MISFIT)
    if not (starts[0] == 0 and starts[-1] == basket.size <= len(basket.raw)):
        raise ValueError(_MISFIT)
    return np.ascontiguousarray(starts, np.int64)


def _inflate_directly(file: RootFile, branch: Any, number: int) -> Basket | None:
    if number >= branch.member("fWriteBasket"):
        return None
    return inflate_record(file, int(branch.member("fBasketSeek")[number]), int(branch.member("fBasketBytes")[number]))


def inflate_record(file: RootFile, seek: int, size: int) -> Basket | None:
    """The basket that takes `size` bytes from `seek` on. None unless it is raw, or one block of zlib or zstd."""
    if not 0 < size <= file.size:
        return None
    record = memoryview(file.read(seek, size))
    on_disk, _, inflated, _, key_bytes = _KEY.unpack_from(record)
    if not on_disk == size == len(record):
        return None
    raw = _writable_content(record[key_bytes:], inflated)
    if raw is None:
        return None
    entries, end, _ = _KEY_END.unpack_from(record, key_bytes - _KEY_END.size)
    border = end - key_bytes
    if border == len(raw):
        return Basket(raw, border, entries, None, key_bytes)
    if entries < 0 or not 0 <= border == len(raw) - 4 * (entries + 2):
        return None
    return Basket(raw, border, entries, raw[border + 4 :].view(">i4"), key_bytes, origin=key_bytes)


def inflate_block(block: memoryview, size: int) -> Array | None:
    """The `size` bytes of a basket or a page. None unless it is one block of zlib or zstd that claims to hold them."""
    sizes = int.from_bytes(block[3:6], "little"), int.from_bytes(block[6:9], "little")
    if sizes != (len(block) - BLOCK_HEADER_BYTES, size):
        return None
    algorithm = bytes(block[:2])
    if algorithm == b"ZS":
        return inflate_zstd(block[BLOCK_HEADER_BYTES:], size)
    if algorithm == b"ZL":  # libdeflate is nearly twice as fast as uproot's zlib
        return np.frombuffer(deflate.zlib_decompress(block[BLOCK_HEADER_BYTES:], size), np.uint8)
    return None


def _writable_content(block: memoryview, size: int) -> Array | None:
    raw = np.frombuffer(block, np.uint8) if len(block) == size else inflate_block(block, size)
    return raw if raw is None or raw.flags.writeable else raw.copy()


def _inflate_by_uproot(branch: Any, number: int) -> Basket:
    basket = branch.basket(number)
    raw = basket.data.copy()  # since uproot keeps the baskets that are stored inside the tree
    starts = None
    if basket.byte_offsets is not None:
        starts = basket.byte_offsets.astype(np.int64)
    return Basket(raw, len(basket.data), int(basket.num_entries), starts, int(basket.member("fKeylen")))


@kernel()
def _unpack_lists(data: Array, starts: Array, header: int, item_size: int, outer: Array, inner: Array) -> bool:
    """In place, close the gaps that headers and lengths leave, filling in the offsets. False if they do not fit.

    Each list takes at least 4 bytes, which bounds the size of `inner`.
    """
    filled, lists = np.int64(0), 0
    for entry in range(len(starts) - 1):
        place, stop = starts[entry], starts[entry + 1]
        if place < 0 or stop < place or stop > len(data):
            return False
        if place < stop:  # an empty collection can lack even the header
            place += header
        while place + 4 <= stop:
            count = np.int64(0)
            for i in range(4):
                count = count << 8 | np.int64(data[place + i])
            place += 4
            size = count * item_size
            if size > stop - place:
                return False
            for i in range(size):
                data[filled + i] = data[place + i]
            filled, place, lists = filled + size, place + size, lists + 1
            inner[lists] = inner[lists - 1] + count
        if place != stop:
            return False
        outer[entry + 1] = lists
    return True
