"""The top level of the config, with the checks that need neither data nor maps."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from effcorr.config.centrality import CentralitySettings
from effcorr.config.corrections import PileUpSettings, VolumeSettings
from effcorr.config.correlated_losses import CorrelatedLossSettings
from effcorr.config.cuts import Cuts
from effcorr.config.input_keys import InputSettings
from effcorr.config.metadata import Metadata
from effcorr.config.section import Choice, ExpressionText, OneOrMore, Real, Section, Text, Whole, invalid
from effcorr.config.species_keys import Policy, SpeciesSettings
from effcorr.errors import suggest
from effcorr.maths.series import MAX_ORDER

#: the highest total order of mixed cumulants, by the number of observables
MAX_MIXED_ORDER = {2: 8, 3: 6, 4: 4}
#: the observable of the rows that the key of this name gives
DERIVED = "derived"
NO_UNBIASED_WITH_WEIGHTS = (
    "there is no unbiased estimator for weighted events, since it needs every event to be an equal draw from one "
    "distribution. Use estimator: sample, or no weight."
)


class Select(Section):
    """The `select` section: cuts on events and on tracks."""

    events: Cuts = Field(default_factory=list)
    tracks: Cuts = Field(default_factory=list)


class ObservableSettings(Section):
    """One entry of `observables`: a weight for each species."""

    weights: dict[str, ExpressionText] = Field(min_length=1)
    visible_fraction: Real = Field(default=1.0, gt=0, le=1)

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

    of: list[Text] = Field(min_length=2, max_length=max(MAX_MIXED_ORDER))
    order: Whole | None = Field(default=None, ge=2)


Ratio = Annotated[str, AfterValidator(lambda text: "".join(text.upper().split()).replace("NTOT", "Ntot"))]
Rule = Choice[Literal["barlow", "rms", "max"]]
Overrides = Annotated[dict[str, Any], Field(min_length=1)]


def _by_source(rule: Any) -> Any:
    return {"default": "barlow"} | (rule if isinstance(rule, dict) else {"default": rule})


def _shortest(rules: dict[str, str]) -> Any:
    if len(rules) > 1:
        return rules
    return rules["default"]


class Settings(Section):
    """A whole config."""

    keys_read_earlier = ("include",)

    input: InputSettings
    define: dict[str, Any] = Field(default_factory=dict)
    select: Select = Field(default_factory=lambda: Select())
    species: dict[str, SpeciesSettings] = Field(min_length=1)
    observables: dict[str, ObservableSettings] = Field(min_length=1)
    order: Whole = Field(default=4, ge=1, le=MAX_ORDER)
    ratios: OneOrMore[Ratio] = Field(default_factory=list)
    estimator: Choice[Literal["sample", "unbiased"]] = "sample"
    errors: Choice[Literal["delta", "jackknife", "bootstrap", "subsample"]] = "delta"
    blocks: Whole = Field(default=30, ge=2, le=1000)
    seed: Whole = Field(default=0, ge=0, lt=1 << 62)
    weight: ExpressionText = "1"
    centrality: CentralitySettings | None = None
    mixed: dict[str, MixedSettings] = Field(default_factory=dict)
    correlated_losses: CorrelatedLossSettings | None = None
    pileup: PileUpSettings | None = None
    volume: VolumeSettings | None = None
    quantities: OneOrMore[ExpressionText] | None = None
    derived: dict[str, ExpressionText] | None = None
    efficiency_policy: Policy = Field(default_factory=lambda: Policy())
    systematics: dict[str, Annotated[OneOrMore[Overrides], Field(min_length=1)]] = Field(default_factory=dict)
    systematic_rule: Annotated[dict[str, Rule], BeforeValidator(_by_source), PlainSerializer(_shortest)] = Field(
        default_factory=lambda: _by_source("barlow")
    )
    scan: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    metadata: Metadata | None = None
    output: OneOrMore[str] = Field(default_factory=list)

    def rule_of(self, source: str) -> str:
        """The rule by which a source's variations give its systematic error."""
        return self.systematic_rule.get(source, self.systematic_rule["default"])

    def mixed_order(self, name: str) -> int:
        """The highest order of one entry of `mixed`."""
        mixed = self.mixed[name]
        return mixed.order or max(len(mixed.of), min(self.order, 4))

    @property
    def highest_order(self) -> int:
        """Of all observables and mixed cumulants."""
        return max([self.order, *map(self.mixed_order, self.mixed)])

    @property
    def volume_reference(self) -> str | None:
        """The observable from which the volume is corrected, if there is one."""
        if self.volume and self.volume.correct:
            return self.volume.reference
        return None

    @property
    def why_no_unbiased(self) -> str | None:
        """Why the corrections leave no unbiased estimator, if they do not."""
        if self.volume_reference:
            return "volume.reference divides by moments of the same events"
        if self.pileup and self.centrality and not self.centrality.bin_width_correction:
            return "without bin_width_correction, pileup gives the events of a class unequal weights"
        return None

    @model_validator(mode="after")
    def _corrections_are_possible(self) -> Self:
        if self.pileup and not (self.centrality and self.centrality.bin_width == 1):
            message = "this needs centrality.by, a multiplicity that adds up when collisions do, with bin_width: 1."
            raise invalid(message, "pileup")
        if self.volume and self.volume.sources is not None and not self.centrality:
            raise invalid("this needs centrality.by, which is the first axis of its map.", "volume", "sources")
        if self.volume_reference and self.highest_order > self.order:
            message = f"mixed cumulants of order {self.highest_order} need the reference to that order. Raise order."
            raise invalid(message, "volume", "reference")
        if self.estimator == "unbiased" and self.why_no_unbiased:
            raise invalid(f"there is no unbiased estimator, as {self.why_no_unbiased}. Use sample.", "estimator")
        if self.derived and DERIVED in self.observables | self.mixed:
            raise invalid(f'its rows have the observable "{DERIVED}", so rename the observable of that name.', DERIVED)
        return self

    @model_validator(mode="after")
    def _names_exist(self) -> Self:
        def require(name: str, section: str, *path: str | int) -> None:
            known = getattr(self, section)
            if name not in known:
                raise invalid(f'there is no "{name}" under {section}.{suggest(name, known)}', *path)

        for name, observable in self.observables.items():
            for used in observable.weights:
                require(used, "species", "observables", name, used)
        if self.volume and self.volume.reference is not None:
            require(self.volume.reference, "observables", "volume", "reference")
        for name, species in self.species.items():
            others = {"within": [species.within] if species.within else [], "contamination": species.contamination}
            for key, names in others.items():
                for other in names:
                    require(other, "species", "species", name, key)
                    if other == name:
                        raise invalid("a species cannot refer to itself.", "species", name, key)
        for source in self.systematic_rule:
            if source != "default" and self.systematics:  # removing all systematics need not touch the rules
                require(source, "systematics", "systematic_rule", source)
        for name, mixed in self.mixed.items():
            for place, used in enumerate(mixed.of):
                require(used, "observables", "mixed", name, "of", place)
            if name in self.observables:
                raise invalid(f'"{name}" is already the name of an observable.', "mixed", name)
            most = MAX_MIXED_ORDER[len(mixed.of)]
            if self.mixed_order(name) > most:
                raise invalid(f"the limit for {len(mixed.of)} observables is order {most}.", "mixed", name, "order")
        return self

    @model_validator(mode="after")
    def _arguments_are_whole(self) -> Self:
        for key, value in self.define.items():
            if value is None and key.count("(") > key.count(")"):
                message = 'a comma inside {...} has cut this in two. Put it in quotes, as in "f(a, b)": "max(a, b)".'
                raise invalid(message, "define", key)
        return self

    @model_validator(mode="after")
    def _estimator_has_enough_events(self) -> Self:
        order = self.highest_order
        if self.estimator == "unbiased" and self.centrality and self.centrality.min_events < order:
            message = f"an unbiased estimate at order {order} needs {order} events in a bin. Raise min_events."
            raise invalid(message, "centrality", "min_events")
        return self
