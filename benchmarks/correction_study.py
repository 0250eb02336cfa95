"""Pile-up and volume corrections on toy events: two tables of docs/validation.md.

Each source gives Poisson protons (0.5) and antiprotons (0.1), seen with the efficiency 0.8. The class is beyond the
knee, so its single collisions have 16 sources on average. The corrections tie the fine bins together, so each
pseudo-experiment is a run of its own.
"""

import os
import tempfile
import uuid
from pathlib import Path

from effcorr.own_process import tune_process

tune_process()

import numpy as np  # noqa: E402
import uproot  # noqa: E402
import yaml  # noqa: E402

import effcorr  # noqa: E402
from effcorr.simulation.toys import Collisions, Source  # noqa: E402

EXPERIMENTS, EVENTS, LARGE_SAMPLE = 200, 50_000, 5_000_000
PROTONS, ANTIPROTONS, EFFICIENCY, KNEE, FRACTION = 0.5, 0.1, 0.8, 16, 0.05
SOURCE = Source("poisson", PROTONS, ANTIPROTONS, 1, 1, 1, refmult=(1, 30), pt_range=(0.4, 2), eta_max=1)
ODD, EVEN = KNEE * (PROTONS - ANTIPROTONS), KNEE * (PROTONS + ANTIPROTONS)
TRUTH = {
    ("net", "C1"): ODD,
    ("net", "C2"): EVEN,
    ("net", "C3"): ODD,
    ("net", "C4"): EVEN,
}
CONFIG = {
    "input": {"files": "experiment.root"},
    "species": {
        "p": {"count": "p", "efficiency": EFFICIENCY},
        "pbar": {"count": "pbar", "efficiency": EFFICIENCY},
        "pion": {"count": "nref"},
    },
    "observables": {"net": {"p": 1, "pbar": -1}, "pions": {"pion": 1}},
    "centrality": {"by": "refmult", "classes": {"central": [18, 25]}},
    "errors": "jackknife",
}

FRACTION_ALONE = {"pileup": {"fraction": FRACTION}}
WITH_SINGLE = {"pileup": {"fraction": FRACTION, "single": "model.yaml:single"}}
SOURCES, REFERENCE = {"volume": {"sources": "model.yaml:sources"}}, {"volume": {"reference": "pions"}}
STUDIES = {
    "pile-up": (
        Collisions(SOURCE, FRACTION, KNEE, reference=2),
        {"`fraction`": FRACTION_ALONE, "`single`": WITH_SINGLE},
    ),
    "volume": (
        Collisions(SOURCE, 0, KNEE, source_variance=1, reference=2),
        {"`sources`": SOURCES, "`reference`": REFERENCE},
    ),
    "both": (
        Collisions(SOURCE, FRACTION, KNEE, source_variance=1, reference=2),
        {"`single`, `sources`": WITH_SINGLE | SOURCES, "`fraction`, `reference`": FRACTION_ALONE | REFERENCE},
    ),
}
METHODS = ("delta", "jackknife")


def write_sums(rng, collisions, events):
    true = collisions.draw(rng, events)
    seen = [rng.binomial(counts, EFFICIENCY) for counts in SOURCE.draw(rng, true["sources"])]
    columns = {"refmult": true["refmult"], "nref": true["nref"], "p": seen[0], "pbar": seen[1]}
    identity = uuid.UUID(int=int(rng.integers(1 << 62)))
    with uproot.recreate("experiment.root", compression=None, uuid_function=lambda: identity) as file:
        file.mktree("events", {name: values.dtype for name, values in columns.items()}).extend(columns)
    effcorr.run(CONFIG, output="sums.state")


def measured(overrides):
    """The value and the error of each row of TRUTH."""
    rows = {(row.observable, row.quantity): row for row in effcorr.merge("sums.state", overrides=overrides).rows}
    return np.array([(rows[key].value, rows[key].stat) for key in TRUTH], float)


def print_table(title, first_columns, lines):
    header = [*first_columns, *(quantity for _, quantity in TRUTH)]
    print(f"\n{title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for line in lines:
        print(f"| {' | '.join(line)} |", flush=True)


def before_and_after():
    lines = [["", "truth", *(f"{true:g}" for true in TRUTH.values())]]
    for number, (name, (collisions, corrections)) in enumerate(STUDIES.items()):
        Path("model.yaml").write_text(yaml.safe_dump(collisions.maps()))
        write_sums(np.random.default_rng([0, number]), collisions, LARGE_SAMPLE)
        for label, overrides in {"efficiency only": {}, **corrections}.items():
            lines.append([name, label, *(with_error(*numbers) for numbers in measured(overrides))])
    print_table(f"One sample of {LARGE_SAMPLE:,} events", ["events with", "correction"], lines)


def with_error(value, error):
    decimals = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def errors_over_spread():
    """With both corrections at once. Delta errors are null with a reference multiplicity."""
    collisions, corrections = STUDIES["both"]
    Path("model.yaml").write_text(yaml.safe_dump(collisions.maps()))
    rng = np.random.default_rng(1)
    found = {(correction, method): [] for correction in corrections for method in METHODS}
    for _ in range(EXPERIMENTS):
        write_sums(rng, collisions, EVENTS)
        for (correction, method), experiments in found.items():
            experiments.append(measured(corrections[correction] | {"errors": method}))
    lines = []
    for labels, experiments in found.items():
        values, errors = np.transpose(experiments, (2, 0, 1))
        ratios = np.sqrt(np.mean(errors**2, axis=0)) / values.std(axis=0, ddof=1)
        lines.append([*labels, *(marked(ratio, ".2f", abs(ratio - 1) > 0.15) for ratio in ratios)])
    title = f"Quoted error over the spread of {EXPERIMENTS} pseudo-experiments of {EVENTS:,} events"
    print_table(title, ["correction", "errors"], lines)


def marked(number, form, stands_out):
    if np.isnan(number):
        return "none"
    if stands_out:
        return f"**{number:{form}}**"
    return format(number, form)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        before_and_after()
        errors_over_spread()
