"""The top level of the config, with the checks that need neither data nor maps."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from effcorr.config.schema.analysis_keys import (
    MAX_MIXED_ORDER,
    CentralitySettings,
    CorrelatedLossSettings,
    Metadata,
    MixedSettings,
    ObservableSettings,
    PileUpSettings,
    VolumeSettings,
)
from effcorr.config.schema.histogram_keys import SAMPLES, HistogramSettings
from effcorr.config.schema.input_keys import InputSettings
from effcorr.config.schema.section import Choice, Cuts, ExpressionText, Form, OneOrMore, Section, Whole, invalid
from effcorr.config.schema.species_keys import Policy, SpeciesSettings
from effcorr.errors import suggest
from effcorr.maths.series import MAX_ORDER

#: the rows that come from the key `derived` have this as their observable
DERIVED = "derived"
NO_UNBIASED_WITH_WEIGHTS = (
    "there is no unbiased estimator for weighted events, since it needs every event to be an equal draw from one "
    "distribution. Use estimator: sample, or no weight."
)


class Select(Section):
    """The `select` section: cuts on events and on tracks."""

    events: Cuts = Field(default_factory=list, description="Cuts on events. Each is a line of the cut flow.")
    tracks: Cuts = Field(
        default_factory=list,
        description="Cuts on tracks. Each is a line of the cut flow. An event without a selected track counts, as Q "
        "= 0.",
    )


Ratio = Annotated[str, AfterValidator(lambda text: "".join(text.upper().split()).replace("NTOT", "Ntot"))]
Rule = Choice[Literal["barlow", "paired", "rms", "max"]]
Overrides = Annotated[dict[str, Any], Field(min_length=1), Form.KEY_PATHS]
Rules = Annotated[dict[str, Rule], Form.ITEM_ALONE]


def _rules_by_source(rule: Any) -> Any:
    """Return `systematic_rule` as a mapping with a `default`, also where it is written as one rule for all sources."""
    return {"default": "barlow"} | (rule if isinstance(rule, dict) else {"default": rule})


def _short_form_if_possible(rules: dict[str, str]) -> Any:
    if len(rules) > 1:
        return rules
    return rules["default"]


class Settings(Section):
    """The validated values of a whole config."""

    keys_read_earlier: ClassVar[dict[str, Any]] = {
        "include": Annotated[
            OneOrMore[str],
            Field(
                description="Presets and other files that this one builds on. A name without a dot or a slash is a "
                "preset. Later ones win, and this file wins over all."
            ),
        ]
    }

    input: InputSettings = Field(description="The files, their tree and its layout.")
    define: dict[str, Annotated[Any, Form.DEFINITION]] = Field(
        default_factory=dict,
        description="Names for expressions, constants, lists and look-ups. A name may take arguments, as in `f(a, "
        'b)`, and `"@runs.txt"` reads a list of whole numbers.',
    )
    select: Select = Field(default_factory=lambda: Select(), description="Cuts on events and on tracks.")
    species: dict[str, SpeciesSettings] = Field(
        min_length=1, description="The kinds of particle that are counted, and how the detector sees each."
    )
    observables: dict[str, ObservableSettings] = Field(
        min_length=1,
        description="The sums Q = Σ a N whose cumulants are wanted. The short form is the weights alone: `{proton: "
        "1, antiproton: -1}`.",
    )
    order: Whole = Field(default=4, ge=1, le=MAX_ORDER, description="The highest order of the cumulants.")
    ratios: OneOrMore[Ratio] = Field(
        default_factory=list, description="Further ratios, such as `C4/C1`, `K3/K2` or `C2_1/C1_1`."
    )
    estimator: Choice[Literal["sample", "unbiased"]] = Field(
        default="sample",
        description="`sample` takes the cumulants of the sample as they are. `unbiased` removes their bias in bins "
        "of few events, and allows no event `weight`.",
    )
    errors: Choice[Literal["delta", "jackknife", "bootstrap", "subsample"]] = Field(
        default="delta",
        description="How the statistical errors are found: by propagation (`delta`), or by resampling the blocks.",
    )
    blocks: Whole = Field(default=30, ge=2, le=1000, description="The number of groups of events that are resampled.")
    seed: Whole = Field(
        default=0,
        ge=0,
        lt=1 << 62,
        description="The seed that forms the blocks, and draws the toys of `resample_maps`.",
    )
    weight: ExpressionText = Field(
        default="1", description="An event weight. It may be negative, as long as each bin's sum is positive."
    )
    centrality: CentralitySettings | None = Field(
        default=None, description="Centrality classes and their fine bins. Without it, all events are one bin."
    )
    mixed: dict[str, MixedSettings] = Field(
        default_factory=dict, description="Mixed cumulants of several observables, such as `{of: [A, B], order: 4}`."
    )
    correlated_losses: CorrelatedLossSettings | None = Field(
        default=None,
        description="Corrects for losses that are not independent: a factor on the efficiency that all particles of "
        "an event share.",
    )
    pileup: PileUpSettings | None = Field(
        default=None,
        description="Corrects for two collisions that are recorded as one event. It needs a raw count as "
        "`centrality.by`, with `bin_width: 1`.",
    )
    volume: VolumeSettings | None = Field(
        default=None, description="Corrects for the fluctuation of the number of sources within a fine bin."
    )
    quantities: OneOrMore[ExpressionText] | None = Field(
        default=None,
        description="Further rows for each observable: names such as `nu_dyn`, or formulas such as `K2/K1^2`.",
    )
    derived: dict[str, ExpressionText] | None = Field(
        default=None,
        description="Further rows across observables: formulas of `observable.quantity`, such as `-3 * bs.C1_1 / "
        "bs.C0_2`.",
    )
    efficiency_policy: Policy = Field(
        default_factory=lambda: Policy(), description="What happens to a selected track whose efficiency is unusable."
    )
    systematics: dict[str, Annotated[OneOrMore[Overrides], Field(min_length=1)]] = Field(
        default_factory=dict,
        description="The variations of each source of systematic error. A variation is a set of overrides, such as "
        "`{define.dca_max: 0.8}`. `{resample_maps: 30}` gives the maps' statistical error from 30 toys.",
    )
    systematic_rule: Annotated[Rules, BeforeValidator(_rules_by_source), PlainSerializer(_short_form_if_possible)] = (
        Field(
            default_factory=lambda: _rules_by_source("barlow"),
            description="How a source's variations give its error: one rule for all, or a rule for each source and a "
            "`default`.",
        )
    )
    scan: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], Form.KEY_PATHS] = Field(
        default_factory=dict,
        description="The values to analyse for each key path, such as `define.y_max: [0.1, 0.3, 0.5]`. Several keys "
        "give every combination.",
    )
    histograms: dict[str, HistogramSettings] | None = Field(
        default=None, description="Histograms and profiles, which the nominal analysis fills in the same pass."
    )
    metadata: Metadata | None = Field(
        default=None, description="What figures and exports say about the data. It changes no number."
    )
    output: OneOrMore[str] = Field(
        default_factory=list,
        description="The files to write. The ending gives the format: `.json`, `.csv`, `.root` or `.state`. `-o` "
        "replaces them.",
    )

    def rule_of(self, source: str) -> str:
        """Return the rule by which a source's variations give its systematic error."""
        return self.systematic_rule.get(source, self.systematic_rule["default"])

    def mixed_order(self, name: str) -> int:
        """Return the highest total order of one entry of `mixed`."""
        mixed = self.mixed[name]
        return mixed.order or max(len(mixed.of), min(self.order, 4))

    @property
    def highest_order(self) -> int:
        """The highest order among all observables and mixed cumulants."""
        return max([self.order, *map(self.mixed_order, self.mixed)])

    @property
    def volume_reference(self) -> str | None:
        """The name of the observable that the volume correction uses as its reference, or None."""
        if self.volume and self.volume.correct:
            return self.volume.reference
        return None

    @property
    def why_no_unbiased(self) -> str | None:
        """The reason why the corrections rule out the unbiased estimator, or None if they allow it."""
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
        centrality = self.centrality
        if centrality and centrality.weight is not None and not centrality.bin_width_correction and not self.pileup:
            message = (
                "without bin_width_correction a class is one bin, so there is no average over fine bins to weight. "
                'Remove this key, or weight the events with the top-level key "weight".'
            )
            raise invalid(message, "centrality", "weight")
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
        for used in (self.correlated_losses and self.correlated_losses.species) or ():
            require(used, "species", "correlated_losses", "species")
        if self.volume and self.volume.reference is not None:
            require(self.volume.reference, "observables", "volume", "reference")
        for name, species in self.species.items():
            others = {"within": [species.within] if species.within else [], "contamination": species.contamination}
            for key, names in others.items():
                for other in names:
                    require(other, "species", "species", name, key)
                    if other == name:
                        raise invalid("a species cannot refer to itself.", "species", name, key)
        for name, histogram in (self.histograms or {}).items():
            if not (name.isascii() and name.isidentifier()):
                raise invalid("ROOT needs a name of letters, digits and _, with no digit first.", "histograms", name)
            if histogram.of not in SAMPLES:
                require(histogram.of, "species", "histograms", name, "of")
            elif histogram.of in self.species:
                raise invalid(f'"{histogram.of}" is also a species. Rename the species.', "histograms", name, "of")
            for index, axis in enumerate(histogram.axes):
                if axis.observable is not None:
                    require(axis.observable, "observables", "histograms", name, "axes", index, "observable")
        for source in self.systematic_rule:
            if source != "default" and self.systematics:  # removing all systematics need not touch the rules
                require(source, "systematics", "systematic_rule", source)
        for name, mixed in self.mixed.items():
            for index, used in enumerate(mixed.of):
                require(used, "observables", "mixed", name, "of", index)
            if name in self.observables:
                raise invalid(f'"{name}" is already the name of an observable.', "mixed", name)
            limit = MAX_MIXED_ORDER[len(mixed.of)]
            if self.mixed_order(name) > limit:
                raise invalid(f"the limit for {len(mixed.of)} observables is order {limit}.", "mixed", name, "order")
        return self

    @model_validator(mode="after")
    def _paired_rule_has_blocks(self) -> Self:
        if self.errors == "delta" and "paired" in map(self.rule_of, self.systematics):
            message = "the rule paired resamples blocks of events, and errors: delta has none."
            raise invalid(f"{message} Run with errors: jackknife, or choose another rule.", "systematic_rule")
        return self

    @model_validator(mode="after")
    def _definitions_are_not_split(self) -> Self:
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
