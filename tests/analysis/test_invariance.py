"""The numbers do not depend on how the events are ordered or divided."""

import itertools

import numpy as np
from helpers import assert_same, net_config, random_columns, write_columns
from hypothesis import given, settings
from hypothesis import strategies as st

import effcorr

EVENTS = 150
KEYS = {
    "order": 6,
    "centrality": {"by": "refmult", "classes": {"low": [0, 3], "high": [3, 6]}},
    "observables": {"net": {"plus": 1, "minus": -1}, "pt": {"plus": "pt"}},
    "mixed": {"both": {"of": ["net", "pt"], "order": 3}},
}
seeds = st.integers(0, 1000)


@settings(max_examples=8)
@given(
    seeds, st.integers(3, EVENTS), st.sampled_from(["delta", "jackknife", "bootstrap"]), st.sampled_from([3.0, 300.0])
)
def test_chunk_size(seed, chunk_size, errors, mean):
    file = write_columns("events.root", {"events": random_columns(seed, EVENTS, mean)}, baskets=3)
    config = net_config(file, errors=errors, estimator="unbiased", **KEYS)
    assert_same(effcorr.run(config), effcorr.run(config, chunk_size=chunk_size))


@settings(max_examples=5)
@given(seeds, st.sets(st.integers(1, EVENTS - 1), max_size=4), st.sampled_from(["1", "1 + abs(vz)"]))
def test_file_split_and_event_order(seed, cuts, weight):
    columns, order = random_columns(seed, EVENTS, 30), np.random.default_rng(seed).permutation(EVENTS)
    parts = [
        write_columns(
            f"part{start}.root", {"events": {name: values[order[start:stop]] for name, values in columns.items()}}
        )
        for start, stop in itertools.pairwise([0, *sorted(cuts), EVENTS])
    ]
    whole = effcorr.run(net_config(write_columns("whole.root", {"events": columns}), weight=weight, **KEYS))
    assert_same(whole, effcorr.run(net_config(*parts, weight=weight, **KEYS)))
    for part in parts:
        effcorr.run(
            net_config(part, weight=weight, **KEYS), overrides={"centrality.min_events": 1}, output=f"{part}.state"
        )
    assert_same(whole, effcorr.merge([f"{part}.state" for part in parts], overrides={"centrality.min_events": 10}))
