"""Inflates the baskets of a TTree, and takes the numbers out of their entries.

uproot spends about as long on dropping the per-entry headers of std::vector as on inflating, and has a high cost for
each small basket. Here one compiled pass does the former. The kernels check no bounds of their own accord, so every
size that comes from the file is checked before or inside them.
"""

import struct
from typing import Any, NamedTuple

import deflate
import numpy as np

from effcorr.arrays import Array
from effcorr.files.root import RootFile
from effcorr.files.zstd import inflate_zstd
from effcorr.jit import kernel

_KEY = struct.Struct(">ihiIh")  # bytes on disk, version, inflated bytes, date, length of the key
_KEY_END = struct.Struct(">iiB")  # entries, end of the data, flag
BLOCK_HEADER = 9
_SHORT_ENTRY = 128
_STRETCH_WORDS = 1024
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

    @property
    def data(self) -> Array:
        """The first `size` bytes."""
        return self.raw[: self.size]


def read_basket(file: RootFile, branch: Any, number: int, entries: int) -> Basket:
    """One basket of uproot's `branch`, which must hold so many entries."""
    basket = _inflate_directly(file, branch, number) or _inflate_by_uproot(branch, number)
    if basket.entries != entries:
        raise ValueError(f"found {basket.entries} entries in place of {entries}")
    starts = basket.starts
    if starts is None:
        return basket
    if len(starts) <= entries:
        raise ValueError(_MISFIT)
    starts = starts[: entries + 1]
    if starts[0] == -basket.key_bytes:  # with kGenerateOffsetMap, ROOT stores the entries' sizes
        starts = np.cumsum(starts + basket.key_bytes)
    starts[-1] = basket.size
    if starts[0] != 0 or (starts[1:] < starts[:-1]).any():
        raise ValueError(_MISFIT)
    return basket._replace(starts=starts)


def unpack_entries(basket: Basket, header: int, stored: np.dtype[Any]) -> tuple[Array, Array]:
    """The items of all entries, without the `header` bytes of each, and their offsets. Overwrites the basket."""
    starts = _checked_starts(basket, header)
    padded = (basket.size + 7) // 8 * 8
    raw = basket.raw if len(basket.raw) >= padded else np.concatenate([basket.raw, np.zeros(7, np.uint8)])
    is_word = stored.itemsize in (1, 2, 4, 8)
    unit = 1
    if is_word:
        unit = stored.itemsize
    swap = is_word and not stored.isnative
    offsets = np.empty(len(starts), np.int64)
    if not _unpack(raw[: basket.size], raw[:padded].view(np.int64), starts, header, unit, swap, offsets):
        raise ValueError(_MISFIT)
    data = raw[: offsets[-1] * unit]
    if is_word:
        return data.view(stored.newbyteorder("=")), offsets
    if (offsets % stored.itemsize).any():
        raise ValueError(_MISFIT)
    return data.view(stored), offsets // stored.itemsize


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
    raw = _inflate_block(record[key_bytes:], inflated)
    if raw is None:
        return None
    entries, end, _ = _KEY_END.unpack_from(record, key_bytes - _KEY_END.size)
    border = end - key_bytes
    if border == len(raw):
        return Basket(raw, border, entries, None, key_bytes)
    if entries < 0 or not 0 <= border == len(raw) - 4 * (entries + 2):
        return None
    starts = raw[border + 4 :].view(">i4").astype(np.int64)
    starts -= key_bytes
    return Basket(raw, border, entries, starts, key_bytes)


def algorithm_of_only_block(stored: memoryview, size: int) -> bytes | None:
    """Its two letters, if a basket or a page is one compressed block that claims to hold `size` bytes."""
    sizes = int.from_bytes(stored[3:6], "little"), int.from_bytes(stored[6:9], "little")
    if sizes != (len(stored) - BLOCK_HEADER, size):
        return None
    return bytes(stored[:2])


def _inflate_block(block: memoryview, inflated: int) -> Array | None:
    if len(block) == inflated:
        return np.frombuffer(block, np.uint8).copy()
    algorithm = algorithm_of_only_block(block, inflated)
    if algorithm == b"ZS":
        return inflate_zstd(block[BLOCK_HEADER:], inflated)
    if algorithm != b"ZL":
        return None
    raw = np.frombuffer(deflate.zlib_decompress(block[BLOCK_HEADER:], inflated), np.uint8)
    if not raw.flags.writeable:
        raw = raw.copy()
    return raw


def _inflate_by_uproot(branch: Any, number: int) -> Basket:
    basket = branch.basket(number)
    # A copy, since uproot keeps the baskets that are stored inside the tree.
    raw = np.concatenate([basket.data, np.zeros(7, np.uint8)])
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


@kernel()
def _unpack(data: Array, words: Array, starts: Array, header: int, item_size: int, swap: int, offsets: Array) -> bool:
    """In place, close the gaps that the entries' headers leave and reverse each item's bytes, counting the items.

    `words` is the same memory as `data`. False if `starts` cannot be right.
    """
    filled = swapped = offsets[0] = 0
    shift = (item_size > 1) + (item_size > 2) + (item_size > 4)
    for entry in range(len(starts) - 1):
        start, stop = starts[entry] + header, starts[entry + 1]
        size = stop - start
        if starts[entry] < 0 or size < 0 or stop > len(data) or size & (item_size - 1):
            return False
        source, target = np.uint64(start), np.uint64(filled)
        if size <= _SHORT_ENTRY and filled + _SHORT_ENTRY <= start <= len(data) - _SHORT_ENTRY:
            # A fixed length makes a few vector moves with no branch. The next entry overwrites the excess.
            for i in range(np.uint64(_SHORT_ENTRY)):
                data[target + i] = data[source + i]
        elif filled != start:
            for i in range(np.uint64(size)):
                data[target + i] = data[source + i]
        filled += size
        offsets[entry + 1] = filled >> shift
        # A basket can be larger than the processor's cache, so each stretch is swapped while it is still there.
        whole_words = (filled + 7 * (entry == len(starts) - 2)) >> 3
        if swap and (whole_words - swapped >= _STRETCH_WORDS or entry == len(starts) - 2):
            for place in range(np.uint64(swapped), np.uint64(whole_words)):
                word = words[place]
                word = (word & 0x00FF00FF00FF00FF) << 8 | (word >> 8) & 0x00FF00FF00FF00FF
                if item_size > 2:
                    word = (word & 0x0000FFFF0000FFFF) << 16 | (word >> 16) & 0x0000FFFF0000FFFF
                if item_size > 4:
                    word = word << 32 | (word >> 32) & 0xFFFFFFFF
                words[place] = word
            swapped = whole_words
    return True
