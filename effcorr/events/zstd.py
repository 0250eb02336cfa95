"""Inflates zstd in one pass into its final place, which is over twice as fast as uproot's way through a stream."""

import numpy as np

from effcorr.arrays import Array


def inflate_zstd(frame: bytes | memoryview, size: int) -> Array:
    """The `size` bytes that a frame holds, in an array that may be overwritten."""
    import zstandard

    raw = np.empty(size + 1, np.uint8)  # the spare byte shows a frame that holds too much
    found = zstandard.ZstdDecompressor().stream_reader(frame).readinto(raw)
    if found != size:
        raise ValueError(f"a zstd block does not hold the {size} bytes that it should")
    return raw[:size]
