"""Tables of tracks in any order, and chunks that span folders, against Python's lists."""

import itertools

import numpy as np
import pytest
from helpers import write_columns

from effcorr.config.schema.input_keys import InputSettings
from effcorr.errors import BadFileError
from effcorr.events.chunk import Chunk, Column
from effcorr.events.chunking import Limits, joined_chunks
from effcorr.events.filelist import InputFile
from effcorr.events.source import EventSource

SETTINGS = InputSettings(tree="DF_*/tracks", events={"tree": "events", "index": "event"})
EVENTS = 5
INDICES = {
    "sorted": [0, 0, 1, 3, 3, 3, 4],
    "empty events at both ends": [1, 1, 3],
    "unassigned at both ends": [-1, -1, 0, 2, 2, -1],
    "unassigned between": [0, -1, -1, 0, 2, -3, 4],
    "unsorted": [3, 0, 4, 0, 3],
    "unsorted with unassigned": [-1, 3, 0, -1, 3, 1],
    "all unassigned": [-1, -1],
}


def source_of(*indices):
    """Each track's `row` is 100 times its folder's number, plus its own."""
    trees = {}
    for folder, index in enumerate(indices):
        trees[f"DF_{folder}/events"] = {"vz": np.zeros(EVENTS)}
        trees[f"DF_{folder}/tracks"] = {"event": np.int8(index), "row": 100 * folder + np.arange(len(index))}
    return EventSource(InputFile(write_columns("tables.root", trees, baskets=2)), SETTINGS)


def expected_rows(*indices):
    return [
        [100 * folder + row for row, own in enumerate(index) if own == event]
        for folder, index in enumerate(indices)
        for event in range(EVENTS)
    ]


def rows_in(chunks):
    columns = [chunk.columns["row"] for chunk in chunks]
    return [column.values[a:b].tolist() for column in columns for a, b in itertools.pairwise(column.offsets)]


def joined(source, limits):
    return joined_chunks(source.chunks(["row", "vz"], 0, source.entries, limits), limits)


@pytest.mark.parametrize("index", INDICES.values(), ids=INDICES)
def test_every_range_of_events_gets_its_tracks(index):
    with source_of(index) as source:
        for start, stop in itertools.combinations(range(EVENTS + 1), 2):
            chunks = list(source.chunks(["row"], start, stop, Limits()))
            assert rows_in(chunks) == expected_rows(index)[start:stop]
            assert sum(chunk.unassigned[""] for chunk in chunks) == sum(own < 0 for own in index if start == 0)


@pytest.mark.parametrize(
    ("limits", "sizes"),
    [(Limits(), [35]), (Limits(events=12), [10, 10, 10, 5]), (Limits(bytes=32 * 4), [5, 10, 10, 10])],
)
def test_folders_are_joined_within_the_limits(limits, sizes):
    """The last limit is 12 values, and the folders count as 7, 5, 5, 5, 5, 5 and 5. No second 7 would fit."""
    with source_of(*INDICES.values()) as source:
        chunks = list(joined(source, limits))
    assert [chunk.size for chunk in chunks] == sizes
    assert [chunk.stop for chunk in chunks] == list(itertools.accumulate(sizes))
    assert np.concatenate([chunk.entries for chunk in chunks]).tolist() == list(range(35))
    assert rows_in(chunks) == expected_rows(*INDICES.values())


def test_a_joined_chunk_knows_each_folder():
    with source_of([0, -1], [-1, -1, 2], [4, -1, -1, -1, -1]) as source:
        (chunk,) = joined(source, Limits())
        assert chunk.salt == source.salt
    places = [f"tables.root:DF_{folder}/events, entry {entry}" for folder in range(3) for entry in range(EVENTS)]
    assert [chunk.locate(event) for event in range(15)] == places
    assert [chunk.head(events).unassigned[""] for events in (1, 5, 6, 10, 11, 15)] == [1, 1, 3, 3, 7, 7]


def test_the_events_before_a_bad_folder_come_before_its_error():
    with source_of([0, 1], [2], [EVENTS]) as source:
        chunks = joined(source, Limits())
        assert next(chunks).size == 10
        with pytest.raises(BadFileError, match="DF_2/tracks, entry 0: the index event is 5"):
            next(chunks)


def test_columns_of_different_types_stay_apart():
    columns = [np.array([2**60 + 1]), np.array([np.nan])]
    chunks = [Chunk({"x": Column(values)}, np.array([entry]), entry + 1) for entry, values in enumerate(columns)]
    assert [chunk.columns["x"].values.dtype for chunk in joined_chunks(iter(chunks), Limits())] == ["int64", "float64"]
