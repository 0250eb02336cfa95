"""Species that are mistaken for each other: a particle is selected as one of a group, or is lost.

R[o, s] is the probability that a true s is selected as o. A track that is selected as o has in Y the factor

    1 + sum_s inverse(R)[s, o] (exp(a_s t) - 1)
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.detector.kinds import Kinds
from effcorr.detector.policy import Screening
from effcorr.detector.products import Product, compact_product_values
from effcorr.detector.responses import OuterSpecies, Particles, Response, TrackParameters

#: a matrix is singular if its determinant is at most this, once its columns are scaled to add up to 1
_SINGULAR = 1e-8


class _Columns(NamedTuple):
    """The columns of R and of inverse(R) that belong to one species, as [kind of track, species of the group]."""

    selected_as: Array
    unmixing: Array


@dataclass(frozen=True, kw_only=True)
class ConfusionParameters(TrackParameters):
    #: [track]: its kind. The tracks of one kind, such as those in one cell of the maps, have the same R.
    kind: Array
    by_kind: _Columns

    @property
    def selected_as(self) -> Array:
        """[track, species of the group]: the chance for a true particle of this species to be selected as that one."""
        return self.by_kind.selected_as.take(self.kind, axis=0)

    @property
    def unmixing(self) -> Array:
        """[track, species of the group]: how many true particles of that species the track stands for."""
        return self.by_kind.unmixing.take(self.kind, axis=0)

    def kinds(self) -> Kinds | None:
        by_matrix = Kinds.numbered(self.kind, len(self.by_kind.unmixing))
        return by_matrix.split_by([] if self.purity is None else [self.purity])


@dataclass(frozen=True, eq=False)
class Confusion(Response[ConfusionParameters]):
    can_be_simulated = True

    #: probabilities[selected as][true species], for each species of the group
    probabilities: dict[str, dict[str, Product]]

    @property
    def group(self) -> list[str]:
        return list(self.probabilities)

    def settings(self) -> dict[str, object]:
        return {}

    def parameters(
        self, efficiency: Product, screening: Screening, outer: Mapping[str, OuterSpecies]
    ) -> ConfusionParameters:
        matrix, kind_of_track = self._matrices(screening)
        inverse = np.linalg.inv(matrix)
        index = self.group.index(self.species)
        by_kind = _Columns(selected_as=matrix[:, :, index].copy(), unmixing=inverse[:, :, index].copy())
        efficiency_of_track = matrix[:, index, index].take(kind_of_track)
        return ConfusionParameters(efficiency=efficiency_of_track, kind=kind_of_track, by_kind=by_kind)

    def series(self, parameters: ConfusionParameters, particles: Particles) -> Array:
        gains = particles.mixed_gain(self.group, parameters.unmixing)
        if parameters.purity is not None:
            gains *= parameters.purity
        return particles.log(gains)

    def chances(self, parameters: ConfusionParameters) -> Array:
        return parameters.selected_as

    def draw(
        self, parameters: ConfusionParameters, chances: Array, uniform: Array, rng: np.random.Generator
    ) -> dict[str, Array]:
        # The chances divide [0, 1) into an interval for each species, and a rest in which the particle is lost.
        outcome = (uniform[:, None] >= np.cumsum(chances, axis=1)).sum(axis=1)
        return {name: outcome == index for index, name in enumerate(self.group)}

    def _matrices(self, screening: Screening) -> tuple[Array, Array]:
        """Return R as [kind of track, selected as, true species], and the kind of each track."""
        group, count = self.group, len(screening.tracks)
        entries = {
            (row, group.index(true)): compact_product_values(product, screening)
            for row, by_true_species in enumerate(self.probabilities.values())
            for true, product in by_true_species.items()
        }
        kinds = Kinds.one(count).split_by(entries.values())
        if kinds is None:
            kinds = Kinds.all_different(count)
        matrix = np.zeros((len(kinds), len(group), len(group)))
        for (row, column), values in entries.items():
            matrix[:, row, column] = values[kinds.examples]
        is_toy = self.probabilities[self.species][self.species].toy is not None
        _check_matrices(matrix, kinds.of_track, group, screening, is_toy)
        decided = screening.decided
        if decided is None:
            return matrix, kinds.of_track
        # The matrices of dropped and faulty tracks may have no inverse, so the unit matrix replaces them.
        used, kind_of_kept = np.unique(kinds.of_track[~decided], return_inverse=True)
        kind_of_track = np.full(count, len(used), np.uint32)
        kind_of_track[~decided] = kind_of_kept
        return np.concatenate([matrix[used], [np.eye(len(group))]]), kind_of_track


def _check_matrices(matrix: Array, kind_of_track: Array, group: list[str], screening: Screening, is_toy: bool) -> None:
    """Report the tracks whose R has a column that adds up to more than 1, or has no inverse."""

    def require_none(wrong: Array, describe: Callable[[int], str]) -> None:
        if wrong.any():
            screening.fault(wrong[kind_of_track], lambda track: describe(kind_of_track[track]))

    def shown(kind: int) -> str:
        rows = "; ".join(" ".join(f"{value:.4g}" for value in row) for row in matrix[kind])
        return f"[{rows}] (rows: selected as {', '.join(group)}; columns: the true species)"

    totals = matrix.sum(axis=1)  # [kind, true species]: the probability to be selected at all
    if screening.policy.above_one != "keep" and not is_toy:  # draws may add up to more than 1
        require_none(
            (totals > 1 + 1e-9).any(axis=1),
            lambda kind: (
                f"lies in a cell with an unphysical matrix {shown(kind)}: a true {group[totals[kind].argmax()]} is "
                f"selected with a total probability of {totals[kind].max():.4g}. A contamination is the "
                "probability for a true particle of the other species, not its share of the selected tracks."
            ),
        )
    invertible = abs(np.linalg.det(matrix)) > _SINGULAR * totals.prod(axis=1)
    require_none(
        ~invertible,
        lambda kind: f"lies in a cell with a singular matrix {shown(kind)}: the species cannot be told apart there.",
    )
