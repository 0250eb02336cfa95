"""Inflates zstd in one pass into its final place, which is over twice as fast as uproot's way through a stream."""

import functools
import threading
from typing import Any

import numpy as np

from effcorr.arrays import Array


def inflate_zstd(frame: bytes | memoryview, size: int) -> Array:
    """The `size` bytes that a frame holds, in an array that may be overwritten."""
    raw = np.empty(size + 1, np.uint8)  # the spare byte shows a frame that holds too much
    found = _decompressor(threading.get_ident()).stream_reader(frame).readinto(raw)
    if found != size:
        raise ValueError(f"a zstd block does not hold the {size} bytes that it should")
    return raw[:size]


@functools.lru_cache(maxsize=8)
def _decompressor(thread: int) -> Any:
    """One for each thread, since it keeps its working memory between frames."""
    import zstandard

    return zstandard.ZstdDecompressor()
