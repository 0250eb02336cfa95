"""Which collection is meant where an expression does not say, or the first events do not show."""

import awkward as ak
import numpy as np
import pytest
from helpers import write_columns

import effcorr
from effcorr import ConfigError

TRACKS = ak.zip({"pt": [[0.5, 2.0], [], [1.0, 3.0, 4.0]]})
HITS = ak.zip({"id": [[8, 4], [7], [9]]})
ONE = {"track": {"select": "Track_pt > 0"}}
TWO = ONE | {"hit": {"select": "Hit_id > 0"}}


@pytest.fixture(autouse=True)
def _events(_in_own_folder):
    events = {"crossing": np.array([0, -1, 1]), "Track": TRACKS, "Hit": HITS}
    write_columns("e.root", {"events": events, "crossings": {"mask": np.array([1, 6], np.int32)}})


def means(species, files=("e.root",), related=None, **keys):
    config = {
        "input": {"files": list(files), "tree": "events", "related": related or {}},
        "species": {name: {"efficiency": 1} | each for name, each in species.items()},
        "observables": {name: {name: 1} for name in species},
        "order": 1,
    }
    result = effcorr.run(config | keys)
    return [result.get("C1", observable=name).value for name in species]


@pytest.mark.parametrize(
    "cut", ["any(7 in Hit_id)", "count(7 in Hit_id) == 1", "all(count(Hit_id) > 1)", "sum(Hit_id[count(Hit_id) - 1])"]
)
def test_a_value_of_the_event_is_not_reduced_over_the_tracks(cut):
    with pytest.raises(ConfigError, match="needs a per-track branch"):
        means(ONE, select={"events": cut})


@pytest.mark.parametrize("cut", ["count(1) == 3", "count(sum(Track_pt) > 5) == 3", "any(track_index == 2)"])
def test_the_tracks_are_meant_where_no_branch_is_followed(cut):
    assert means(ONE, select={"events": cut}) == pytest.approx([3])


@pytest.mark.parametrize(
    "keys", [{"select": {"events": "count(1) > 0"}}, {"weight": "sum(track_index)"}, {"centrality": {"by": "count(1)"}}]
)
def test_with_several_collections_a_reduction_names_its_own(keys):
    with pytest.raises(ConfigError, match="does not say whether it goes over the rows of nTrack or of nHit"):
        means(TWO, **keys)


def test_a_branch_settles_what_track_index_counts():
    assert means(TWO, select={"events": "count(Hit_id > 0 and track_index > 0) == 0"}) == pytest.approx([1.5, 1])


@pytest.mark.parametrize(("rows", "expected"), [(0, [4 / 4, 4 / 4]), (2, [5 / 4, 6 / 4])])
def test_a_small_first_file_does_not_make_two_collections_one(rows, expected):
    write_columns("small.root", {"events": {"Track": TRACKS[:1, :rows], "Hit": HITS[:1, :rows]}})
    assert means(TWO, ["small.root", "e.root"], select={"tracks": "Track_pt > 0.7"}) == pytest.approx(expected)


def test_bits_of_a_related_row_where_another_event_has_none():
    related = {"bc": {"tree": "crossings", "row": "crossing"}}
    cuts = ["crossing >= 0", "(bc.mask & 4) != 0"]
    assert means(ONE, related=related, select={"events": cuts}) == pytest.approx([3])
