"""An analysis with its expressions resolved and its maps loaded. It needs no file, so it can be sent to a worker.

The repr of each part stands for its content, and keys the work that variations share in a chunk.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from effcorr.arrays import digest
from effcorr.config.centrality import CentralitySettings
from effcorr.config.species import Policy
from effcorr.detector.factors import MapFactor
from effcorr.detector.policy import Product
from effcorr.events.chunk import ColumnType
from effcorr.expressions.functions import NARROW_OPERATIONS
from effcorr.expressions.nodes import Expression
from effcorr.maps.lookup import Map
from effcorr.maths.series import Basis, basis_of
from effcorr.sums.findings import Findings
from effcorr.sums.running import Sums
from effcorr.sums.state import Description, State


@dataclass(frozen=True)
class Response:
    """Any response but the binomial one. In `xi`, the column EFFICIENCY stands for the efficiency."""

    poisson: bool
    split: Expression | None
    xi: tuple[Expression, ...]


EFFICIENCY = "the efficiency"


@dataclass(frozen=True)
class Species:
    name: str
    select: tuple[Expression, ...]
    count: Expression | None
    efficiency: Product
    purity: Product | None
    contamination: dict[str, Product]
    response: Response | None
    #: the species that this one lies within, outermost first
    ancestors: tuple[str, ...]
    #: the species that it can be confused with, directly or not, itself included
    group: tuple[str, ...]

    def outer_among(self, names: tuple[str, ...]) -> list[str]:
        """Those of the named species that this one lies within, outermost first."""
        return [name for name in self.ancestors if name in names]

    def products(self) -> list[Product]:
        return [self.efficiency, *([self.purity] if self.purity else []), *self.contamination.values()]

    def expressions(self) -> list[Expression]:
        found = [*self.select, *([self.count] if self.count else [])]
        found += [e for product in self.products() for factor in product.factors for e in factor.expressions()]
        if self.response:
            found += [*self.response.xi, *([self.response.split] if self.response.split else [])]
        return found


@dataclass(frozen=True)
class Measurement:
    """An observable, or the observables of a mixed cumulant: one variable of the series for each."""

    name: str = field(repr=False)
    #: for each variable, the weight a of each species
    weights: tuple[dict[str, Expression], ...]
    visible: tuple[float, ...]
    order: int
    #: those with a weight, and those that they can be confused with
    species: tuple[str, ...]
    factorial: bool = field(repr=False)

    @property
    def basis(self) -> Basis:
        return basis_of(len(self.weights), self.order)


@dataclass(frozen=True)
class EventChoice:
    cuts: tuple[Expression, ...]
    weight: Expression | None
    centrality: Expression | None
    bin_width: float
    blocks: int
    seed: int

    @cached_property
    def key(self) -> str:
        return digest(self)

    def expressions(self) -> list[Expression]:
        return [*self.cuts, *filter(None, (self.weight, self.centrality))]


@dataclass(frozen=True)
class Variant:
    """The nominal analysis, or one variation or scan point."""

    label: str
    is_nominal: bool
    events: EventChoice
    centrality: CentralitySettings | None
    track_cuts: tuple[Expression, ...]
    #: those that a measurement needs, each after those that it lies within
    species: dict[str, Species]
    measurements: tuple[Measurement, ...]
    policy: Policy
    #: a branch of the tracks; None if there are only counts
    anchor: str | None = None

    def track_expressions(self) -> list[Expression]:
        found = list(self.track_cuts)
        for name, species in self.species.items():
            if species.count is None:
                found += species.expressions() + self._weights_of(name)
        return found

    def expressions(self) -> list[Expression]:
        of_species = [e for name, s in self.species.items() for e in (*s.expressions(), *self._weights_of(name))]
        return [*self.events.expressions(), *self.track_cuts, *of_species]

    def maps(self) -> list[Map]:
        factors = (
            factor for each in self.species.values() for product in each.products() for factor in product.factors
        )
        return [map_ for factor in factors if isinstance(factor, MapFactor) for map_ in factor.maps]

    def computed_columns(self) -> int:
        """How many arrays of numbers the expressions keep while a chunk is worked on."""
        waiting, ops = [expression.node for expression in self.expressions()], {}
        while waiting:
            if (node := waiting.pop()).key not in ops:
                ops[node.key] = node.op
                waiting += node.args
        return sum(op not in NARROW_OPERATIONS for op in ops.values())

    def _weights_of(self, species: str) -> list[Expression]:
        return [weights[species] for m in self.measurements for weights in m.weights if species in weights]

    @cached_property
    def track_keys(self) -> dict[str, str]:
        """By species, what decides which tracks are selected."""
        return {
            n: digest(self.events.cuts, self.events.weight, self.track_cuts, s.select, s.count)
            for n, s in self.species.items()
        }

    @cached_property
    def species_keys(self) -> dict[str, str]:
        """By species, what decides its tracks and all that is known about them."""
        related = {name: sorted({*s.ancestors, *s.group}) for name, s in self.species.items()}
        return {
            name: digest(name, self.track_keys[name], self.policy.model_dump(), [self.species[o] for o in others])
            for name, others in related.items()
        }


@dataclass(frozen=True)
class Analysis:
    #: for each scan point, the nominal analysis followed by its variations
    variants: tuple[Variant, ...]
    description: Description
    #: each branch used, and where the config first names it
    branches: dict[str, str]
    map_paths: frozenset[Path]
    types: dict[str, ColumnType] = field(default_factory=dict)
    #: what effcorr 0.1.0 read wrongly in the maps
    misread_before: frozenset[str] = frozenset()

    def empty_state(self) -> State:
        sums = {
            key: Sums.empty(len(m.weights), m.order, variant.events.blocks, variant.events.weight is not None)
            for variant, keys in zip(self.variants, self.description.measurements, strict=True)
            for m in variant.measurements
            for key in (keys[m.name].corrected, keys[m.name].uncorrected)
        }
        return State(self.description, sums, findings=Findings(misread_before=set(self.misread_before)))
