import numpy as np
import pytest

from effcorr.events.chunk import rows_of_events, true_rows


@pytest.mark.parametrize("share", [0, 0.6, 1])
@pytest.mark.parametrize("sizes", [[], [0, 0], [1], [2, 0, 68, 1, 0], [8, 7, 1, 0], [3] * 9])
def test_the_true_rows_are_those_that_numpy_finds(sizes, share):
    offsets = np.cumsum([0, *sizes])
    mask = np.random.default_rng(1).random(offsets[-1]) < share
    rows, starts = true_rows(mask, offsets)
    assert rows.tolist() == np.flatnonzero(mask).tolist()
    assert starts.tolist() == [mask[:offset].sum() for offset in offsets]


def test_the_rows_of_events():
    mask = rows_of_events(np.array([True, False, False, True]), np.array([0, 2, 2, 70, 71]))
    assert np.flatnonzero(mask).tolist() == [0, 1, 70]
