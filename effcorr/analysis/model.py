"""An analysis with its expressions resolved and its maps loaded. It needs no file, so it can be sent to a worker."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from effcorr.analysis.correlated.model import CorrelatedLosses
from effcorr.config.schema.analysis_keys import CentralitySettings
from effcorr.config.schema.species_keys import Policy
from effcorr.detector import Species
from effcorr.detector.factors import MapFactor
from effcorr.events.chunk import ColumnType
from effcorr.expressions.evaluation.compiled import Plan
from effcorr.expressions.functions import NARROW_OPERATIONS
from effcorr.expressions.tree import Branch, Collection, Constant, Expression, Node, Operation, Part, descendants
from effcorr.maps import Map
from effcorr.maps.axis import Bins
from effcorr.maths.series import Basis, basis_of
from effcorr.selection.events import EventChoice
from effcorr.selection.tracks import TrackChoice
from effcorr.sums.histograms import HistogramSums
from effcorr.sums.running import Sums
from effcorr.sums.state import Description, Findings, State

_MANY_VARIANTS = 8


@dataclass(frozen=True, eq=False)
class Measurement(Part):
    """An observable, or the observables of a mixed cumulant: one variable of the series for each."""

    name: str
    #: for each variable, the paper's weight a of each species
    weights: tuple[dict[str, Expression], ...]
    #: for each variable, its visible_fraction
    visible: tuple[float, ...]
    order: int
    #: the species that have a weight, and those that they can be confused with
    species: tuple[str, ...]
    #: whether it is a plain number of particles, and so has factorial cumulants
    factorial: bool

    @property
    def basis(self) -> Basis:
        """The terms of its power series."""
        return basis_of(len(self.weights), self.order)


@dataclass(frozen=True, eq=False)
class HistogramAxis(Part):
    """An axis of an expression or of an observable. Without edges, its bins follow from the data."""

    by: Expression | None
    observable: str | None
    edges: list[float]
    location: str = field(repr=False)

    @property
    def size(self) -> int:
        """The number of bins before any event is read, with underflow and overflow."""
        return len(self.edges) + 1 if self.edges else 0

    @cached_property
    def bins(self) -> Bins | None:
        """What finds a value's bin among the edges, of which bin 0 is the underflow."""
        return Bins(np.array([-np.inf, *self.edges, np.inf])) if self.edges else None


@dataclass(frozen=True, eq=False)
class Histogram(Part):
    """One entry of `histograms`, at one scan point."""

    name: str
    of: str
    axes: tuple[HistogramAxis, ...]
    corrected: bool
    mean: Expression | None
    where: Expression | None
    weight: Expression | None
    location: str = field(repr=False)
    #: the collection and the cuts of `tracks` and `all_tracks`. `bind_types` fills it in.
    track_choice: TrackChoice | None = None

    def empty_sums(self) -> HistogramSums:
        """Return the sums of no entries."""
        shape = [5 if self.mean else 3, *(axis.size for axis in self.axes)]
        return HistogramSums(self.name, np.zeros(shape), [None if axis.edges else [] for axis in self.axes])


@dataclass(frozen=True, eq=False)
class Variant(Part):
    """The nominal analysis, or one variation or scan point."""

    label: str
    is_nominal: bool
    events: EventChoice
    centrality: CentralitySettings | None
    track_cuts: tuple[Expression, ...]
    #: the species that measurements, correlated losses or histograms need. An outer one comes before those within it.
    species: dict[str, Species]
    measurements: tuple[Measurement, ...]
    policy: Policy
    correlated_losses: CorrelatedLosses | None = None
    #: only a nominal analysis has any
    histograms: tuple[Histogram, ...] = ()
    #: the collection and the cuts of each species that has tracks. `bind_types` fills it in.
    track_choices: dict[str, TrackChoice] = field(default_factory=dict)
    #: how the expressions are compiled. All variants of an analysis share it.
    plan: Plan = field(default_factory=Plan, repr=False)

    @property
    def collections(self) -> list[Collection]:
        """The collections whose rows are the tracks of some species."""
        return list(dict.fromkeys(choice.collection for choice in self.track_choices.values()))

    @property
    def with_correlated_losses(self) -> list[str]:
        """The species that the correlated losses act on."""
        losses = self.correlated_losses
        return [name for name in self.species if losses and losses.acts_on(name)]

    @property
    def in_multiplicity(self) -> list[str]:
        """The species whose true particles make up the N of a slope. Without a slope there are none."""
        return self.with_correlated_losses if self.correlated_losses and self.correlated_losses.slope else []

    @property
    def measured_species(self) -> dict[str, Species]:
        """The species that the cumulants depend on, which leaves out those that only histograms need."""
        counted = [name for measurement in self.measurements for name in measurement.species] + self.in_multiplicity
        used = {name for inner in counted for name in (inner, *self.species[inner].ancestors)}
        return {name: species for name, species in self.species.items() if name in used}

    def expressions_of(self, name: str) -> list[Expression]:
        """Return the expressions that are evaluated on the tracks of a species, its weights among them."""
        variables = [by_species for measurement in self.measurements for by_species in measurement.weights]
        weights = [by_species[name] for by_species in variables if name in by_species]
        return [*self.species[name].expressions(), *weights]

    def maps(self) -> list[Map]:
        """Return the maps of all factors of all species."""
        products = [product for species in self.species.values() for product in species.products()]
        factors = [factor for product in products for factor in product.factors if isinstance(factor, MapFactor)]
        return [map_ for factor in factors for map_ in factor.maps]

    def computed_columns(self) -> int:
        """Return how many arrays with a number for each track the expressions keep in memory during a chunk."""
        nodes = descendants([expression.node for expression in self.expressions()])
        return sum(_computes_column(node) for node in nodes if node not in self.plan.internal)


def _computes_column(node: Node) -> bool:
    if not isinstance(node.level, Collection):
        return False
    if isinstance(node, Operation):
        return node.function not in NARROW_OPERATIONS
    return not isinstance(node, Constant | Branch)


@dataclass(frozen=True)
class Analysis:
    """All variants of a config, which one pass over the events fills together."""

    #: for each scan point, the nominal analysis followed by its variations
    variants: tuple[Variant, ...]
    description: Description
    #: each branch used, and where the config first names it
    branches: dict[str, str]
    map_paths: frozenset[Path]
    types: dict[str, ColumnType] = field(default_factory=dict)
    #: what effcorr 0.1.0 read wrongly in the maps
    misread_before: frozenset[str] = frozenset()

    @property
    def has_many_variants(self) -> bool:
        """Whether it pays to prepare a chunk in a way that saves each variant a little time."""
        return len(self.variants) >= _MANY_VARIANTS

    def empty_state(self) -> State:
        """Return a state that holds the sums of no events."""
        sums = {}
        for variant, keys in zip(self.variants, self.description.measurements, strict=True):
            weighted = variant.events.weight is not None
            for measurement in variant.measurements:
                variables = len(measurement.weights)
                for key in (keys[measurement.name].corrected, keys[measurement.name].uncorrected):
                    sums[key] = Sums.empty(variables, measurement.order, variant.events.blocks, weighted)
        histograms = {one.name: one.empty_sums() for variant in self.variants for one in variant.histograms}
        findings = Findings(misread_before=set(self.misread_before))
        return State(self.description, sums, findings=findings, histograms=histograms)
