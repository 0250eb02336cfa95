"""The sections that describe particles and how the detector sees them."""

import contextlib
import itertools
import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from effcorr.config.cuts import Cuts
from effcorr.config.section import Choice, ExpressionText, OneOrMore, Real, Section, Text, invalid


def _disjoint_ranges(ranges: dict[str, list[float]]) -> dict[str, list[float]]:
    for (name, (_, high)), (other, (low, _)) in itertools.pairwise(sorted(ranges.items(), key=lambda item: item[1])):
        if low < high:
            raise invalid(f'the ranges of "{name}" and "{other}" overlap.')
    return ranges


def _rising_pair(edges: list[float]) -> list[float]:
    if len(edges) != 2 or not edges[0] < edges[1]:
        raise invalid(f"expected [low, high] with low below high, not {edges}.")
    return edges


Range = Annotated[list[Real], AfterValidator(_rising_pair)]


class Pick(Section):
    """Chooses among maps by the range that an expression falls in, by its place in a list, or by its value."""

    strict_about_blanks = True

    by: ExpressionText
    bins: Annotated[dict[str, Range], Field(min_length=1), AfterValidator(_disjoint_ranges)] | None = None
    place_in: str | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.bins is not None and self.place_in is not None:
            raise invalid('give either "bins" or "place_in".', "place_in")
        return self


class MapSettings(Section):
    """The keys that factors and look-ups share."""

    strict_about_blanks = True

    map: str | None = None
    divide_by: str | None = None
    axes: OneOrMore[ExpressionText] | None = None
    interpolate: OneOrMore[ExpressionText] = Field(default_factory=list)
    pick: dict[str, Pick] = Field(default_factory=dict)
    fixed: dict[str, Any] = Field(default_factory=dict)
    estimate: Choice[Literal["ratio", "root"]] | None = None


def _number_or_clamp(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "clamp":
        return "clamp"
    if isinstance(value, str):
        with contextlib.suppress(ValueError):  # a number in quotes, as the other keys allow
            value = float(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or math.isinf(value):
        raise invalid(f"expected a finite number or clamp, not {value!r}.")
    return value


class LookUpSettings(MapSettings):
    """An entry of `define` that is a map."""

    map: str
    outside: Annotated[float | Literal["clamp"], BeforeValidator(_number_or_clamp)] = math.nan


class FactorSettings(MapSettings):
    """One factor of an efficiency: a value or a map."""

    value: ExpressionText | None = None
    where: ExpressionText | None = None
    errors: Choice[Literal["none", "binomial", "independent"]] | None = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        """Accept the short forms."""
        if isinstance(value, bool):
            raise invalid("expected a number, a map or {value: expression}.")
        if isinstance(value, str):
            try:
                return {"value": float(value)}
            except ValueError:
                return {"map": value}
        if isinstance(value, int | float):
            return {"value": value}
        return value

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.value is None) == (self.map is None):
            raise invalid('a factor needs either "map" or "value".')
        for key in ("divide_by", "axes", "interpolate", "pick", "fixed", "estimate", "errors"):
            if self.value is not None and getattr(self, key):
                raise invalid(f'"{key}" belongs to a map, and this factor is a value.', key)
        if self.errors not in (None, "none") and not self.divide_by:
            raise invalid(f'errors: {self.errors} is for a map with "divide_by".', "errors")
        return self


Factors = Annotated[OneOrMore[FactorSettings], Field(min_length=1)]


class ResponseSettings(Section):
    """How many tracks the detector makes of one particle."""

    poisson: bool = False
    split: ExpressionText | None = None
    xi: Annotated[list[ExpressionText], Field(min_length=1)] | None = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        """Accept the short forms."""
        if not isinstance(value, str):
            return value
        if value.lower() not in ("binomial", "poisson"):
            raise invalid(f"expected binomial, poisson, {{split: P}} or {{xi: [...]}}, not {value!r}.")
        return {"poisson": value.lower() == "poisson"}

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.poisson + (self.split is not None) + (self.xi is not None) > 1:
            raise invalid("give only one kind of response.")
        return self

    @property
    def binomial(self) -> bool:
        """Whether a particle is seen either once or not at all."""
        return not self.poisson and self.split is None and self.xi is None


class SpeciesSettings(Section):
    """One entry of `species`."""

    strict_about_blanks = True

    select: Cuts = Field(default_factory=list)
    count: ExpressionText | None = None
    efficiency: Factors | None = None
    within: Text | None = None
    purity: Factors | None = None
    contamination: dict[str, Factors] = Field(default_factory=dict)
    response: ResponseSettings | None = None

    @model_validator(mode="after")
    def _tracks_or_count(self) -> Self:
        if self.count is not None and self.select:
            raise invalid('a species with "count" has no tracks to select.', "select")
        return self


class Policy(Section):
    """`efficiency_policy`: what to do with a track whose efficiency is unusable."""

    outside: Choice[Literal["error", "drop", "clamp"]] = "error"
    minimum: Real = Field(default=0.0, ge=0, lt=1)
    too_low: Choice[Literal["error", "drop"]] = "error"
    above_one: Choice[Literal["error", "clip", "keep"]] = "error"
