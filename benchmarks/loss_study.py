"""Quoted errors against the spread of pseudo-experiments, for correlated losses and maps: docs/validation.md."""

import json
import os
import tempfile
import uuid
from pathlib import Path

import numpy as np
import uproot

import effcorr
from effcorr.own_process import tune_process

EXPERIMENTS, EVENTS = 200, 5000
MAPS, CELLS, GENERATED = 400, 20, 1000
EFFICIENCY = 0.7
QUANTITIES = ("C1", "C2", "C3", "C4")
HEAD = f"| | {' | '.join(QUANTITIES)} |\n|---|---|---|---|---|"


def write(columns):
    with uproot.recreate("events.root", uuid_function=lambda: uuid.UUID(int=1)) as file:  # it seeds the blocks
        file.mktree("events", {name: values.dtype for name, values in columns.items()}).extend(columns)


def config(efficiency, **keys):
    return {
        "input": {"files": ["events.root"]},
        "species": {name: {"count": name, "efficiency": efficiency} for name in ("plus", "minus")},
        "observables": {"net": {"plus": 1, "minus": -1}},
    } | keys


def column(results, field):
    """[experiment, quantity]"""
    rows = [row for result in results for row in result.select(variation="nominal") if row.quantity in QUANTITIES]
    return np.array([getattr(row, field) for row in rows]).reshape(-1, len(QUANTITIES))


def show(name, numbers):
    print(f"| {name} | {' | '.join(f'{number:.2f}' for number in numbers)} |", flush=True)


def root_mean_square(errors):
    return np.sqrt((errors**2).mean(axis=0))


def correlated_losses(rng):
    """Each pseudo-experiment is a centrality class of one run."""
    plus, minus = rng.poisson([[8], [1]], (2, EXPERIMENTS * EVENTS))
    shared = 1 + 0.05 * rng.uniform(-(3**0.5), 3**0.5, len(plus))
    chance = EFFICIENCY * shared * (1 - 0.05 * ((plus + minus) / 10 - 1))
    experiment = np.arange(len(plus)) // EVENTS
    write({"plus": rng.binomial(plus, chance), "minus": rng.binomial(minus, chance), "experiment": experiment})
    centrality = {"by": "experiment", "classes": {str(number): [number, number + 1] for number in range(EXPERIMENTS)}}
    losses = {"fluctuation": 0.05, "slope": 0.05, "at": 10}
    print(HEAD)
    for errors in ("delta", "jackknife"):
        results = [effcorr.run(config(EFFICIENCY, centrality=centrality, correlated_losses=losses, errors=errors))]
        spread = column(results, "value").std(axis=0, ddof=1)
        show(f"`correlated_losses`, {errors}", root_mean_square(column(results, "stat")) / spread)


def map_statistics(rng):
    """One sample of events, corrected with maps that are made independently."""
    plus, minus = rng.poisson([[8 * EFFICIENCY], [EFFICIENCY]], (2, EVENTS))
    write({"plus": plus, "minus": minus, "cell": rng.integers(0, CELLS, EVENTS)})

    def with_new_map(**keys):
        values = rng.binomial(GENERATED, EFFICIENCY, CELLS) / GENERATED
        errors = np.sqrt(values * (1 - values) / GENERATED)
        axes = [{"name": "cell", "edges": list(range(CELLS + 1))}]
        Path("map.yaml").write_text(json.dumps({"axes": axes, "values": values.tolist(), "errors": errors.tolist()}))
        return effcorr.run(config("map.yaml", **keys))

    spread = column([with_new_map() for _ in range(MAPS)], "value").std(axis=0, ddof=1)
    quoted = column([with_new_map(systematics={"maps": {"resample_maps": 30}}) for _ in range(25)], "sys")
    show("`resample_maps: 30`", root_mean_square(quoted) / spread)


if __name__ == "__main__":
    tune_process()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        correlated_losses(np.random.default_rng(1))
        map_statistics(np.random.default_rng(2))
