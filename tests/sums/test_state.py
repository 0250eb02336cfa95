"""Which events a state holds, and how it stores its counts."""

import hashlib

import numpy as np
import pytest

from effcorr.errors import DataError
from effcorr.selection import CutFlow, Treatment
from effcorr.sums.coverage import Coverage, FileCoverage
from effcorr.sums.duplicates import SAMPLE_SIZE, StretchSample, file_number
from effcorr.sums.statefile import cutflow_from, tallies_of


def entries(*spans):
    return FileCoverage("a.root", "events", 100, spans)


def test_parts_of_a_file_join_and_leave_gaps():
    joined = entries((0, 10), (50, 60)).joined(entries((10, 20), (30, 30), (61, 70)))
    assert joined.spans == ((0, 20), (50, 60), (61, 70))
    assert joined.covered == 39
    assert joined.gaps(25, 80) == [(25, 50), (60, 61), (70, 80)]
    assert Coverage({"a": entries((0, 70))}).missing() == ["entries 70 to 99 of a.root are missing"]


def test_one_entry_in_both_parts_is_refused():
    with pytest.raises(DataError, match=r"entries 9 to 9 of a\.root would be counted twice"):
        entries((0, 10)).joined(entries((9, 20)))


@pytest.mark.parametrize(
    ("shards", "missing"),
    [
        ([(0, 2), (2, 4), (3, 4)], []),
        ([(0, 3), (2, 3)], ["shard 1/3 is missing"]),
        ([(1, 2)], ["shard 0/2 is missing"]),
    ],
)
def test_shards_must_make_up_their_file_list(shards, missing):
    assert Coverage(shards={"list": shards}).missing() == missing


def test_a_sample_keeps_the_smallest_hashes_and_finds_those_of_two_files():
    sample = StretchSample()
    sample.add_hashes(np.arange(2 * SAMPLE_SIZE, 0, -1, dtype=np.uint64) * 2, file=1)
    sample.add_hashes(np.array([3, 4], np.uint64), file=2)
    sample.add_hashes(np.array([6, 6], np.uint64), file=3)  # twice in one file, so a pattern
    assert len(sample.entries) == SAMPLE_SIZE
    assert sample.entries[:7, 0].tolist() == [2, 3, 4, 4, 6, 6, 6]
    assert sample.files_with_same_events() == {(1, 2)}


def test_the_stored_number_of_a_file():
    """It is the first 8 bytes of the BLAKE2 hash of the quoted identity, which is preceded by its length."""
    hashed = hashlib.blake2b((8).to_bytes(8, "little") + b"'a.root'", digest_size=12).digest()
    assert file_number("a.root") == int.from_bytes(hashed[:8], "big")


def test_the_stored_names_of_a_cut_flow():
    flow = CutFlow()
    flow.events.read, flow.tracks.after_cut[1], flow.species["K/pi"].selected = 7, 5, 3
    flow.species["K/pi"].treated[Treatment.CLIPPED] = 2
    stored = {"events/read": 7, "species/K/pi/clipped": 2, "species/K/pi/selected": 3, "tracks/cut/1": 5}
    assert tallies_of(flow) == stored
    assert cutflow_from(stored) == flow
