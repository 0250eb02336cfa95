"""The entries of `observables` and `mixed`."""

from typing import Annotated, Any

from pydantic import Field

from effcorr.config.section import ExpressionText, Real, Section, Text, Whole, invalid

#: the highest total order of mixed cumulants, by the number of observables
MAX_MIXED_ORDER = {2: 8, 3: 6, 4: 4}


class ObservableSettings(Section):
    """One entry of `observables`: a weight for each species."""

    short_form = Annotated[dict[str, ExpressionText], Field(min_length=1)]

    weights: dict[str, ExpressionText] = Field(
        min_length=1, description="The weight a of each species: a number, or an expression of the track."
    )
    visible_fraction: Real = Field(
        default=1.0,
        gt=0,
        le=1,
        description="Multiplies each efficiency. With 0.5, protons give the cumulants of baryons.",
    )

    @classmethod
    def expand(cls, value: Any) -> Any:
        """Accept the weights alone as a short form."""
        if not isinstance(value, dict):
            raise invalid(f"expected species and their weights, such as {{proton: 1, antiproton: -1}}, not {value!r}.")
        if any(isinstance(item, dict) for item in value.values()):
            return value
        return {"weights": value}


class MixedSettings(Section):
    """One entry of `mixed`: the observables whose joint cumulants are wanted."""

    of: list[Text] = Field(
        min_length=2, max_length=max(MAX_MIXED_ORDER), description="The names of 2 to 4 observables."
    )
    order: Whole | None = Field(
        default=None,
        ge=2,
        description="The highest total order. By default it is the top-level `order`, but at most 4 and at least the "
        "number of observables.",
    )
