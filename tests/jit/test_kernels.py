"""Compiling kernels, calling them, and keeping them on disk."""

import importlib.util
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest

from effcorr.jit import compiler, kernel, machine
from effcorr.jit.vectors import (
    VECTOR_SIZE,
    keep_first,
    keep_positive,
    store_vector,
    vector_at,
    vector_max,
    vector_sum,
    vector_take,
    zero_vectors,
)


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


@pytest.fixture
def compilations(monkeypatch):
    """The names of the functions that get compiled."""
    names, original = [], compiler.compiled

    def recording(function, *arguments):
        names.append(function.__name__)
        return original(function, *arguments)

    monkeypatch.setattr(compiler, "compiled", recording)
    return names


def stored():
    return list(Path("cache/effcorr").glob("*.kernel"))


def successor(number) -> int:
    return number + 1


def add_rows(table, factor, totals) -> None:
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            totals[row] += factor * table[row, column]


def allocating(size) -> int:
    return len(np.empty(size))


def test_each_type_of_argument_gets_its_own_code(compilations):
    add = kernel(reorder_sums=True)(add_rows)
    totals = np.zeros(2)
    add(np.array([[1, 2, 3], [4, 5, 6]], np.int8), 2, totals)
    add(np.array([[1], [-1]], np.int8), 3, totals)
    assert totals.tolist() == [15, 27]
    add(np.array([[1, 2], [1, np.nan]], np.float32), 0.5, totals)
    np.testing.assert_array_equal(totals, [16.5, np.nan])
    assert len(compilations) == 2


@pytest.mark.parametrize("table", [np.ones((2, 4))[:, ::2], np.ones((2, 2), np.dtype(float).newbyteorder())])
def test_an_array_that_machine_code_would_misread_is_refused(table):
    with pytest.raises(TypeError, match="add_rows needs contiguous arrays in native byte order"):
        kernel()(add_rows)(table, 1.0, np.zeros(2))


def test_stored_code_is_used_unless_it_is_damaged_or_for_another_machine(compilations, monkeypatch):
    def compilations_after_a_new_run():
        assert kernel()(successor)(2**62) == 2**62 + 1
        return len(compilations)

    assert compilations_after_a_new_run() == 1
    assert compilations_after_a_new_run() == 1
    (path,) = stored()
    path.write_bytes(path.read_bytes() + b"\0")
    assert compilations_after_a_new_run() == 2
    assert compilations_after_a_new_run() == 2
    other = (*machine.identity()[:-1], "another llvmlite")
    monkeypatch.setattr(machine, "identity", lambda: other)
    assert compilations_after_a_new_run() == 3


def imported_times(factor):
    path = Path("changing.py").absolute()
    path.write_text(f"def times(number) -> int:\n    return {factor} * number\n")
    spec = importlib.util.spec_from_file_location("changing", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return kernel()(module.times)


def test_a_changed_source_is_compiled_again():
    for factor in (2, 30):
        assert imported_times(factor)(7) == 7 * factor


def test_a_job_that_began_before_an_update_does_not_store_its_code_for_later_ones():
    before, after = imported_times(2), imported_times(30)
    assert (before(7), after(7)) == (14, 210)


def test_code_that_needs_the_runtime_of_numba_is_not_stored():
    assert kernel()(allocating)(5) == 5
    assert stored() == []


def test_without_a_writable_cache_a_private_folder_is_used_while_it_stays_private():
    Path("cache").touch()
    private = Path(f"effcorr-{os.getuid()}")
    machine.save_cached("first", b"code")
    assert machine.load_cached("first") == b"code"
    private.chmod(0o777)
    assert machine.load_cached("first") is None
    machine.save_cached("second", b"code")
    assert [path.name for path in private.iterdir()] == ["first.kernel"]


def add_firsts(arrays, total) -> None:
    for array in arrays:
        total[0] += array[0] * len(array)


def test_a_tuple_of_arrays_of_one_type():
    total = np.zeros(1)
    kernel()(add_firsts)((np.full(2, 3.0), np.full(5, 10.0)), total)
    assert total[0] == 56
    with pytest.raises(TypeError, match="arrays of one type"):
        kernel()(add_firsts)((np.ones(2), np.ones(2, int)), total)


def test_variables_of_an_enclosing_function_are_part_of_the_stored_code():
    def times(factor):
        def multiply(number) -> int:
            return factor * number

        return kernel()(multiply)

    assert (times(2)(7), times(3)(7)) == (14, 21)


COLUMN = 0


def in_column(row) -> int:
    return row[COLUMN]


def test_a_constant_that_changes_outside_the_source_file_is_part_of_the_stored_code(monkeypatch):
    for column in (0, 1):
        monkeypatch.setitem(globals(), "COLUMN", column)  # as if it were imported from a file that has changed
        assert kernel()(in_column)(np.array([5, 7])) == [5, 7][column]


def test_code_that_holds_the_address_of_an_array_is_not_stored():
    table = np.arange(200_000)

    def look_up(index) -> int:
        return table[index]

    assert kernel()(look_up)(123_456) == 123_456
    assert stored() == []


def sum_of_ratios(values, start, stop, result) -> None:
    sums = zero_vectors(2, 3)
    for first in range(start, stop, VECTOR_SIZE):
        x = vector_at(values, first, stop)
        sums[1, 2] += keep_first(stop - first, (1.0 - x * x) / (x + 2.0))
        sums[0, 1] -= x * 3.0 - keep_first(stop - first, 1.0)
    result[0], result[1], result[2] = vector_sum(sums[1, 2]), vector_sum(sums[0, 1]), vector_sum(sums[1, 1])


def test_vectors_compute_as_numpy_does_and_read_nothing_beyond_their_stop():
    compiled = kernel(unroll=True)(sum_of_ratios)
    for stop in (1, 4, 9, 20):
        values, result = np.where(np.arange(30) < stop, np.arange(30.0), np.nan), np.empty(3)
        x = values[1:stop]
        for function in (compiled, sum_of_ratios):
            function(values, 1, stop, result)
            assert result == pytest.approx([np.sum((1 - x**2) / (x + 2)), np.sum(1 - 3 * x), 0], rel=1e-14)


def take_and_store(values, indices, stop, offset, result) -> None:
    taken = vector_take(values, indices, 1, stop, offset)
    store_vector(result, 1, stop, keep_positive(taken - 3.0, taken))
    result[0] = vector_max(taken)


def test_vectors_are_taken_and_stored_within_their_arrays():
    for function in (kernel()(take_and_store), take_and_store):
        result = np.full(6, -1.0)
        function(np.arange(6.0), np.array([0, 3, 1, 5, 1 << 60]), 4, 1, result)
        assert result.tolist() == [5, 4, 0, 5, -1, -1]
