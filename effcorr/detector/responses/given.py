"""Any response, given by the cumulants xi of the number of tracks that one particle gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.detector.policy import Screening
from effcorr.detector.products import Product, product_values
from effcorr.detector.responses import OuterSpecies, Particles, Response, TrackParameters
from effcorr.errors import ConfigError
from effcorr.events.chunk import Chunk, Column
from effcorr.expressions.evaluation import per_event
from effcorr.expressions.evaluation.scope import ChunkScope
from effcorr.expressions.resolver import Resolver
from effcorr.expressions.syntax import Syntax
from effcorr.expressions.tree import Expression
from effcorr.maths.response import cgf_of_cumulants

#: in the expressions for xi, the name of the branch that stands for the efficiency
EFFICIENCY = "the efficiency"


@dataclass(frozen=True, eq=False)
class GivenCumulants(Response[TrackParameters]):
    efficiency_is_mean = True

    #: xi_1, xi_2, ... as expressions of the efficiency
    xi: tuple[Expression, ...]

    @staticmethod
    def from_config(species: str, texts: list[str], resolver: Resolver) -> GivenCumulants:
        path = ("species", species, "response", "xi")
        order = resolver.config.settings.highest_order
        if len(texts) < order:
            location = resolver.config.locate(*path)
            raise ConfigError(f"{location}: order {order} needs {order} coefficients, and there are {len(texts)}.")
        given = {"eff": Syntax("column", value=EFFICIENCY)}
        xi = tuple(resolver.expression(text, *path, index, given=given) for index, text in enumerate(texts[:order]))
        for expression in xi:
            for branch in expression.syntax.branches:
                if branch != EFFICIENCY:
                    raise ConfigError(
                        f'{expression.location}: xi can depend on "eff" and constants, but not on "{branch}".'
                    )
        return GivenCumulants(species, xi)

    def settings(self) -> dict[str, object]:
        return {"xi": self.xi}

    def parameters(
        self, efficiency: Product, screening: Screening, outer: Mapping[str, OuterSpecies]
    ) -> TrackParameters:
        values = product_values(efficiency, screening)
        for order, expression in enumerate(self.xi, 1):
            _check_xi(expression, order, values, screening)
        return TrackParameters(efficiency=values)

    def series(self, parameters: TrackParameters, particles: Particles) -> Array:
        """Return k^-1(a t) for k(t) = sum_r xi_r t^r / r!."""
        cumulants = [_xi_values(xi, parameters.efficiency) for xi in self.xi[: particles.basis.order]]
        return particles.behind_tracks(self.species, cgf_of_cumulants(cumulants))


def _xi_values(expression: Expression, efficiency: Array) -> Array:
    """Return xi for each track. It is evaluated on a chunk in which each track poses as an event."""
    chunk = Chunk({EFFICIENCY: Column(efficiency)}, np.zeros(len(efficiency), np.int64), 0)
    with ChunkScope(chunk) as scope:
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
