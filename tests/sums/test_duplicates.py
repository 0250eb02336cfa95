"""Copied events in files that are shorter than a stretch."""

import numpy as np
import pytest
from helpers import net_config, random_columns, write_columns

import effcorr
from effcorr.events.chunk import Chunk, Column, offsets_of
from effcorr.sums.duplicates import SAMPLE_SIZE, StretchHasher, StretchSample

#: the values of tracks that say too little for an event to be unique
POOR_TRACKS = {
    "charges": lambda rng, size: rng.choice([-1.0, 1.0], size),
    "masses": lambda rng, size: rng.choice([0.13957, 0.49368, 0.93827], size),
    "bin centres": lambda rng, size: rng.choice(np.geomspace(0.2, 2, 12), size),
    "rounded": lambda rng, size: rng.exponential(0.5, size).round(2),
    "running number": lambda rng, size: np.arange(size, dtype=float),
    "continuous": lambda rng, size: rng.exponential(0.5, size).astype(np.float32),
}


def chunk_of(rng, events, mean, draw):
    counts = rng.poisson(mean, events)
    pt = draw(rng, counts.sum())
    columns = {
        "time": Column(0.1 * np.arange(events), None),
        "energy": Column(np.full(events, 19.6), None),
        "count": Column(counts, None),
        "pt": Column(pt, offsets_of(counts)),
    }
    return Chunk(columns, np.arange(events), events)


def sample_of(chunks):
    sample = StretchSample()
    for file, chunk in enumerate(chunks):
        StretchHasher(file).add(chunk, sample)
    return sample


@pytest.mark.parametrize("kind", POOR_TRACKS)
@pytest.mark.parametrize(("events", "mean"), [(2, 3), (30, 0.5), (30, 6)])
def test_sound_small_files_raise_no_alarm(kind, events, mean):
    rng = np.random.default_rng(1)
    assert not sample_of(chunk_of(rng, events, mean, POOR_TRACKS[kind]) for _ in range(100)).files_with_same_events()


def test_one_copied_event_is_enough():
    rng = np.random.default_rng(2)
    first, second = (chunk_of(rng, 20, 50, POOR_TRACKS["continuous"]) for _ in range(2))
    assert not sample_of([first, second]).files_with_same_events()
    assert sample_of([first, Chunk.join([second, first.head(1)])]).files_with_same_events() == {(0, 1)}


def test_a_full_sample_does_not_depend_on_the_order_of_the_files():
    rng = np.random.default_rng(3)
    chunks = [chunk_of(rng, events, 8, POOR_TRACKS["continuous"]) for events in (5000, 30, 3000)]
    forward, backward = sample_of(chunks).entries, sample_of(chunks[::-1]).entries
    assert len(forward) == SAMPLE_SIZE
    assert forward[:, 0].tolist() == backward[:, 0].tolist()


@pytest.mark.parametrize(("seeds", "is_warned"), [((1, 2, 1), True), ((1, 2, 3), False)])
def test_jobs_with_one_seed(seeds, is_warned):
    files = [write_columns(f"{job}.root", {"events": random_columns(seed, 24)}) for job, seed in enumerate(seeds)]
    warnings = effcorr.run(net_config(*files)).warnings
    assert any("same events are in two files" in text and "2.root" in text for text in warnings) == is_warned
