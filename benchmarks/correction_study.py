"""Pile-up and volume corrections on toy events: the measured tables of docs/corrections.md.

Each source gives Poisson protons (0.5) and antiprotons (0.1), seen with the efficiency 0.8. The class is beyond the
knee, so its single collisions have 16 sources on average. The corrections tie the fine bins together, so each replica
is a run of its own.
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

REPLICAS, EVENTS, LARGE_SAMPLE = 100, 50_000, 5_000_000
PROTONS, ANTIPROTONS, EFFICIENCY, KNEE, FRACTION = 0.5, 0.1, 0.8, 16, 0.05
SOURCE = Source("poisson", PROTONS, ANTIPROTONS, 1, 1, 1, refmult=(1, 30), pt_range=(0.4, 2), eta_max=1)
ODD, EVEN = KNEE * (PROTONS - ANTIPROTONS), KNEE * (PROTONS + ANTIPROTONS)
TRUTH = {
    ("net", "C1"): ODD,
    ("net", "C2"): EVEN,
    ("net", "C3"): ODD,
    ("net", "C4"): EVEN,
    ("net", "C4/C2"): 1,
    ("proton", "K2/K1^2"): 0,
    ("derived", "width"): EVEN / (KNEE * PROTONS),
}
CONFIG = {
    "input": {"files": "replica.root"},
    "species": {
        "p": {"count": "p", "efficiency": EFFICIENCY},
        "pbar": {"count": "pbar", "efficiency": EFFICIENCY},
        "pion": {"count": "nref"},
    },
    "observables": {"net": {"p": 1, "pbar": -1}, "proton": {"p": 1}, "pions": {"pion": 1}},
    "centrality": {"by": "refmult", "classes": {"central": [18, 25]}},
    "errors": "jackknife",
    "quantities": ["K2/K1^2"],
    "derived": {"width": "net.C2 / proton.C1"},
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
METHODS = {
    "delta": {"errors": "delta"},
    "jackknife": {"errors": "jackknife"},
    "jackknife, unbiased": {"errors": "jackknife", "estimator": "unbiased"},
}


def write_sums(rng, collisions, events):
    true = collisions.draw(rng, events)
    seen = [rng.binomial(counts, EFFICIENCY) for counts in SOURCE.draw(rng, true["sources"])]
    columns = {"refmult": true["refmult"], "nref": true["nref"], "p": seen[0], "pbar": seen[1]}
    identity = uuid.UUID(int=int(rng.integers(1 << 62)))
    with uproot.recreate("replica.root", compression=None, uuid_function=lambda: identity) as file:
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


def methods_for(correction):
    """A reference multiplicity has no unbiased estimator."""
    return [method for method in METHODS if not ("unbiased" in method and "reference" in correction)]


def errors_and_pulls():
    ratios, pulls = [], []
    for number, (collisions, corrections) in enumerate(STUDIES.values()):
        Path("model.yaml").write_text(yaml.safe_dump(collisions.maps()))
        rng = np.random.default_rng([1, number])
        found = {(correction, method): [] for correction in corrections for method in methods_for(correction)}
        for _ in range(REPLICAS):
            write_sums(rng, collisions, EVENTS)
            for (correction, method), replicas in found.items():
                replicas.append(measured(corrections[correction] | METHODS[method]))
        for labels, replicas in found.items():
            values, errors = np.transpose(replicas, (2, 0, 1))
            spread = values.std(axis=0, ddof=1)
            ratio = np.sqrt(np.mean(errors**2, axis=0)) / spread
            ratios.append([*labels, *(marked(each, ".2f", abs(each - 1) > 0.2) for each in ratio)])
            if labels[1] != "delta":  # which has the values of the jackknife
                pull = (values.mean(axis=0) - list(TRUTH.values())) / spread * REPLICAS**0.5
                pulls.append([*labels, *(marked(each, "+.1f", abs(each) > 3) for each in pull)])
    sample = f"{REPLICAS} replicas of {EVENTS:,} events"
    print_table(f"Quoted error over the spread of {sample}", ["correction", "errors"], ratios)
    print_table(f"Mean of {sample} less the truth, in errors of that mean", ["correction", "errors"], pulls)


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
        errors_and_pulls()
