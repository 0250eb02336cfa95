import pickle

import numpy as np

from effcorr.sums.running import widened


def test_a_large_table_grows_in_place_and_keeps_its_rows():
    rows = np.random.default_rng(1).random((100, 2000))
    first = widened(rows, np.arange(100), 101)
    second = widened(first, np.array([*range(50), *range(52, 103)]), 104)
    assert np.shares_memory(first, second)
    expected = np.insert(rows, [50, 50, 100, 100], 0, axis=0)
    assert np.array_equal(second, expected)
    third = widened(pickle.loads(pickle.dumps(second)), np.arange(1, 105), 200)
    assert np.array_equal(widened(second, np.arange(1, 105), 200), third)
    assert np.array_equal(third[1:105], expected)
    assert not third[105:].any()
