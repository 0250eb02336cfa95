"""NaN, infinity and unequal lengths are errors where they matter, and harmless where they do not."""

import math

import awkward as ak
import pytest
from helpers import net_config, write_columns, write_events

import effcorr

GOOD = {"pt": 1.0, "charge": 1, "dca": 0.1, "m2": 0.9}


def config_with(track=(), event=(), **keys):
    events = [{"vz": 0, "w": 1, "tracks": [GOOD]}] * 3
    events[2] = {"vz": 0, "w": 1, **dict(event), "tracks": [GOOD, GOOD | dict(track)]}
    return net_config(write_events("events.root", events), **keys)


@pytest.mark.parametrize("bad", [math.nan, math.inf])
@pytest.mark.parametrize(
    ("track", "event", "keys"),
    [
        ("pt", None, {}),
        ("charge", None, {}),
        ("dca", None, {"select": {"tracks": ["not dca < 0"]}}),
        ("m2", None, {"observables": {"net": {"plus": "m2"}}}),
        ("m2", None, {"efficiency": {"value": 0.5, "where": "m2 > 0"}}),
        ("m2", None, {"select": {"events": ["sum(m2) != 0"]}}),
        (None, "vz", {"select": {"events": ["vz != 5"]}}),
        (None, "vz", {"centrality": {"by": "vz", "min_events": 1}}),
        (None, "vz", {"efficiency": {"value": "0.5 + vz"}}),
        (None, "w", {"weight": "w"}),
    ],
)
def test_in_something_used(bad, track, event, keys):
    with pytest.raises(effcorr.DataError, match=r"events\.root:events, entry 2: .*NaN or infinity"):
        effcorr.run(config_with({track: bad} if track else {}, {event: bad} if event else {}, **keys))


@pytest.mark.parametrize(
    ("track", "event", "keys", "tracks"),
    [
        ({"pt": math.nan, "dca": 5}, {}, {"select": {"tracks": ["dca < 1"]}}, 3),
        ({"pt": math.nan}, {}, {"select": {"tracks": ["sqrt(pt) > 0"]}}, 3),
        ({"pt": math.nan}, {"vz": math.nan}, {"select": {"events": ["abs(vz) < 1"]}}, 2),
        ({"m2": math.nan, "pt": 0.5}, {}, {"select": {"tracks": ["pt < 0.8 or m2 > 0.6"]}}, 4),
        ({"m2": math.nan}, {}, {"select": {"tracks": ["where(isfinite(m2), m2, 1) > 0"]}}, 4),
        ({"m2": math.nan, "pt": 0.5}, {}, {"efficiency": {"value": "m2", "where": "pt > 0.8"}}, 4),
        ({"m2": math.nan}, {}, {"select": {"events": ["count(m2 > 0) == 1"]}}, 4),
    ],
)
def test_in_something_unused(track, event, keys, tracks):
    assert {"step": "plus", "count": tracks} in effcorr.run(config_with(track, event, **keys)).cutflow[0]["tracks"]


def test_track_branches_of_different_lengths():
    columns = {"pt": ak.Array([[1.0], [1.0, 1.0], []]), "charge": ak.Array([[1], [1], [1]])}  # the totals agree
    with pytest.raises(effcorr.DataError, match=r"entry 1: .*charge has 1 values and pt has 2"):
        effcorr.run(net_config(write_columns("events.root", {"events": columns})))


def test_another_collection_can_be_counted():
    columns = {"pt": ak.Array([[1.0], [1.0]]), "charge": ak.Array([[1], [-1]]), "hit": ak.Array([[1, 2, 3], []])}
    config = net_config(write_columns("events.root", {"events": columns}), select={"events": ["count(hit > 1) == 2"]})
    assert effcorr.run(config).get("C1").uncorrected == 1


@pytest.mark.parametrize("count", [-1, 0.5])
def test_counts_must_be_whole(count):
    config = net_config(
        write_columns("n.root", {"events": {"n": [1, count]}}),
        species={"p": {"count": "n"}},
        observables={"p": {"p": 1}},
    )
    with pytest.raises(effcorr.DataError, match=r"entry 1: .*whole number"):
        effcorr.run(config)


def test_the_cut_flow_shows_the_tracks_left_after_a_drop():
    config = config_with({"m2": 0.0}, efficiency={"value": "m2"}, efficiency_policy={"too_low": "drop"})
    steps = effcorr.run(config).cutflow[0]["tracks"]
    assert [(step["step"], step["count"]) for step in steps if step["step"].startswith("plus")] == [
        ("plus", 4),
        ("plus, after dropping those with too low an efficiency", 3),
    ]
