"""The fast way from a TTree basket to a Column, for branches of plain numbers.

uproot spends about as long on dropping the per-entry headers of std::vector as on inflating, and has a high cost for
each small basket. Here one compiled pass does the former. Whatever is not recognised is left to uproot.
"""

import struct
from typing import Any, NamedTuple

import deflate
import numpy as np
import uproot

from effcorr.arrays import Array
from effcorr.events.chunk import Column
from effcorr.files.root import RootFile
from effcorr.jit import kernel

_KEY = struct.Struct(">ihiIh")  # bytes on disk, version, inflated bytes, date, length of the key
_KEY_END = struct.Struct(">iiB")  # entries, end of the data, flag
_BLOCK_HEADER = 9
_SHORT_ENTRY = 128
_STRETCH_WORDS = 1024


def plain_numbers(interpretation: Any) -> Any:
    """The AsDtype of a branch that holds a number or an array of numbers per entry; otherwise None."""
    content = interpretation.content if type(interpretation) is uproot.AsJagged else interpretation
    return content if type(content) is uproot.AsDtype and content.from_dtype.kind in "biuf" else None


def read_basket(file: RootFile, branch: Any, interpretation: Any, number: int) -> Column | None:
    """For a branch of `plain_numbers`. None if the basket has to go through uproot's own interpretation."""
    raw, size, starts = _inflate_zlib(file, branch, number) or _inflate_by_uproot(branch, number)
    numbers = plain_numbers(interpretation)
    stored, wanted = numbers.from_dtype, numbers.to_dtype.newbyteorder("=")
    if numbers is interpretation:
        return Column(raw[:size].view(stored).astype(wanted))
    if starts is None:  # ROOT can leave the offsets to be worked out from the counter branch
        return None
    words, offsets = raw[: (size + 7) // 8 * 8].view(np.int64), np.empty(len(starts), np.int64)
    header = int(interpretation.header_bytes)
    if not _unpack(raw[:size], words, starts, header, stored.itemsize, not stored.isnative, offsets):
        raise ValueError("the entry offsets of a basket do not fit its data")
    values = raw[: offsets[-1] * stored.itemsize].view(stored.newbyteorder("="))
    return Column(values.astype(wanted, copy=False), offsets)


class _Inflated(NamedTuple):
    #: ours to overwrite; if there are `starts`, it goes on for at least 7 bytes after the data
    raw: Array
    #: of the data, in bytes
    size: int
    #: where each entry starts in the data, and where the last one ends
    starts: Array | None


def _inflate_zlib(file: RootFile, branch: Any, number: int) -> _Inflated | None:
    """For a basket that is one zlib block of its own in the file."""
    if number >= branch.member("fWriteBasket") or not (size := int(branch.member("fBasketBytes")[number])):
        return None
    record = memoryview(file.read(int(branch.member("fBasketSeek")[number]), size))
    on_disk, _, inflated, _, key_bytes = _KEY.unpack_from(record)
    block = record[key_bytes:]
    block_sizes = [int.from_bytes(block[place : place + 3], "little") for place in (3, 6)]
    if on_disk != size or bytes(block[:2]) != b"ZL" or block_sizes != [len(block) - _BLOCK_HEADER, inflated]:
        return None
    entries, end, _ = _KEY_END.unpack_from(record, key_bytes - _KEY_END.size)
    raw = np.frombuffer(deflate.zlib_decompress(block[_BLOCK_HEADER:], inflated), np.uint8)
    border = end - key_bytes
    if border == len(raw):
        return _Inflated(raw, border, None)
    if entries < 0 or not 0 <= border == len(raw) - 4 * (entries + 2):
        return None
    starts = raw[border + 4 :].view(">i4").astype(np.int64)
    starts -= key_bytes
    starts[-1] = border
    return _Inflated(raw if raw.flags.writeable else raw.copy(), border, starts)


def _inflate_by_uproot(branch: Any, number: int) -> _Inflated:
    basket = branch.basket(number)
    if basket.byte_offsets is None:
        return _Inflated(basket.data, len(basket.data), None)
    # A copy, since uproot keeps the baskets that are stored inside the tree.
    raw = np.concatenate([basket.data, np.zeros(7, np.uint8)])
    return _Inflated(raw, len(basket.data), basket.byte_offsets.astype(np.int64))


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
