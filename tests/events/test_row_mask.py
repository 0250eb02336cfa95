import numpy as np
import pytest

from effcorr.events.row_mask import RowMask


@pytest.mark.parametrize("rows", [0, 1, 63, 64, 65, 128, 1000])
def test_a_mask_does_what_an_array_of_bools_does(rows):
    a, b = np.random.default_rng(rows).random((2, rows)) < 0.6
    first, second = RowMask.of(a), RowMask.of(b)
    for mask, truths in ((first & second, a & b), (first | second, a | b), (first - second, a & ~b)):
        assert (mask.any(), mask.count()) == (truths.any(), truths.sum())
        assert mask.truths().tolist() == truths.tolist()
        assert mask.places().tolist() == np.flatnonzero(truths).tolist()
        assert mask.before(np.arange(rows + 1)).tolist() == [0, *np.cumsum(truths)]


def test_the_rows_of_events():
    mask = RowMask.of_events(np.array([True, False, False, True]), np.array([0, 2, 2, 70, 71]))
    assert mask.places().tolist() == [0, 1, 70]
