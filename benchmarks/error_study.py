"""Quoted errors against the spread over independent replicas: the tables of docs/errors.md.

Poisson protons (20) and antiprotons (4) are seen with the efficiency 0.65. Each replica is one centrality class.
"""

import os
import tempfile
import uuid

from effcorr.own_process import tune_process

tune_process()

import numpy as np  # noqa: E402
import uproot  # noqa: E402

import effcorr  # noqa: E402

REPLICAS, REPLICAS_PER_RUN = 400, 40
PROTONS, ANTIPROTONS, EFFICIENCY = 20, 4, 0.65
QUANTITIES = ("C1", "C2", "C3", "C4", "C6", "C2/C1", "C3/C2", "C4/C2", "C6/C2", "C2/Ntot", "C3/Ntot")
METHODS = [(errors, "sample") for errors in ("delta", "jackknife", "bootstrap", "subsample")]
METHODS += [(errors, "unbiased") for errors in ("delta", "jackknife", "bootstrap")]


def write_replicas(rng, bins, events, widest):
    """The bins' sizes run evenly from 1 / widest to widest times the usual one, if `widest` is above 1."""
    total = REPLICAS_PER_RUN * bins * events
    fine = rng.integers(0, bins, total)
    size = np.linspace(1 / widest, widest, bins)[fine]
    columns = {"by": np.arange(total) // (bins * events) * bins + fine, "w": rng.exponential(1, total)}
    columns |= {name: rng.poisson(mean * EFFICIENCY * size) for name, mean in (("p", PROTONS), ("pbar", ANTIPROTONS))}
    with uproot.recreate(
        "replicas.root", compression=None, uuid_function=lambda: uuid.UUID(int=int(rng.integers(1 << 62)))
    ) as file:
        file.mktree("events", {name: values.dtype for name, values in columns.items()}).extend(columns)


def study(title, bins, events, variants, widest=1.0, weight=1):
    config = {
        "input": {"files": "replicas.root"},
        "species": {name: {"count": name, "efficiency": EFFICIENCY} for name in ("p", "pbar")},
        "observables": {"net": {"p": 1, "pbar": -1}},
        "order": 6,
        "errors": "jackknife",
        "weight": weight,
        "centrality": {"by": "by", "classes": {str(n): [n * bins, (n + 1) * bins] for n in range(REPLICAS_PER_RUN)}},
    }
    rng, rows = np.random.default_rng([bins, events]), {label: [] for label in variants}
    for _ in range(REPLICAS // REPLICAS_PER_RUN):
        write_replicas(rng, bins, events, widest)
        effcorr.run(config, output="sums.state")
        for label, overrides in variants.items():
            rows[label] += effcorr.merge("sums.state", overrides=overrides).rows
    header = ["errors, estimator", *QUANTITIES, "bias", "misses"]
    print(f"\n{title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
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
        print(f"| {label} | {' | '.join(cells)} | {round(bias, 1) + 0.0:.1f} | {misses} |", flush=True)


def main():
    methods = {f"{errors}, {estimator}": {"errors": errors, "estimator": estimator} for errors, estimator in METHODS}
    study("4 bins of 25,000 events", 4, 25_000, methods)
    study("30 bins of 300 events", 30, 300, methods)
    study("100 bins of 30 events", 100, 30, methods)
    wide = {name: methods[f"{name}, sample"] for name in ("delta", "jackknife")}
    wide["delta with `share_errors`"] = {"errors": "delta", "centrality.share_errors": True}
    wide |= {
        f"{name}, `per_bin`": methods[f"{name}, sample"] | {"centrality.ratios": "per_bin"}
        for name in ("delta", "jackknife")
    }
    study("A wide class: 10 bins of 5,000 events, whose means span a factor 4", 10, 5000, wide, widest=2.0)
    weighted = {label: overrides for label, overrides in methods.items() if label.endswith(", sample")}
    study("Exponentially distributed weights: 4 bins of 25,000 events", 4, 25_000, weighted, weight="w")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
