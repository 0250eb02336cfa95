"""What the config says about how each selected track came to be seen."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from effcorr.analysis.model import EFFICIENCY, Response, Species, Variant
from effcorr.arrays import Array
from effcorr.detector.policy import Judge
from effcorr.events.chunk import Chunk, Column
from effcorr.expressions.frame import Frame
from effcorr.expressions.nodes import Expression
from effcorr.expressions.tracks import Tracks

_SINGULAR = 1e-8


@dataclass(frozen=True)
class Seen:
    """The tracks of one species that the policy keeps. Every array has one value per track."""

    tracks: Tracks
    efficiency: Array
    purity: Array | None = None
    split: Array | None = None
    #: the efficiency of each species that this one lies within
    outer: dict[str, Array] = field(default_factory=dict)
    #: by true species, inverse(R)[true, this], where species can be confused
    unmixing: dict[str, Array] = field(default_factory=dict)
    tally: Counter[str] = field(default_factory=Counter)
    spoiled: list[tuple[Array, str]] = field(default_factory=list)


def detect(variant: Variant, species: Species, tracks: Tracks, outer: dict[str, Seen], tolerated: Array | None) -> Seen:
    """`outer` holds the species that were dealt with before this one."""
    judge = Judge(species.name, tracks, variant.policy, tolerated)
    unmixing = {}
    if len(species.group) > 1:
        matrix = confusion_matrix(variant, species, judge)
        own = species.group.index(species.name)
        efficiency, inverse = matrix[:, own, own], np.linalg.inv(matrix)
        unmixing = {name: inverse[:, place, own] for place, name in enumerate(species.group)}
    else:
        efficiency = judge.evaluate(species.efficiency)
    purity = judge.evaluate(species.purity) if species.purity else None
    split = _check_response(species.response, efficiency, judge) if species.response else None
    outers = {name: _outer_efficiency(name, outer[name], efficiency, judge) for name in species.ancestors}

    kept = slice(None) if judge.dropped is None else np.flatnonzero(~judge.dropped)
    return Seen(
        tracks if isinstance(kept, slice) else tracks.subset(kept),
        efficiency[kept],
        None if purity is None else purity[kept],
        None if split is None else split[kept],
        {name: values[kept] for name, values in outers.items()},
        {name: values[kept] for name, values in unmixing.items()},
        Counter({f"species/{species.name}/{what}": count for what, count in judge.tally.items()}),
        judge.spoiled,
    )


def confusion_matrix(variant: Variant, species: Species, judge: Judge) -> Array:
    """R[track, selected as, true species] over the species' group, in each track's own cell."""
    group = species.group
    matrix = np.zeros((len(judge.tracks), len(group), len(group)))
    for row, name in enumerate(group):
        matrix[:, row, row] = judge.evaluate(variant.species[name].efficiency)
        for true, product in variant.species[name].contamination.items():
            matrix[:, row, group.index(true)] = judge.evaluate(product)

    def shown(place: int) -> str:
        rows = "; ".join(" ".join(f"{value:.4g}" for value in row) for row in matrix[place])
        return f"[{rows}] (rows: selected as {', '.join(group)}; columns: the true species)"

    totals = matrix.sum(axis=1)
    if variant.policy.above_one != "keep":
        judge.fault(
            (totals > 1 + 1e-9).any(axis=1),
            lambda place: (
                f"lies in a cell with an unphysical matrix {shown(place)}: a true {group[totals[place].argmax()]} is "
                f"selected with a total probability of {totals[place].max():.4g}. A contamination is the "
                "probability for a true particle of the other species, not its share of the selected tracks."
            ),
        )
    judge.fault(
        ~(abs(np.linalg.det(matrix)) > _SINGULAR * totals.prod(axis=1)),
        lambda place: f"lies in a cell with a singular matrix {shown(place)}: the species cannot be told apart there.",
    )
    if (settled := judge.settled) is not None:
        matrix[settled] = np.eye(len(group))
    return matrix


def xi_values(expression: Expression, efficiency: Array) -> Array:
    chunk = Chunk({EFFICIENCY: Column(efficiency)}, np.zeros(len(efficiency), np.int64), 0)
    return Frame(chunk).per_event(expression).data.astype(float)


def _check_response(response: Response, efficiency: Array, judge: Judge) -> Array | None:
    for place, expression in enumerate(response.xi):
        xi = xi_values(expression, efficiency)
        judge.fault(
            ~np.isfinite(xi) | ((xi <= 0) & (place == 0)),
            lambda track, xi=xi, where=expression.where: (  # type: ignore[misc]
                f"with the efficiency {efficiency[track]:g} has xi = {xi[track]:g} ({where}). "
                "Each xi must be finite, and the first above 0."
            ),
        )
    if response.split is None:
        return None
    split, where = judge.tracks.values(response.split).astype(float), response.split.where
    judge.fault((split < 0) | (split > 1), lambda track: f"splits with the probability {split[track]:g} ({where}).")
    return np.clip(split, 0, 1)  # only an excused track can be beyond


def _outer_efficiency(name: str, outer: Seen, efficiency: Array, judge: Judge) -> Array:
    index = judge.tracks.index
    places = np.searchsorted(outer.tracks.index, index)
    lost = np.append(outer.tracks.index, -1)[places] != index
    if lost.any():
        judge.drop(lost, "with_outer")
    values = np.append(outer.efficiency, 1.0)[places]
    if judge.policy.above_one != "keep":
        judge.fault(
            efficiency > values * (1 + 1e-9),
            lambda track: (
                f'has the efficiency {efficiency[track]:.6g}, above the {values[track]:.6g} of "{name}", which it is '
                "within. Give its whole efficiency: the probability to be both found and identified."
            ),
        )
    return values
