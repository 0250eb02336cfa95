"""The estimates of each variant of a state: every observable in every class, for each variation and scan point."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from effcorr.config import Config
from effcorr.config.schema.settings import DERIVED
from effcorr.config.variants import VariantConfig, variants_of
from effcorr.errors import DataError
from effcorr.estimation.classes import CentralityClass, Ranges, bin_weight_of, classes_of, filled_bin_ranges
from effcorr.estimation.corrections import Corrections
from effcorr.estimation.cumulants import ClassSample
from effcorr.estimation.errors import Estimate, Method, SourceError, derived_estimate, estimate, source_errors
from effcorr.estimation.quantities import Derived, Quantities
from effcorr.maths.resampling import Resampling
from effcorr.selection import SpeciesCounts, Treatment
from effcorr.sums.running import Sums
from effcorr.sums.state import InvalidBins, State

#: why `efficiency_policy` drops tracks, in the order of the cut flow
DROP_REASONS = {
    Treatment.DROPPED_OUTSIDE: "outside a map",
    Treatment.DROPPED_TOO_LOW: "with too low an efficiency",
    Treatment.DROPPED_WITHOUT_SWEIGHT: "with no value of sweight",
    Treatment.DROPPED_WITH_OUTER: "along with the species they lie within",
}


class VariantEstimates:
    """The estimates of one variant, computed when first asked for. Raises DataError if a class can have none."""

    def __init__(
        self,
        state: State,
        number: int,
        variant: VariantConfig,
        with_corrections: bool = True,
        bin_classes: Ranges | None = None,
    ) -> None:
        """Without `with_corrections`, pile-up and volume are left out, as a few events cannot be judged for them.

        A variation is given the `bin_classes` of its nominal analysis, as it may fill other bins.
        """
        self.variant = variant
        self.settings = settings = variant.config.settings
        self.cutflow = state.cutflows[number]
        self._keys = state.description.measurements[number]
        self._sums = state.sums
        self._cache: dict[tuple[str, str, bool], dict[str, Estimate]] = {}
        self.quantities = Quantities(variant.config, self._keys)
        self.observables = list(self._keys)
        #: the observables of the rows
        self.reported = [*self.observables, DERIVED] if settings.derived else self.observables
        #: the sums of one observable, for the events and weights in each fine bin, which all observables share
        self.fine_bins = state.sums[self._keys[self.observables[0]].corrected]
        resampling = None
        if settings.errors != "delta":
            resampling = Resampling(settings.errors, self.fine_bins.blocks, settings.seed)
        self.method = Method(
            unbiased=settings.estimator == "unbiased",
            resampling=resampling,
            ratios_per_bin=settings.centrality is not None and settings.centrality.ratios == "per_bin",
            share_errors=settings.centrality is not None and settings.centrality.share_errors,
            with_round_off=bool(settings.derived),
        )
        #: the classes of `each_bin`, or None without it
        self.bin_classes = bin_classes or filled_bin_ranges(self.fine_bins, variant.config)
        classes = classes_of(self.fine_bins, variant.config, self.bin_classes)
        for class_ in classes:
            self._require_positive_weights(class_)
        if not with_corrections:
            settings = settings.model_copy(update={"pileup": None, "volume": None})
        self.corrections = Corrections(state, number, settings, classes, resampling, bin_weight_of(variant.config))
        self.classes = self.corrections.classes
        self.class_named = {class_.name: class_ for class_ in self.classes}
        for class_ in self.classes:
            self._require_valid_bins(class_, state.invalid_bins.get(number))

    def events_in(self, class_: CentralityClass) -> int:
        """Return the number of events that the class's values rest on."""
        return int(self.fine_bins.take(class_.used).events.sum())

    def of(self, observable: str, class_: CentralityClass, corrected: bool = True) -> dict[str, Estimate]:
        """Return the estimate of each reported quantity, by name. Uncorrected means without any of the corrections."""
        if observable not in self.observables:
            formulas = self.quantities.derived
            return {name: self._derived(derived, class_, corrected) for name, derived in formulas.items()}
        estimates = self._all_of(observable, class_, corrected)
        return {name: estimates[name] for name in self.quantities.reported[observable]}

    def unbiased(self, observable: str, class_: CentralityClass) -> dict[str, Estimate]:
        """Return the corrected values, without errors, by the unbiased estimator, whichever one the config asks for."""
        sample, volume = self.corrections.sample(observable, class_), self.corrections.volume(class_)
        method = replace(self.method, unbiased=True, with_errors=False)
        return estimate(sample, self.quantities.needed(observable), method, volume)

    def corrected_sums(self, observable: str) -> Sums:
        """Return the sums of all fine bins, which are corrected for the losses, but not for pile-up or the volume."""
        return self._sums[self._keys[observable].corrected]

    def overflowed(self, class_: CentralityClass) -> list[str]:
        """Return the observables whose sums in the class went beyond the largest float64."""
        by_name = {name: self.corrected_sums(name) for name in self.observables}
        return [name for name, sums in by_name.items() if not np.isfinite(sums.bin_sums[class_.used]).all()]

    def _all_of(self, observable: str, class_: CentralityClass, corrected: bool) -> dict[str, Estimate]:
        key = observable, class_.name, corrected
        if key not in self._cache:
            if corrected:
                sample, volume = self.corrections.sample(observable, class_), self.corrections.volume(class_)
            else:
                sample, volume = ClassSample(self._sums[self._keys[observable].uncorrected], class_), None
            self._cache[key] = estimate(sample, self.quantities.needed(observable), self.method, volume)
        return self._cache[key]

    def _derived(self, derived: Derived | None, class_: CentralityClass, corrected: bool) -> Estimate:
        if derived is None:
            return Estimate()
        parts = [self._all_of(observable, class_, corrected)[name] for observable, name in derived.parts]
        return derived_estimate(derived, parts, self.method.resampling)

    def _require_valid_bins(self, class_: CentralityClass, invalid: InvalidBins | None) -> None:
        if not invalid or not invalid.bins.intersection(self.corrections.needed_bins(class_).tolist()):
            return
        if invalid.bins.intersection(self.fine_bins.bins[class_.used].tolist()):
            raise DataError(
                f'the class "{class_.name}" takes in events that lay outside every class when they were read, and '
                f"that could not be corrected. One such fault: {invalid.fault}"
            )
        raise DataError(
            f'pileup needs the fine bins below the class "{class_.name}", but some of their events could not be '
            f"corrected for efficiency. One such fault: {invalid.fault}"
        )

    def _require_positive_weights(self, class_: CentralityClass) -> None:
        if not (class_.sums_of(self.fine_bins).weight > 0).all():
            raise DataError(
                f'in the class "{class_.name}" the event weights of a bin add up to zero or less, so it has no '
                "cumulants. With negative weights, raise centrality.min_events or bin_width."
            )


@dataclass(frozen=True)
class ScanPoint:
    """The nominal analysis and its variations at one point of a scan. An analysis without a scan has one point."""

    nominal: VariantEstimates
    varied: list[VariantEstimates]
    #: those of `resample_maps`. Only their spread is reported.
    toys: list[VariantEstimates]

    def systematic_errors(self, observable: str, class_: CentralityClass) -> dict[str, dict[str, SourceError]]:
        """Return the errors by quantity and source. There are none without variations."""
        others = *self.varied, *self.toys
        varied = [(other.variant, other.of(observable, other.class_named[class_.name])) for other in others]
        if not varied:
            return {}
        errors = {}
        for quantity, nominal in self.nominal.of(observable, class_).items():
            alternatives = [(variant, estimates.get(quantity, Estimate())) for variant, estimates in varied]
            errors[quantity] = source_errors(
                self.nominal.settings, nominal, alternatives, self.nominal.method.resampling
            )
        return errors


def estimates_of(state: State, with_corrections: bool = True) -> list[VariantEstimates]:
    """Return the estimates of each variant of the state's config, in its order."""
    estimates: list[VariantEstimates] = []
    for number, variant in enumerate(variants_of(Config(state.description.config, "the state's config"))):
        bin_classes = estimates[-1].bin_classes if variant.source else None  # variations follow their nominal analysis
        estimates.append(VariantEstimates(state, number, variant, with_corrections, bin_classes))
    return estimates


def scan_points(variants: list[VariantEstimates]) -> list[ScanPoint]:
    """Return the list that `estimates_of` gives, grouped by scan point."""
    points = []
    for _, group in itertools.groupby(variants, lambda estimates: estimates.variant.scan):
        nominal, *others = group
        varied = [other for other in others if other.variant.toy is None]
        points.append(ScanPoint(nominal, varied, [other for other in others if other.variant.toy is not None]))
    return points


def effect_on_sums(config: Config) -> object:
    """Return something that is equal for two configs if they get the same values from the same sums."""
    settings = config.settings
    return settings.centrality, settings.estimator, bin_weight_of(config), settings.pileup, settings.volume


def species_counts(estimates: VariantEstimates) -> dict[str, SpeciesCounts]:
    """Return the track counts of the species that some observable needs, in the config's order."""
    settings = estimates.settings
    with_weight = {name for observable in settings.observables.values() for name in observable.weights}
    by_name = {name: estimates.cutflow.species.get(name, SpeciesCounts()) for name in settings.species}
    return {name: counts for name, counts in by_name.items() if name in with_weight or counts.selected}
