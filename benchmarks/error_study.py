"""Quoted errors against the spread over pseudo-experiments: a table of docs/validation.md.

Poisson protons (20) and antiprotons (4) are seen with the efficiency 0.65.
Each pseudo-experiment is one centrality class.
"""

import os
import tempfile
import uuid

from effcorr.own_process import tune_process

tune_process()

import numpy as np  # noqa: E402
import uproot  # noqa: E402

import effcorr  # noqa: E402

EXPERIMENTS, EXPERIMENTS_PER_RUN = 400, 40
PROTONS, ANTIPROTONS, EFFICIENCY = 20, 4, 0.65
QUANTITIES = ("C1", "C2", "C3", "C4", "C6", "C4/C2")
METHODS = (("delta", "sample"), ("subsample", "sample"), ("jackknife", "unbiased"), ("bootstrap", "unbiased"))


def write_experiments(rng, bins, events, widest):
    """The bins' sizes run evenly from 1 / widest to widest times the usual one, if `widest` is above 1."""
    total = EXPERIMENTS_PER_RUN * bins * events
    fine = rng.integers(0, bins, total)
    size = np.linspace(1 / widest, widest, bins)[fine]
    columns = {"by": np.arange(total) // (bins * events) * bins + fine, "w": rng.exponential(1, total)}
    columns |= {name: rng.poisson(mean * EFFICIENCY * size) for name, mean in (("p", PROTONS), ("pbar", ANTIPROTONS))}
    with uproot.recreate(
        "experiments.root", compression=None, uuid_function=lambda: uuid.UUID(int=int(rng.integers(1 << 62)))
    ) as file:
        file.mktree("events", {name: values.dtype for name, values in columns.items()}).extend(columns)


def study(title, bins, events, variants, widest=1.0, weight=1):
    config = {
        "input": {"files": "experiments.root"},
        "species": {name: {"count": name, "efficiency": EFFICIENCY} for name in ("p", "pbar")},
        "observables": {"net": {"p": 1, "pbar": -1}},
        "order": 6,
        "errors": "jackknife",
        "weight": weight,
        "centrality": {"by": "by", "classes": {str(n): [n * bins, (n + 1) * bins] for n in range(EXPERIMENTS_PER_RUN)}},
    }
    rng, rows = np.random.default_rng([bins, events]), {label: [] for label in variants}
    for _ in range(EXPERIMENTS // EXPERIMENTS_PER_RUN):
        write_experiments(rng, bins, events, widest)
        effcorr.run(config, output="sums.state")
        for label, overrides in variants.items():
            rows[label] += effcorr.merge("sums.state", overrides=overrides).rows
    for label, found in rows.items():
        numbers = {
            name: np.array([(row.value, row.stat) for row in found if row.quantity == name], float)
            for name in QUANTITIES
        }
        ratios = [np.sqrt(np.mean(each[:, 1] ** 2)) / each[:, 0].std(ddof=1) for each in numbers.values()]
        c4, true = numbers["C4"][:, 0], (PROTONS + ANTIPROTONS) * (widest + 1 / widest) / 2
        cells = [
            "none"
            if np.isnan(ratio)
            else f"**{ratio:.{2 if ratio < 10 else 0}f}**"
            if abs(ratio - 1) > 0.15
            else f"{ratio:.2f}"
            for ratio in ratios
        ]
        misses = ", ".join(f"{np.mean(abs(numbers[n][:, 0] - true) > 2 * numbers[n][:, 1]):.0%}" for n in ("C4", "C6"))
        bias = (c4.mean() - true) / c4.std(ddof=1)
        print(f"| {title} | {label} | {' | '.join(cells)} | {round(bias, 1) + 0.0:.1f} | {misses} |", flush=True)


def main():
    header = ["fine bins", "errors, estimator", *QUANTITIES, "bias", "misses"]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    methods = {f"{errors}, {estimator}": {"errors": errors, "estimator": estimator} for errors, estimator in METHODS}
    study("4 of 25,000 events", 4, 25_000, methods)
    study("30 of 300 events", 30, 300, methods)
    study("100 of 30 events", 100, 30, {label: methods[label] for label in ("delta, sample", "jackknife, unbiased")})
    plain = {"delta, sample": methods["delta, sample"], "jackknife, sample": {"errors": "jackknife"}}
    shares = {"delta with `share_errors`, sample": {"errors": "delta", "centrality.share_errors": True}}
    study("wide: 10 of 5,000 events", 10, 5000, plain | shares, widest=2.0)
    study("weighted: 4 of 25,000 events", 4, 25_000, plain, weight="w")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
