"""A kind of particle: which tracks are taken for it, and how the detector sees it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from effcorr.detector.products import Product
from effcorr.detector.responses.interface import Response
from effcorr.expressions.tree import Expression, Part


@dataclass(frozen=True, eq=False)
class Species(Part):
    name: str
    select: tuple[Expression, ...]
    #: in place of `select`, where the tree holds only the number of its tracks
    count: Expression | None
    efficiency: Product
    purity: Product | None
    #: by true species, the probability to be selected as this one
    contamination: dict[str, Product]
    response: Response[Any]
    #: the species that this one lies within, outermost first
    ancestors: tuple[str, ...]
    #: the species that it can be confused with, directly or not, itself included
    group: tuple[str, ...]

    @property
    def can_be_confused(self) -> bool:
        return len(self.group) > 1

    def lies_within_any(self, names: tuple[str, ...]) -> bool:
        return any(name in names for name in self.ancestors)

    def products(self) -> list[Product]:
        """Its efficiency, purity and contaminations."""
        return [product for product in (self.efficiency, self.purity, *self.contamination.values()) if product]
