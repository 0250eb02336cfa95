"""Time against the number of efficiency cells, for effcorr and for the factorial-moment method."""

import math
import statistics
import time
from pathlib import Path

from effcorr.own_process import tune_process

tune_process()

import awkward as ak  # noqa: E402
import numpy as np  # noqa: E402
import uproot  # noqa: E402

import effcorr  # noqa: E402

EVENTS, TRACKS, ORDER = 20_000, 20, 4
MOST_FACTORIAL_CELLS = 64


def by_factorial_moments(counts, efficiencies):
    """C4 of the total, from every mixed factorial moment of counts[cell, event] up to the order."""
    by_degree = np.zeros(ORDER + 1)

    def extend(product, degree, last_cell, repeats):
        by_degree[degree] += product.mean()
        for cell in range(last_cell, len(counts)) if degree < ORDER else ():
            k = repeats if cell == last_cell else 0
            extend(
                product * (counts[cell] - k) * ((degree + 1) / (k + 1) / efficiencies[cell]), degree + 1, cell, k + 1
            )

    extend(np.ones(counts.shape[1]), 0, 0, 0)
    _, f1, f2, f3, f4 = by_degree
    m1, m2, m3, m4 = f1, f2 + f1, f3 + 3 * f2 + f1, f4 + 6 * f3 + 7 * f2 + f1
    return m4 - 4 * m3 * m1 - 3 * m2**2 + 12 * m2 * m1**2 - 6 * m1**4


def timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def main():
    rng = np.random.default_rng(1)
    tracks = rng.poisson(TRACKS, EVENTS)
    x = rng.random(tracks.sum())
    with uproot.recreate("cells.root") as file:
        file.mktree("events", {"x": "var * float64"}).extend({"x": ak.unflatten(x, tracks)})
    config = {
        "input": {"files": "cells.root"},
        "species": {"p": {"efficiency": "cells.yaml"}},
        "observables": {"p": {"p": 1}},
    }
    print("| cells | effcorr | factorial moments | their number |\n|---|---|---|---|")
    for cells in (2, 4, 8, 16, 32, 64, 1000, 100_000):
        efficiencies = np.linspace(0.5, 0.9, cells).round(6)
        edges = np.linspace(0, 1, cells + 1).round(9)
        Path("cells.yaml").write_text(f"axes: [{{name: x, edges: {edges.tolist()}}}]\nvalues: {efficiencies.tolist()}")
        runs = [timed(effcorr.run, config) for _ in range(5)]
        theirs = "not tried"
        if cells <= MOST_FACTORIAL_CELLS:
            counts = np.zeros((cells, EVENTS))
            np.add.at(counts, ((x * cells).astype(int), np.repeat(np.arange(EVENTS), tracks)), 1)
            value, seconds = timed(by_factorial_moments, counts, efficiencies)
            assert math.isclose(value, runs[0][0].get("C4").value, rel_tol=1e-6)
            theirs = f"{seconds:.2g} s"
        ours = statistics.median(seconds for _, seconds in runs)
        print(f"| {cells:,} | {ours:.2g} s | {theirs} | {math.comb(cells + ORDER, ORDER) - 1:.3g} |", flush=True)


if __name__ == "__main__":
    main()
