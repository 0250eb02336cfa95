"""What a figure shows: series of points, along an x axis."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from effcorr.arrays import Array
from effcorr.config.metadata import Metadata
from effcorr.report.result import Result, Row

Against = Literal["centrality", "scan", "npart", "energy"]


@dataclass(frozen=True)
class Origin:
    """A result, with the name by which messages call it."""

    name: str
    result: Result
    metadata: Metadata


@dataclass(frozen=True)
class Point:
    """One class at one scan point of one result."""

    origin: Origin
    centrality: str
    scan: str
    #: by quantity
    rows: dict[str, Row]


@dataclass(frozen=True)
class Series:
    """The points of one legend entry, and the x of each."""

    label: str
    points: list[Point]
    x: Array

    def column(self, quantity: str, name: str) -> Array:
        """A field of each point's row. NaN where it is undefined."""
        return np.array([getattr(point.rows.get(quantity), name, None) for point in self.points], float)


@dataclass(frozen=True)
class XAxis:
    """What the points are drawn against."""

    against: Against
    label: str
    #: the names that stand at 0, 1, 2, ..., or none on an axis of numbers
    categories: list[str] = field(default_factory=list)
    #: the name of the scanned number
    variable: str = ""

    @property
    def is_measured(self) -> bool:
        """Whether x is a property of the collisions, so that points stand exactly at it."""
        return self.against in ("npart", "energy")


@dataclass(frozen=True)
class View:
    """What a figure shows, picked from the rows of results."""

    observable: str
    quantities: list[str]
    series: list[Series]
    axis: XAxis
    title: str
    notes: list[str]
