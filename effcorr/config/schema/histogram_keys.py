"""The `histograms` section."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from effcorr.arrays import Array
from effcorr.config.schema.section import ExpressionText, OneOrMore, Real, Section, Text, Whole, invalid
from effcorr.config.schema.species_keys import Range

#: what `of` can name besides a species
SAMPLES = ("events", "all_events", "tracks", "all_tracks")
#: the most bins of one histogram, and of an axis that grows with the data
MAX_BINS, MAX_GROWING_BINS = 2_000_000, 20_000


class AxisSettings(Section):
    """One axis of a histogram."""

    by: ExpressionText | None = Field(
        default=None, description="An expression. Alone, it gives a labelled bin for each whole number that occurs."
    )
    observable: Text | None = Field(
        default=None,
        description="In place of `by`: the event's uncorrected sum. Alone, it gives bins of width 1 about the whole "
        "numbers.",
    )
    bins: Whole | None = Field(default=None, ge=1, le=MAX_BINS, description="The number of equal bins in `range`.")
    range: Range | None = Field(default=None, description="The lowest and the highest edge.")
    edges: Annotated[list[Real], Field(min_length=2)] | None = Field(
        default=None, description="In place of `bins` and `range`: all edges, rising."
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.by is None) == (self.observable is None):
            raise invalid('an axis needs either "by" or "observable".')
        if (self.bins is None) != (self.range is None) or (self.bins and self.edges):
            raise invalid('give both "bins" and "range", or else "edges".')
        with np.errstate(all="ignore"):
            edges = self.bin_edges()
            if edges is not None and not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
                raise invalid("the edges must be finite, and rise. What lies beyond them is underflow or overflow.")
        return self

    def bin_edges(self) -> Array | None:
        """Return the edges, or None if the bins follow from the data. Equal bins get the edges that ROOT has."""
        if self.bins and self.range:
            return np.linspace(self.range[0], self.range[1], self.bins + 1)
        return np.array(self.edges) if self.edges else None


class HistogramSettings(Section):
    """One entry of `histograms`."""

    of: Text = Field(
        default="events",
        description="What is counted: `events` or `tracks` after their cuts, `all_events` or `all_tracks` before "
        "them, or a species.",
    )
    axes: OneOrMore[AxisSettings] = Field(min_length=1, max_length=3, description="One to three axes.")
    mean: ExpressionText | None = Field(default=None, description="Makes it a profile of this expression.")
    corrected: bool = Field(default=False, description="Weights a species' tracks with 1 / efficiency.")
    where: ExpressionText | None = Field(default=None, description="A further condition.")
    weight: ExpressionText | None = Field(default=None, description="A further weight.")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.corrected and self.of in SAMPLES:
            raise invalid('only a species has an efficiency. Name one under "of".', "corrected")
        if self.of in ("all_events", "all_tracks") and any(axis.observable for axis in self.axes):
            raise invalid("only selected events have an observable. Use of: events, or by: count(...).", "of")
        bins = math.prod(axis.bins or len(axis.edges or (0, 1)) - 1 for axis in self.axes)
        if bins > MAX_BINS:
            raise invalid(f"{bins:,} bins are above the limit of {MAX_BINS:,}. Use fewer.", "axes")
        return self
