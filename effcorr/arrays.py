"""The array type, sums over parts of an array, and two hashes that are the same on every machine."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]


def digest(*parts: object) -> str:
    """Return 24 hexadecimal digits that depend on the content of these arrays, bytes or values with a stable repr."""
    hasher = hashlib.blake2b(digest_size=12)
    for part in parts:
        if isinstance(part, np.ndarray):
            data = repr(part.shape).encode() + part.astype(part.dtype.newbyteorder("<")).tobytes()
        else:
            data = part if isinstance(part, bytes) else ascii(part).encode()
        hasher.update(len(data).to_bytes(8, "little") + data)
    return hasher.hexdigest()


def scramble(numbers: Array) -> Array:
    """Return the whole numbers mapped one-to-one onto well-spread 64-bit numbers (the SplitMix64 mixer)."""
    mixed = numbers.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


def is_repeated(values: Array) -> bool:
    """Return whether the array is one number that `np.broadcast_to` shows many times."""
    return values.strides == (0,)


def segment_sums(values: Array, offsets: Array, dtype: type = np.float64) -> Array:
    """Return [..., i]: the sum of values[..., offsets[i]:offsets[i + 1]]. The last offset must be the end of values."""
    totals: Array = np.zeros((*values.shape[:-1], len(offsets) - 1), dtype)
    filled = np.flatnonzero(np.diff(offsets))
    totals[..., filled] = np.add.reduceat(values, offsets[filled], axis=-1, dtype=dtype)
    return totals


def has_masked(value: object) -> bool:
    """Return whether anything is masked, at any depth. A conversion to a plain array would drop the mask silently.

    >>> has_masked([np.ma.array([1, 2], mask=[0, 1])]), has_masked(np.ma.array([1, 2]))
    (True, False)
    """
    if isinstance(value, Mapping):
        return any(map(has_masked, value.values()))
    if isinstance(value, list | tuple):
        return any(map(has_masked, value))
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))
