"""The fine bin of a value at an edge, where a division alone can round to the wrong side."""

from fractions import Fraction

import numpy as np
import pytest

from effcorr.selection.events import _fine_bins


@pytest.mark.parametrize("width", ["1", "2", "2.5", "0.1", "0.3", "0.07", "0.001"])
def test_an_edge_begins_its_bin_and_the_float_before_it_is_in_the_bin_below(width):
    width = Fraction(width)
    bins = np.arange(-500, 500)
    edges = np.array([float(number * width) for number in bins.tolist()])

    def found(values):
        ratio = float(width.numerator), float(width.denominator)
        return _fine_bins(None, np.arange(len(values)), values, ratio).tolist()

    assert found(edges) == bins.tolist()
    assert found(edges + float(width) / 2) == bins.tolist()
    assert found(np.nextafter(edges, np.inf)) == bins.tolist()
    assert found(np.nextafter(edges, -np.inf)) == (bins - 1).tolist()
