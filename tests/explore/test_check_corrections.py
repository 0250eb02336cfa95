"""`effcorr check` shows the maps of the pile-up and volume corrections."""

from pathlib import Path

import numpy as np
import uproot

CONFIG = """
input: {files: [events.root], tree: events}
species: {p: {count: n, efficiency: 0.5}}
observables: {protons: {p: 1}}
centrality: {by: refmult}
pileup: {fraction: 0.01, single: "model.yaml:single"}
volume: {sources: "model.yaml:sources"}
"""
MODEL = """
single: {axes: [{name: mult, edges: [0, 1, 2]}], values: [1, 1]}
sources:
  axes: [{name: npart, edges: [0, 1, 2]}, {name: mult, edges: [1, 2, 3, 4]}]
  values: [[1, 2, 1], [1, 1, 2]]
"""


def test_swapped_axes_of_the_sources_can_be_seen(cli):
    with uproot.recreate("events.root") as file:
        file.mktree("events", {"n": np.int64, "refmult": np.int64})
        file["events"].extend({"n": np.arange(60) % 3, "refmult": np.arange(60) % 2})
    Path("c.yaml").write_text(CONFIG)
    Path("model.yaml").write_text(MODEL)
    lines = [line.split() for line in cli("check", "c.yaml").out.splitlines()]
    assert [line[:4] for line in lines[2:4]] == [
        ["pileup.single", "model.yaml:single", "refmult", "mult"],
        ["volume.sources", "model.yaml:sources", "refmult", "npart"],
    ]
    assert lines[4][2:6] == ["number", "of", "sources", "mult"]
