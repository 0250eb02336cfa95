"""The `correlated_losses` section: a factor on the efficiency that all particles of an event share."""

import math
from typing import Self

from pydantic import Field, model_validator

from effcorr.config.section import ExpressionText, OneOrMore, Real, Section, invalid

#: a uniform factor about 1 with this standard deviation reaches down to 0
_WIDEST = 3**-0.5


class CorrelatedLossSettings(Section):
    """The `correlated_losses` section."""

    strict_about_blanks = True

    fluctuation: Real | None = Field(
        default=None,
        description="The standard deviation of a factor s that is uniform about 1, and varies between events. At "
        "most 0.577.",
    )
    moments: OneOrMore[Real] | None = Field(
        default=None,
        description="In place of `fluctuation`, for any other s of mean 1: ⟨s²⟩, ⟨s³⟩, ..., up to the highest order.",
    )
    slope: ExpressionText | None = Field(
        default=None,
        description="Multiplies the efficiency by 1 - `slope` (N / `at` - 1) in an event of N true particles. "
        "Between -1 and 1, and it may depend on the event.",
    )
    at: ExpressionText | None = Field(
        default=None,
        description="With `slope`, the N at which the species' efficiencies hold. It may depend on the event.",
    )

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.fluctuation is not None and self.moments is not None:
            raise invalid('give either "fluctuation" or "moments".', "moments")
        if self.slope is not None and self.at is None:
            raise invalid('a slope needs "at", the true multiplicity at which the efficiencies hold.', "slope")
        if self.slope is None and self.at is not None:
            raise invalid('"at" belongs to a "slope", and there is none.', "at")
        if self.fluctuation is None and self.moments is None and self.slope is None:
            raise invalid('give "fluctuation", "moments" or "slope", or remove the section.')
        return self

    @model_validator(mode="after")
    def _factor_is_positive(self) -> Self:
        if self.fluctuation is not None and not 0 <= self.fluctuation <= _WIDEST:
            message = f"must be from 0 to {_WIDEST:.3f}, where a uniform factor reaches 0, not {self.fluctuation:g}."
            raise invalid(f"{message} For 5%, write 0.05.", "fluctuation")
        for place, moment in enumerate(self.moments or []):
            if not 0 < moment < math.inf:
                raise invalid(f"<s^{place + 2}> must be a number above 0, not {moment:g}.", "moments", place)
        if self.moments and self.moments[0] < 0.5:
            message = f"these are <s^2>, <s^3>, ... of a factor whose mean is 1, and {self.moments[0]:g} is too small."
            raise invalid(f"{message} A variance v gives <s^2> = 1 + v.", "moments", 0)
        return self
