"""Small event files, exact reference numbers, and ways to run the command."""

import itertools
import math
import subprocess
import sys
import uuid
from fractions import Fraction
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
import yaml

from effcorr.report.terminal.compare import ROUND_OFF, compare

PROJECT = Path(__file__).parent.parent
ROOT_FILES = PROJECT / "tests" / "fixtures" / "root"
SHARED = PROJECT.parent / "shared"
COMMAND = [sys.executable, "-m", "effcorr"]
#: many tests ask for the same ones
_RANDOM_FILES = {}

needs_shared = pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="the public files are not beside the project")


def write_events(path, events, tree="events", baskets=1):
    """Each event is a dict of numbers, with a list of dicts under "tracks"."""
    counts = [len(event["tracks"]) for event in events]
    tracks = [track for event in events for track in event["tracks"]]
    columns = {name: np.array([float(event[name]) for event in events]) for name in events[0] if name != "tracks"}
    for name in tracks[0]:
        columns[name] = ak.unflatten(np.array([float(track[name]) for track in tracks]), counts)
    return write_columns(path, {tree: columns}, baskets)


def write_columns(path, trees, baskets=1):
    identity = uuid.uuid5(uuid.NAMESPACE_URL, Path(path).name)  # it seeds the blocks of resampled errors
    with open(path, "w+b") as handle, uproot.recreate(handle, uuid_function=lambda: identity) as file:
        for name, columns in trees.items():
            columns = {
                key: value if isinstance(value, ak.Array) else np.asarray(value) for key, value in columns.items()
            }
            tree = file.mktree(name, {key: ak.type(value).content for key, value in columns.items()})
            edges = np.linspace(0, len(next(iter(columns.values()))), baskets + 1).astype(int)
            for start, stop in itertools.pairwise(np.unique(edges)):
                tree.extend({key: value[start:stop] for key, value in columns.items()})
    return path


def random_columns(seed, events=400, mean=5.0):
    rng = np.random.default_rng(seed)
    refmult = rng.integers(0, 6, events)
    counts = rng.poisson(mean * (refmult + 1) / 3.5)
    total = counts.sum()
    tracks = {
        "pt": rng.uniform(0.3, 2.0, total).astype(np.float32),
        "eta": rng.uniform(-1, 1, total).astype(np.float32),
        "dca": rng.exponential(0.5, total).astype(np.float32),
        "charge": np.where(rng.random(total) < 0.7, 1, -1).astype(np.int8),
    }
    per_event = {"refmult": refmult.astype(np.int32), "vz": rng.normal(0, 10, events)}
    return per_event | {name: ak.unflatten(values, counts) for name, values in tracks.items()}


def write_random(path, seed, events=400, mean=5.0, baskets=4):
    key = Path(path).name, seed, events, mean, baskets
    if key not in _RANDOM_FILES:
        write_columns(path, {"events": random_columns(seed, events, mean)}, baskets)
        _RANDOM_FILES[key] = Path(path).read_bytes()
    Path(path).write_bytes(_RANDOM_FILES[key])
    return path


def net_config(*files, efficiency=None, **keys):
    efficiency = {"value": "0.5 + 0.2 * pt"} if efficiency is None else efficiency
    return {
        "input": {"files": [str(file) for file in files]},
        "species": {
            "plus": {"select": "charge > 0", "efficiency": efficiency},
            "minus": {"select": "charge < 0", "efficiency": efficiency},
        },
        "observables": {"net": {"plus": 1, "minus": -1}},
    } | keys


def save_config(path, config):
    Path(path).write_text(yaml.safe_dump(config, sort_keys=False))
    return path


def fixture_events():
    """The events in every tree under fixtures/root."""
    return [
        {
            "vz": i % 21 - 10,
            "tracks": [
                {
                    "pt": 0.25 + (i * 13 + k * 29) % 56 / 32,
                    "eta": ((i * 5 + k * 11) % 31 - 15) / 16,
                    "charge": 1 if (i // 2 + k * k) % 3 else -1,
                }
                for k in range(i * 7 % 6)
            ],
        }
        for i in range(60)
    ]


def cell_value(pt, eta=-1, vz=-1):
    """The content of every map in fixtures/root/maps.root."""
    return (4 + (pt >= 0.5) + (pt >= 1) + 3 * (eta >= 0) + 6 * (vz >= 0)) / 16


def all_outcomes(true_events, outcomes):
    """Every way in which the events can be seen, each repeated in proportion to its probability.

    `outcomes(particle)` lists (probability, tracks that it gives).
    """
    weighted = []
    for event in true_events:
        for choice in itertools.product(*map(outcomes, event["tracks"])):
            probability = math.prod((Fraction(p) for p, _ in choice), start=Fraction(1))
            weighted.append((probability, event | {"tracks": [track for _, seen in choice for track in seen]}))
    scale = math.lcm(*(probability.denominator for probability, _ in weighted))
    return [event for probability, event in weighted for _ in range(int(probability * scale))]


def lost_or_seen(particle):
    return [(1 - Fraction(particle["eff"]), []), (particle["eff"], [particle])]


def joint_cumulant(*variables):
    """Of lists of equally likely values, exactly, by the sum over set partitions."""

    def partitions(items):
        if not items:
            yield []
            return
        for rest in partitions(items[1:]):
            yield [[items[0]], *rest]
            for place in range(len(rest)):
                yield [*rest[:place], [items[0], *rest[place]], *rest[place + 1 :]]

    def moment(block):
        return sum(math.prod(map(Fraction, values)) for values in zip(*block, strict=True)) / len(block[0])

    return float(
        sum(
            (-1) ** (len(blocks) - 1) * math.factorial(len(blocks) - 1) * math.prod(map(moment, blocks))
            for blocks in partitions(list(variables))
        )
    )


def cumulants_of_moments(moments):
    """C1, C2, ... from the raw moments 1, m1, m2, ..."""
    cumulants = [None]
    for n in range(1, len(moments)):
        cumulants.append(moments[n] - sum(math.comb(n - 1, k - 1) * cumulants[k] * moments[n - k] for k in range(1, n)))
    return [float(value) for value in cumulants[1:]]


def exact_cumulants(values, order):
    return cumulants_of_moments([sum(Fraction(value) ** n for value in values) / len(values) for n in range(order + 1)])


def cumulants(result, order=4, field="value", **where):
    return [getattr(result.get(f"C{r}", **where), field) for r in range(1, order + 1)]


def assert_same(first, second):
    assert compare(first, second, ROUND_OFF) == []


def run_command(*arguments, **keywords):
    """The real command, in a process of its own."""
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=240, **keywords)
