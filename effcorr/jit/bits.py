"""Operations on the bits of a uint64. In a kernel, each is one instruction."""

import numpy as np


def set_bits(word: np.uint64) -> int:
    """How many of its bits are 1."""
    return int(word).bit_count()


def lowest_bit(word: np.uint64) -> int:
    """The place of the first bit that is 1."""
    return (int(word) & -int(word)).bit_length() - 1
