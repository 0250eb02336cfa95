"""The `centrality` section, and the arithmetic of fine bins."""

import itertools
import math
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from effcorr.config.section import Choice, ExpressionText, Real, Section, Whole, invalid
from effcorr.config.species_keys import Range

#: setting one of these keys replaces the other
RIVAL_KEYS = {"classes": "percentiles", "percentiles": "classes"}


class CentralitySettings(Section):
    """The `centrality` section."""

    by: ExpressionText = Field(
        description="Any expression of the event, such as `refmult` or `count(abs(eta) < 1 and abs(pdg) == 211)`."
    )
    classes: Annotated[dict[str, Range], Field(min_length=1)] | None = Field(
        default=None,
        description="The range of `by` in each class, without its upper edge. Edges are multiples of `bin_width`, "
        "and classes may overlap. By default there is one class, `all`.",
    )
    percentiles: Annotated[list[Real], Field(min_length=2)] | None = Field(
        default=None,
        description="In place of `classes`: `[0, 5, 10]` gives `0-5%` and `5-10%` of the selected events, high `by` "
        "first.",
    )
    bin_width: Real = Field(default=1.0, ge=1e-9, le=1e15, description="The width of the fine bins.")
    bin_width_correction: bool = Field(
        default=True, description="Take cumulants in each fine bin, and average them. If false, a class is one bin."
    )
    min_events: Whole = Field(
        default=10, ge=1, description="Bins with fewer events are left out, and counted in the cut flow."
    )
    ratios: Choice[Literal["of_means", "per_bin"]] = Field(
        default="of_means",
        description="`of_means` gives ratios of the class averages, and `per_bin` the average of the bins' ratios.",
    )
    share_errors: bool = Field(
        default=False, description="Include the variation of the bins' shares of a class in delta errors."
    )
    weight: ExpressionText | None = Field(
        default=None,
        description="Multiplies a fine bin's share in its class: an expression of `bin`, its lower edge. By default "
        "it is 1.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.classes and self.percentiles:
            raise invalid('give "classes" or "percentiles", not both.')
        if self.weight is not None and not self.bin_width_correction:
            raise invalid(
                "without bin_width_correction a class is one bin, so there is no average over fine bins to weight. "
                'Remove this key, or weight the events with the top-level key "weight".',
                "weight",
            )
        if self.percentiles:
            rising = all(low < high for low, high in itertools.pairwise(self.percentiles))
            if not (rising and self.percentiles[0] >= 0 and self.percentiles[-1] <= 100):
                raise invalid("percentiles must rise, from 0 or more to 100 or less.", "percentiles")
        for name, edges in (self.classes or {}).items():
            for edge in filter(math.isfinite, edges):
                if not abs(math.remainder(edge, self.bin_width)) <= 1e-6 * self.bin_width or abs(edge) > 1e30:
                    message = f"the edge {edge:g} is not a multiple of centrality.bin_width ({self.bin_width:g})."
                    raise invalid(message, "classes", name)
        return self

    @property
    def width_ratio(self) -> tuple[float, float]:
        """The bin width as the decimal fraction it was written as, so that edge 3 of width 0.1 is exactly 0.3."""
        width = Fraction(repr(self.bin_width))
        return float(width.numerator), float(width.denominator)

    def edge(self, fine_bin: Any) -> Any:
        """The lower edge of one fine bin, or of an array of them."""
        top, bottom = self.width_ratio
        return fine_bin * top / bottom

    def bin_ranges(self) -> dict[str, tuple[float, float]] | None:
        """Each class as a range of fine bins [first, last + 1). None if the data decide."""
        if self.percentiles:
            return None

        def fine_bin(edge: float) -> float:
            if math.isfinite(edge):
                return round(edge / self.bin_width)
            return edge

        classes = self.classes or {"all": [-math.inf, math.inf]}
        return {name: (fine_bin(low), fine_bin(high)) for name, (low, high) in classes.items()}

    def class_names(self) -> list[str]:
        """The names of the classes, as in the rows."""
        if self.percentiles:
            return [f"{low:g}-{high:g}%" for low, high in itertools.pairwise(self.percentiles)]
        return list(self.classes or ["all"])
