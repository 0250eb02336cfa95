"""The weights of the identity method, which count the particles of one kind and on average none of the others."""

from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array

#: Shapes that differ by less than this are taken as equal, since a TH1F holds only seven digits.
_LEAST_DIFFERENCE = 1e-6


class Separation(NamedTuple):
    """The weights that separate some shapes, and how hard that is."""

    #: [kind, bin]: u_s(x). It is 0 for a kind without yield, and NaN in a bin where no kind has any.
    weights: Array
    #: [kind]: the share of its shape that a mixture of the other shapes can imitate, from 0 to 1
    likeness: Array


def separate(yields: Array) -> Separation:
    """Return the weights u with sum_x u_s(x) f_r(x) = 1 if s = r and else 0, where f are the normalised `yields`.

    `yields` has shape (kinds, bins). A kind whose shape is a combination of the others has only NaN.

    >>> separate(np.array([[3.0, 1.0], [1.0, 3.0]])).weights.round(12).tolist()
    [[1.5, -0.5], [-0.5, 1.5]]
    """
    present, filled = yields.any(axis=1), yields.any(axis=0)
    weights = np.full(yields.shape, np.nan)
    likeness = np.zeros(len(yields))
    if not present.any():
        return Separation(weights, likeness)
    counts = yields[np.ix_(present, filled)]
    shapes = counts / counts.sum(axis=1, keepdims=True)
    total = counts.sum(axis=0)

    # The method's matrix A is made of the products of these vectors. With length 1, a rare kind counts like any other.
    vectors = shapes / np.sqrt(total)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    vectors /= lengths
    eigenvalues, eigenvectors = np.linalg.eigh(vectors @ vectors.T)
    is_null = eigenvalues < _LEAST_DIFFERENCE**2
    null_space, others = eigenvectors[:, is_null], eigenvectors[:, ~is_null]
    inverse = (others / eigenvalues[~is_null]) @ others.T  # the pseudo-inverse
    duals = inverse @ vectors
    # This removes the round-off of a nearly singular A.
    duals = np.linalg.solve(duals @ vectors.T + null_space @ null_space.T, duals)

    # The pseudo-inverse is right for just those kinds that have no part in a vanishing mixture of shapes.
    is_distinct = np.linalg.norm(null_space, axis=1) < 10 * _LEAST_DIFFERENCE
    likeness[present] = np.where(is_distinct, 1 - 1 / inverse.diagonal(), 1)
    weights[:, filled] = 0
    weights[np.ix_(present, filled)] = np.where(is_distinct[:, None], duals / np.sqrt(total) / lengths, np.nan)
    return Separation(weights, likeness)
