"""Quoted errors of weighted tracks against the spread over pseudo-experiments: a table of docs/validation.md.

The hadrons are those of the sample in sample_data/weighted/make.py. Kaons lie a given number of sigma below the
protons, and pions twice as far. Each pseudo-experiment is one centrality class.
"""

import contextlib
import io
import os
import runpy
import tempfile
from pathlib import Path
from types import SimpleNamespace

from effcorr.own_process import tune_process

tune_process()

import numpy as np  # noqa: E402
import yaml  # noqa: E402

import effcorr  # noqa: E402
from effcorr.cli import execute  # noqa: E402

toy = SimpleNamespace(**runpy.run_path(str(Path(__file__).resolve().parents[1] / "sample_data/weighted/make.py")))

EXPERIMENTS, EXPERIMENTS_PER_RUN, EVENTS = 400, 40, 10_000
QUANTITIES = ("C1", "C2", "C3", "C4", "C4/C2")
METHODS = (("delta", "sample"), ("jackknife", "unbiased"))
CONFIG = {
    "input": {"files": "experiments.root"},
    "species": {
        name: {"select": select, "efficiency": toy.EFFICIENCY, "sweight": "weights.yaml:proton"}
        for name, select in (("proton", "charge > 0"), ("antiproton", "charge < 0"))
    },
    "observables": {"net": {"proton": 1, "antiproton": -1}},
    "order": 4,
    "errors": "jackknife",
    "centrality": {"by": "experiment", "classes": {str(n): [n, n + 1] for n in range(EXPERIMENTS_PER_RUN)}},
}


def write_weights(rng, shapes):
    totals = toy.hadrons(rng, EVENTS).sum(axis=0).reshape(2, -1).sum(axis=0)
    maps = {
        kind: toy.as_map(total * shape, nsigma=toy.NSIGMA_EDGES)
        for kind, total, shape in zip(toy.KINDS, totals, shapes, strict=True)
    }
    Path("shapes.yaml").write_text(yaml.safe_dump(maps))
    with contextlib.redirect_stdout(io.StringIO()):
        status = execute(
            ["make-weights", *(f"--shape={kind}=shapes.yaml:{kind}" for kind in maps), "-o", "weights.yaml"]
        )
    if status:
        raise SystemExit(status)


def write_experiments(rng, shapes):
    found = toy.hadrons(rng, EXPERIMENTS_PER_RUN * EVENTS)
    kind, bins = toy.draw_tracks(rng, found, shapes * 2)
    tracks = {
        "nsigma": toy.centres(toy.NSIGMA_EDGES)[bins],
        "charge": np.where(kind < len(toy.KINDS), 1, -1).astype(np.int8),
    }
    toy.write_tree("experiments.root", rng, found, tracks, experiment=np.arange(len(found)) // EVENTS)


def study(separation):
    rng = np.random.default_rng(separation)
    shapes = [toy.gaussian(-steps * separation, 1, toy.NSIGMA_EDGES) for steps in range(len(toy.KINDS))]
    write_weights(rng, shapes)
    rows = {method: [] for method in METHODS}
    for _ in range(EXPERIMENTS // EXPERIMENTS_PER_RUN):
        write_experiments(rng, shapes)
        effcorr.run(CONFIG, output="sums.state")
        for errors, estimator in METHODS:
            rows[errors, estimator] += effcorr.merge(
                "sums.state", overrides={"errors": errors, "estimator": estimator}
            ).rows
    for method, found in rows.items():
        values = {name: np.array([row.value for row in found if row.quantity == name]) for name in QUANTITIES}
        stats = {name: np.array([row.stat for row in found if row.quantity == name]) for name in QUANTITIES}
        ratios = [np.sqrt(np.mean(stats[name] ** 2)) / values[name].std(ddof=1) for name in QUANTITIES]
        cells = [f"**{ratio:.2f}**" if abs(ratio - 1) > 0.15 else f"{ratio:.2f}" for ratio in ratios]
        deviations = values["C4"] - toy.net_cumulants()[3]
        spread = deviations.std(ddof=1)
        bias = round(deviations.mean() / spread, 1) + 0.0
        misses = np.mean(abs(deviations) > 2 * stats["C4"])
        cells += [f"{spread:.2f}", f"{bias:.1f}", f"{misses:.0%}"]
        print(f"| {separation} | {', '.join(method)} | {' | '.join(cells)} |", flush=True)


def main():
    header = ["sigma", "errors, estimator", *QUANTITIES, "spread", "bias", "misses"]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for separation in (2, 4):
        study(separation)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
