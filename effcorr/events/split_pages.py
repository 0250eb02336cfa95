"""Compiled loops for RNTuple's split pages, which hold all first bytes of their elements, then all second bytes, ..."""

import numpy as np

from effcorr.arrays import Array
from effcorr.jit import kernel


def join_bytes(planes: Array, coding: str) -> Array:
    """The elements, as unsigned numbers of their width. Row k of `planes` has byte k of each of them."""
    width, count = planes.shape
    words = np.empty(count, f"u{width}")
    _join(planes, words, coding == "zigzag", coding == "delta")
    return words


@kernel()
def _join(planes: Array, words: Array, zigzag: bool, delta: bool) -> None:
    """The width is taken from `words`, where the compiler knows it and can vectorise."""
    one = np.uint64(1)
    for place in range(len(words)):
        word = np.uint64(0)
        for byte in range(words.itemsize):
            word |= np.uint64(planes[byte, place]) << np.uint64(8 * byte)
        words[place] = word
    if zigzag:
        for place in range(len(words)):
            word = np.uint64(words[place])
            words[place] = (word >> one) ^ -(word & one)
    if delta:
        total = np.uint64(0)
        for place in range(len(words)):
            total += words[place]
            words[place] = total
