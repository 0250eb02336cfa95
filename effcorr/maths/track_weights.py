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

    `yields` has shape (kinds, bins). If a shape is a mixture of the others, all weights are NaN.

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
    inverse = (eigenvectors / np.maximum(eigenvalues, _LEAST_DIFFERENCE**2)) @ eigenvectors.T
    likeness[present] = 1 - 1 / inverse.diagonal()
    if eigenvalues[0] < _LEAST_DIFFERENCE**2:
        return Separation(weights, likeness)

    solution = inverse @ (vectors / np.sqrt(total)) / lengths
    solution = np.linalg.solve(solution @ shapes.T, solution)  # This removes the round-off of a nearly singular A.
    weights[:, filled] = 0
    weights[np.ix_(present, filled)] = solution
    return Separation(weights, likeness)
