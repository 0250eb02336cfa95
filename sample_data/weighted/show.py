"""Prints and draws the example of docs/weights.md: python show.py WEIGHTED.json CUT.json FIGURE.png"""

import json
import sys
from pathlib import Path

import numpy as np
import yaml
from matplotlib.figure import Figure

from effcorr import Result

SAMPLES = Path(__file__).parent
COLOURS = {"proton": "#0072b2", "kaon": "#d55e00", "pion": "#009e73"}
#: The figure shows the second cell of momentum, in which the kinds are 3 sigma apart.
CELL = 1


def draw_maps(axes, path, label):
    maps = yaml.safe_load(path.read_text())
    for kind, colour in COLOURS.items():
        edges = maps[kind]["axes"][0]["edges"]
        axes.stairs(np.array(maps[kind]["values"])[:, CELL], edges, baseline=None, color=colour, label=kind)
    axes.set(xlabel="nsigma", ylabel=label, xlim=(-10, 4), title="0.8 < p < 1.2 GeV/c")


def main():
    results = {"weights": Result.load(sys.argv[1]), "cut with purity": Result.load(sys.argv[2])}
    truth = json.loads((SAMPLES / "identity.truth.json").read_text())["inclusive"]["net"]
    print(f"{'true':>10}" + "".join(f"{name:>20}{'pull':>6}" for name in results))
    for quantity, true in truth.items():
        rows = [result.get(quantity) for result in results.values()]
        cells = [f"{row.value:>11.3f} +- {row.stat:.3f}{(row.value - true) / row.stat:>6.1f}" for row in rows]
        print(f"{quantity}{true:>8.3f}{''.join(cells)}")

    figure = Figure(figsize=(11, 3.5), layout="constrained")
    shapes, weights, cumulants = figure.subplots(1, 3)
    draw_maps(shapes, SAMPLES / "identity.maps.yaml", "tracks in a bin")
    shapes.axvline(-1.5, color="grey", linestyle="--", label="the cut")
    shapes.legend(frameon=False, loc="upper right")
    draw_maps(weights, SAMPLES / "identity.weights.yaml", "weight")
    weights.axhline(0, color="grey", linewidth=0.5)

    positions = np.arange(len(truth))
    for (name, result), offset, style in zip(results.items(), (-0.1, 0.1), ("ko", "ms"), strict=True):
        rows = [result.get(quantity) for quantity in truth]
        differences = [row.value - truth[row.quantity] for row in rows]
        cumulants.errorbar(positions + offset, differences, [row.stat for row in rows], fmt=style, label=name)
    cumulants.axhline(0, color="grey", linewidth=0.5)
    cumulants.margins(y=0.1)
    cumulants.set_xticks(positions, list(truth))
    cumulants.set(ylabel="corrected minus true", title="net protons, all momenta")
    cumulants.legend(frameon=False, loc="upper left")
    figure.savefig(sys.argv[3], dpi=100)


if __name__ == "__main__":
    main()
