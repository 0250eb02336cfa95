"""Any response, given by the cumulants xi of the number of tracks that one particle gives."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.detector.policy import Screening
from effcorr.detector.products import Product, product_values
from effcorr.detector.responses.interface import OuterSpecies, Response, TrackParameters
from effcorr.detector.responses.particles import Particles
from effcorr.events.chunk import Chunk, Column
from effcorr.expressions.evaluation.evaluate import per_event
from effcorr.expressions.evaluation.scope import ChunkScope
from effcorr.expressions.tree import Expression
from effcorr.maths.response import cgf_of_cumulants

#: in the expressions for xi, the name of the branch that stands for the efficiency
EFFICIENCY = "the efficiency"


@dataclass(frozen=True, eq=False)
class GivenCumulants(Response[TrackParameters]):
    efficiency_is_mean = True

    xi: tuple[Expression, ...]

    def parameters(
        self, efficiency: Product, screening: Screening, outer: Mapping[str, OuterSpecies]
    ) -> TrackParameters:
        values = product_values(efficiency, screening)
        for order, expression in enumerate(self.xi, 1):
            _check_xi(expression, order, values, screening)
        return TrackParameters(efficiency=values)

    def series(self, parameters: TrackParameters, particles: Particles) -> Array:
        cumulants = [_xi_values(each, parameters.efficiency) for each in self.xi[: particles.basis.order]]
        return particles.behind_tracks(self.species, cgf_of_cumulants(cumulants))


def _xi_values(expression: Expression, efficiency: Array) -> Array:
    with ChunkScope(Chunk({EFFICIENCY: Column(efficiency)}, np.zeros(len(efficiency), np.int64), 0)) as scope:
        return per_event(scope, expression).data.astype(float)


def _check_xi(expression: Expression, order: int, efficiency: Array, screening: Screening) -> None:
    xi = _xi_values(expression, efficiency)
    wrong = ~np.isfinite(xi)
    if order == 1:
        wrong |= xi <= 0
    screening.fault(
        wrong,
        lambda track: (
            f"with the efficiency {efficiency[track]:g} has xi = {xi[track]:g} ({expression.location}). "
            "Each xi must be finite, and the first above 0."
        ),
    )
