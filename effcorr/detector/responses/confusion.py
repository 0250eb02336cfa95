"""Species that are mistaken for each other: a particle is selected as one of a group, or is lost."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.detector.policy import Screening
from effcorr.detector.products import Product, product_values
from effcorr.detector.responses.interface import OuterSpecies, Response, TrackParameters
from effcorr.detector.responses.particles import Particles

_SINGULAR = 1e-8


@dataclass(frozen=True, kw_only=True)
class ConfusionParameters(TrackParameters):
    #: [track, species of the group]: the probability for a true particle of this species to be selected as that one
    selected_as: Array
    #: [track, species of the group]: how many true particles of that species the track stands for
    unmixing: Array


@dataclass(frozen=True, eq=False)
class Confusion(Response[ConfusionParameters]):
    can_be_simulated = True

    #: probabilities[selected as][true species], for each species of the group
    probabilities: dict[str, dict[str, Product]]

    @property
    def group(self) -> list[str]:
        return list(self.probabilities)

    def parameters(
        self, efficiency: Product, screening: Screening, outer: Mapping[str, OuterSpecies]
    ) -> ConfusionParameters:
        matrix = self._matrix(screening)
        own = self.group.index(self.species)
        return ConfusionParameters(
            efficiency=matrix[:, own, own], selected_as=matrix[:, :, own], unmixing=np.linalg.inv(matrix)[:, :, own]
        )

    def series(self, parameters: ConfusionParameters, particles: Particles) -> Array:
        shares = zip(self.group, parameters.unmixing.T, strict=True)
        gains = np.sum([particles.gain([true]) * share for true, share in shares], axis=0)
        if parameters.purity is not None:
            gains *= parameters.purity
        return particles.log(gains)

    def chances(self, parameters: ConfusionParameters) -> Array:
        return parameters.selected_as

    def draw(
        self, parameters: ConfusionParameters, chances: Array, luck: Array, rng: np.random.Generator
    ) -> dict[str, Array]:
        outcome = (luck[:, None] >= np.cumsum(chances, axis=1)).sum(axis=1)
        return {name: outcome == place for place, name in enumerate(self.group)}

    def _matrix(self, screening: Screening) -> Array:
        """R[track, selected as, true species], in each track's own cell."""
        group = self.group
        matrix = np.zeros((len(screening.tracks), len(group), len(group)))
        for row, by_true_species in enumerate(self.probabilities.values()):
            for true, product in by_true_species.items():
                matrix[:, row, group.index(true)] = product_values(product, screening)
        is_toy = self.probabilities[self.species][self.species].toy is not None
        _check_matrix(matrix, group, screening, is_toy)
        decided = screening.decided
        if decided is not None:
            matrix[decided] = np.eye(len(group))
        return matrix


def _check_matrix(matrix: Array, group: list[str], screening: Screening, is_toy: bool) -> None:
    def shown(place: int) -> str:
        rows = "; ".join(" ".join(f"{value:.4g}" for value in row) for row in matrix[place])
        return f"[{rows}] (rows: selected as {', '.join(group)}; columns: the true species)"

    totals = matrix.sum(axis=1)
    if screening.policy.above_one != "keep" and not is_toy:  # draws may add up to more than 1
        screening.fault(
            (totals > 1 + 1e-9).any(axis=1),
            lambda place: (
                f"lies in a cell with an unphysical matrix {shown(place)}: a true {group[totals[place].argmax()]} is "
                f"selected with a total probability of {totals[place].max():.4g}. A contamination is the "
                "probability for a true particle of the other species, not its share of the selected tracks."
            ),
        )
    screening.fault(
        ~(abs(np.linalg.det(matrix)) > _SINGULAR * totals.prod(axis=1)),
        lambda place: f"lies in a cell with a singular matrix {shown(place)}: the species cannot be told apart there.",
    )
