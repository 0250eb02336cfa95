"""Inflates the baskets of TTrees and the pages of RNTuples, which ROOT compresses in the same way.

Most of the time of a job goes into this. So zlib goes through libdeflate, and zstd is inflated in one pass into its
final array. Each is about twice as fast as uproot's way. The other algorithms are left to uproot.
"""

import functools
import threading
from types import SimpleNamespace

import deflate
import numpy as np
import uproot
import zstandard

from effcorr.arrays import Array
from effcorr.errors import DamageError

#: A block begins with its algorithm, its compressed size and its inflated size, in three bytes each.
_HEADER_BYTES = 9


def inflate(stored: memoryview, size: int) -> Array:
    """Return the `size` bytes that a basket or a page holds, as a new array of uint8.

    `stored` is one or more compressed blocks, or the bytes themselves if compressing did not shorten them.
    """
    if len(stored) == size:
        return np.array(stored, np.uint8)
    blocks = []
    found = 0
    while found < size and len(stored) > _HEADER_BYTES:
        end = _HEADER_BYTES + int.from_bytes(stored[3:6], "little")
        block_size = int.from_bytes(stored[6:9], "little")
        if end > len(stored):
            raise DamageError("a compressed block goes beyond the end of its record")
        try:
            block = _inflate_block(stored[:end], block_size)
        except (deflate.DeflateError, zstandard.ZstdError) as error:
            raise DamageError("a compressed block cannot be inflated, or its checksum is wrong") from error
        if len(block) != block_size:
            raise DamageError(f"a compressed block does not hold the {block_size} bytes that it should")
        blocks.append(block)
        found += block_size
        stored = stored[end:]
    if found != size:
        raise DamageError(f"a compressed record holds {found} bytes instead of {size}")
    if len(blocks) == 1 and blocks[0].flags.writeable:
        return blocks[0]
    return np.concatenate(blocks)


def _inflate_block(block: memoryview, size: int) -> Array:
    algorithm = bytes(block[:2])
    if algorithm == b"ZL":
        return np.frombuffer(deflate.zlib_decompress(block[_HEADER_BYTES:], size), np.uint8)
    if algorithm == b"ZS":
        data = np.empty(size + 1, np.uint8)  # the spare byte shows a block that holds too much
        reader = _zstd_decompressor(threading.get_ident()).stream_reader(block[_HEADER_BYTES:])
        return data[: reader.readinto(data)]
    source = SimpleNamespace(file_path="")  # uproot needs it only for its messages
    chunk = uproot.source.chunk.Chunk.wrap(source, np.frombuffer(block, np.uint8))
    return uproot.compression.decompress(chunk, uproot.Cursor(0), {}, len(block), size).raw_data


@functools.lru_cache(maxsize=8)
def _zstd_decompressor(thread: int) -> zstandard.ZstdDecompressor:
    """Return this thread's decompressor, which keeps its working memory between blocks."""
    return zstandard.ZstdDecompressor()
