"""Vectors for kernels: eight numbers that the processor works on at once.

The numpy code here defines what each function does. `compiler.py` turns them into the processor's instructions.
"""

import numpy as np

from effcorr.arrays import Array

#: A vector is this many doubles. It takes + - * / as a numpy array does, but lives in a register.
VECTOR_SIZE = 8
Vector = Array


def vector_at(values: Array, start: int, stop: int) -> Vector:
    """Return the vector that begins at values[start]. From values[stop] on it holds zeros, and nothing is read."""
    part = values[start:stop][:VECTOR_SIZE]
    return np.pad(part, (0, VECTOR_SIZE - len(part)))


def vector_take(values: Array, indices: Array, start: int, stop: int, offset: int) -> Vector:
    """Return values[indices[start:stop] + offset]. The last index and the last value repeat beyond their ends."""
    chosen = indices[:stop].take(start + np.arange(VECTOR_SIZE), mode="clip")
    return values.take(chosen + offset, mode="clip")


def store_vector(values: Array, start: int, stop: int, vector: Vector) -> None:
    """Write the first elements of the vector to values[start:stop]."""
    values[start:stop] = vector[: stop - start]


def keep_positive(test: Vector, vector: Vector) -> Vector:
    """Return the vector with zeros where `test` is not above 0."""
    return np.where(test > 0, vector, 0.0)


def keep_first(count: int, vector: Vector | float) -> Vector:
    """Return the vector with zeros after its first `count` elements. A number stands for a vector full of it."""
    return np.where(np.arange(VECTOR_SIZE) < count, vector, 0.0)


def vector_sum(vector: Vector) -> float:
    """Return the sum of the vector's elements."""
    return float(vector.sum())


def vector_max(vector: Vector) -> float:
    """Return the largest of the vector's elements."""
    return float(vector.max())


def zero_vectors(*shape: int) -> Array:
    """Return an array of this shape whose elements are vectors of zeros. The shape must be known when compiling."""
    return np.zeros((*shape, VECTOR_SIZE))
