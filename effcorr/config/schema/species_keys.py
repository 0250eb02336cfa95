"""The sections that describe particles and how the detector sees them."""

import contextlib
import itertools
import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from effcorr.config.schema.section import Choice, Cuts, ExpressionText, Form, OneOrMore, Real, Section, Text, invalid


def _disjoint_ranges(ranges: dict[str, list[float]]) -> dict[str, list[float]]:
    in_order = sorted(ranges, key=lambda name: ranges[name])
    for lower, upper in itertools.pairwise(in_order):
        if ranges[upper][0] < ranges[lower][1]:
            raise invalid(f'the ranges of "{lower}" and "{upper}" overlap.')
    return ranges


def _rising_pair(edges: list[float]) -> list[float]:
    if len(edges) != 2 or not edges[0] < edges[1]:
        raise invalid(f"expected [low, high] with low below high, not {edges}.")
    return edges


Range = Annotated[list[Real], AfterValidator(_rising_pair), Form.RANGE]


class Pick(Section):
    """One entry of `pick`: chooses a map by an expression's range, its index in a list, or its value."""

    strict_about_blanks = True

    by: ExpressionText = Field(
        description="The expression that chooses the map. Without `bins` or `place_in`, the placeholder stands for "
        "its value, a whole number."
    )
    bins: Annotated[dict[str, Range], Field(min_length=1), AfterValidator(_disjoint_ranges)] | None = Field(
        default=None, description="Ranges of `by`. The placeholder stands for the name of the one that holds the value."
    )
    place_in: str | None = Field(
        default=None,
        description="The name of a defined list. The placeholder stands for the value's index in it, from 0.",
    )

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if self.bins is not None and self.place_in is not None:
            raise invalid('give either "bins" or "place_in".', "place_in")
        return self


class MapSettings(Section):
    """The keys that describe a map, in a factor or in a look-up."""

    strict_about_blanks = True

    map: str | None = Field(
        default=None,
        description="The map, as `path` or `path:name`: YAML, a ROOT object, a table or correctionlib. The path may "
        "be a URL.",
    )
    divide_by: str | None = Field(
        default=None,
        description="A second map with the same bins, by which `map` is divided, as reconstructed by generated.",
    )
    axes: OneOrMore[ExpressionText] | None = Field(
        default=None,
        description="An expression for each axis of the map, in order. ROOT objects need it; other maps default to "
        "their axes' names.",
    )
    interpolate: OneOrMore[ExpressionText] = Field(
        default_factory=list, description="The axes along which the value is linear between bin centres."
    )
    pick: dict[str, Pick] = Field(
        default_factory=dict, description="For each `{placeholder}` in `map`, how a track or event chooses its map."
    )
    fixed: dict[str, Any] = Field(
        default_factory=dict, description="Inputs of a correctionlib map that are set to constants."
    )
    estimate: Choice[Literal["ratio", "root"]] | None = Field(
        default=None,
        description="For a TEfficiency: `ratio` is passed over total, and `root` what `GetEfficiency` gives. By "
        "default it is `ratio`, with a warning if the object is Bayesian.",
    )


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

    map: str = Field(
        description="The map whose value the name stands for, as `path` or `path:name`. It may be of any kind that a "
        "factor takes."
    )
    outside: Annotated[float | Literal["clamp"], BeforeValidator(_number_or_clamp)] = Field(
        default=math.nan, description="The value beyond the map's axes: a number, or `clamp` for the nearest cell."
    )


class FactorSettings(MapSettings):
    """One factor of an efficiency: a value or a map."""

    short_form = float | str

    value: ExpressionText | None = Field(
        default=None, description="In place of `map`: a number, or an expression of the track or its event."
    )
    where: ExpressionText | None = Field(
        default=None,
        description="The factor applies only where this holds, and is 1 elsewhere. A contamination is 0 where none "
        "of its factors applies.",
    )
    errors: Choice[Literal["none", "binomial", "independent"]] | None = Field(
        default=None,
        description="The map's statistical errors. With `divide_by`, `binomial` if `map` counts a part of its "
        "entries, or else `independent`. `none` takes any map as exact. By default they are those that "
        "the map stores.",
    )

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
    def _is_of_one_kind(self) -> Self:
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

    short_form = Literal["binomial", "poisson"]

    poisson: bool = Field(
        default=False, description="A particle gives a Poisson number of tracks, whose mean is the efficiency."
    )
    split: ExpressionText | None = Field(
        default=None, description="The probability that a found particle gives two tracks."
    )
    xi: Annotated[list[ExpressionText], Field(min_length=1)] | None = Field(
        default=None,
        description="The cumulants of one particle's number of tracks, as expressions of `eff`, up to the order.",
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        """Accept the short forms."""
        if not isinstance(value, str):
            return value
        if value.lower() not in ("binomial", "poisson"):
            raise invalid(f"expected binomial, poisson, {{split: P}} or {{xi: [...]}}, not {value!r}.")
        return {"poisson": value.lower() == "poisson"}

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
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

    select: Cuts = Field(
        default_factory=list,
        description="Which of the tracks that pass `select.tracks` belong to it; all, if left out.",
    )
    count: ExpressionText | None = Field(
        default=None, description="In place of `select`, for a tree with only a number per event: that number."
    )
    efficiency: Factors | None = Field(
        default=None,
        description="Factors that are multiplied. Without it the species is not corrected, with a warning.",
    )
    within: Text | None = Field(default=None, description="The species that this one is a subset of.")
    purity: Factors | None = Field(
        default=None, description="The probability that a selected track is a primary, as factors that are multiplied."
    )
    contamination: dict[str, Factors] = Field(
        default_factory=dict,
        description="For each other species, the probability that a true particle of it is selected as this one.",
    )
    sweight: Factors | None = Field(
        default=None,
        description="How many found particles of the species a selected track counts as, as factors that are "
        "multiplied. It may be any finite number. Species that have one may share their tracks.",
    )
    response: ResponseSettings | None = Field(
        default=None,
        description="How many tracks the detector makes of one particle. By default it is `binomial`: one or none.",
    )

    @model_validator(mode="after")
    def _tracks_or_count(self) -> Self:
        if self.count is not None and self.select:
            raise invalid('a species with "count" has no tracks to select.', "select")
        return self


class Policy(Section):
    """`efficiency_policy`: what to do with a track whose efficiency is unusable."""

    outside: Choice[Literal["error", "drop", "clamp"]] = Field(
        default="error",
        description="For a track outside a map, or without a map in a `pick`. `clamp` takes the nearest cell. A "
        "dropped track is not corrected for.",
    )
    minimum: Real = Field(default=0.0, ge=0, lt=1, description="An efficiency at or below this is too low.")
    too_low: Choice[Literal["error", "drop"]] = Field(
        default="error",
        description="For a track with a factor that is NaN, zero or negative, or a product at or below `minimum`. "
        "An `sweight` is unusable only if it is NaN or infinite.",
    )
    above_one: Choice[Literal["error", "clip", "keep"]] = Field(
        default="error", description="For a track whose product of factors is above 1."
    )
