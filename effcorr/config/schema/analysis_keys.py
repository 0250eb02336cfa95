"""The sections that say what is estimated: observables, centrality, corrections and metadata."""

import itertools
import math
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, TypeAdapter, model_validator

from effcorr.config.schema.section import Choice, ExpressionText, OneOrMore, Real, Section, Text, Whole, invalid
from effcorr.config.schema.species_keys import Range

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


#: two keys of `centrality` that exclude each other, so that an override or include of one removes the other
ALTERNATIVE_KEYS = {"classes": "percentiles", "percentiles": "classes"}
_NamedClasses = Annotated[dict[str, Range], Field(min_length=1)]


def _read_classes(value: Any) -> Any:
    """Validate `centrality.classes` in the form that it has. A plain union would report the faults of both forms."""
    if not isinstance(value, str):
        return TypeAdapter(_NamedClasses).validate_python(value)
    if value.strip().lower() != "each_bin":
        raise invalid(f'expected each_bin, or names and ranges such as {{central: [400, .inf]}}, not "{value}".')
    return "each_bin"


class CentralitySettings(Section):
    """The `centrality` section."""

    by: ExpressionText = Field(
        description="Any expression of the event, such as `refmult` or `count(abs(eta) < 1 and abs(pdg) == 211)`."
    )
    classes: Annotated[_NamedClasses | Literal["each_bin"], PlainValidator(_read_classes)] | None = Field(
        default=None,
        description="The range of `by` in each class, without its upper edge. Edges are multiples of `bin_width`, "
        "and classes may overlap. `each_bin` makes a class of every filled fine bin. By default there is one class, "
        "`all`.",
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
    weighted_percentiles: bool | None = Field(
        default=None,
        description="Whether `percentiles` count each fine bin with `weight`. By default they do not, with a warning "
        "if that changes a class.",
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.classes and self.percentiles:
            raise invalid('give "classes" or "percentiles", not both.')
        if self.percentiles:
            rising = all(low < high for low, high in itertools.pairwise(self.percentiles))
            if not (rising and self.percentiles[0] >= 0 and self.percentiles[-1] <= 100):
                raise invalid("percentiles must rise, from 0 or more to 100 or less.", "percentiles")
        for name, edges in self.classes.items() if isinstance(self.classes, dict) else ():
            for edge in filter(math.isfinite, edges):
                is_multiple = abs(math.remainder(edge, self.bin_width)) <= 1e-6 * self.bin_width
                if not is_multiple or abs(edge) > 1e30:
                    message = f"the edge {edge:g} is not a multiple of centrality.bin_width ({self.bin_width:g})."
                    raise invalid(message, "classes", name)
        return self

    @property
    def each_bin(self) -> bool:
        """Whether every filled fine bin is a class."""
        return self.classes == "each_bin"

    @property
    def width_ratio(self) -> tuple[float, float]:
        """The numerator and denominator of the bin width as it was written, so that 3 bins of 0.1 end at 0.3."""
        width = Fraction(repr(self.bin_width))
        return float(width.numerator), float(width.denominator)

    def edge(self, fine_bin: Any) -> Any:
        """Return the lower edge of the fine bin with this index, or the edges for an array of indices."""
        numerator, denominator = self.width_ratio
        return fine_bin * numerator / denominator

    def bin_ranges(self) -> dict[str, tuple[float, float]] | None:
        """Return the fine bins [first, last + 1) of each class, or None if they depend on the data."""
        if self.percentiles or isinstance(self.classes, str):
            return None

        def fine_bin(edge: float) -> float:
            if math.isfinite(edge):
                return round(edge / self.bin_width)
            return edge

        classes = self.classes or {"all": [-math.inf, math.inf]}
        return {name: (fine_bin(low), fine_bin(high)) for name, (low, high) in classes.items()}

    def class_names(self) -> list[str]:
        """Return the names that the classes have in the rows of a result, or for `each_bin` what decides them."""
        if self.each_bin:
            return [f"one for each fine bin of width {self.bin_width:.15g}"]
        if self.percentiles:
            return [f"{low:g}-{high:g}%" for low, high in itertools.pairwise(self.percentiles)]
        return list(self.classes or ["all"])


#: a uniform factor about 1 with this standard deviation reaches down to 0
_MAX_FLUCTUATION = 3**-0.5


class CorrelatedLossSettings(Section):
    """The `correlated_losses` section: a factor on the efficiency that all particles of an event share."""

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
    species: Annotated[OneOrMore[Text], Field(min_length=1)] | None = Field(
        default=None, description="The species that these losses act on, and that N counts. By default all."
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
        if self.fluctuation is not None and not 0 <= self.fluctuation <= _MAX_FLUCTUATION:
            message = (
                f"must be from 0 to {_MAX_FLUCTUATION:.3f}, where a uniform factor reaches 0, not {self.fluctuation:g}."
            )
            raise invalid(f"{message} For 5%, write 0.05.", "fluctuation")
        for index, moment in enumerate(self.moments or []):
            if not 0 < moment < math.inf:
                raise invalid(f"<s^{index + 2}> must be a number above 0, not {moment:g}.", "moments", index)
        if self.moments and self.moments[0] < 0.5:
            message = f"these are <s^2>, <s^3>, ... of a factor whose mean is 1, and {self.moments[0]:g} is too small."
            raise invalid(f"{message} A variance v gives <s^2> = 1 + v.", "moments", 0)
        return self


class PileUpSettings(Section):
    """The `pileup` section."""

    strict_about_blanks = True

    fraction: Real = Field(ge=0, lt=1, description="The share of events that are two collisions.")
    single: str | None = Field(
        default=None,
        description="The multiplicity distribution of single collisions, as any 1-D map. Without it, no trigger or "
        "cut may lose small events.",
    )


class VolumeSettings(Section):
    """The `volume` section."""

    strict_about_blanks = True

    sources: str | None = Field(
        default=None, description="A 2-D histogram of a model's events: `centrality.by`, then the number of sources."
    )
    reference: Text | None = Field(
        default=None,
        description="In place of `sources`: an observable that counts other particles, of which each source gives a "
        "Poisson number.",
    )
    correct: bool = Field(
        default=True, description="If false, the values stay as they are, and the sources are only reported."
    )

    @model_validator(mode="after")
    def _has_one_method(self) -> Self:
        if (self.sources is None) == (self.reference is None):
            raise invalid('give either "sources" or "reference".')
        return self


class Metadata(Section):
    """The `metadata` section: what figures and exports say about the data. It changes no number."""

    experiment: Text | None = Field(default=None, description="The experiment's name, such as `STAR`.")
    system: Text | None = Field(default=None, description="What collides, such as `Au+Au`.")
    energy: Real | None = Field(
        default=None, gt=0, allow_inf_nan=False, description="The collision energy √s_NN in GeV."
    )
    labels: list[Text] = Field(default_factory=list, description="Further lines of text, such as the acceptance.")
    observables: dict[str, Text] = Field(default_factory=dict, description="How each observable is shown, by its name.")
    npart: dict[str, Annotated[Real, Field(gt=0, allow_inf_nan=False)]] = Field(
        default_factory=dict, description="The mean number of participants in each centrality class, by its name."
    )
    baryons: dict[str, Annotated[Real, Field(gt=0, allow_inf_nan=False)]] = Field(
        default_factory=dict,
        description="The mean number of baryons in full phase space in each class, for `plot --conservation`.",
    )
    antibaryons: dict[str, Annotated[Real, Field(ge=0, allow_inf_nan=False)]] = Field(
        default_factory=dict,
        description="The mean number of antibaryons in full phase space in each class, for `plot --conservation`.",
    )
