"""The estimates of one variant: each observable in each centrality class."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from effcorr.analysis.bin_weight import bin_weight_of
from effcorr.analysis.choices import missing_covariances
from effcorr.analysis.quantities import Derived, Quantities
from effcorr.config.schema.settings import DERIVED
from effcorr.config.variants import VariantConfig
from effcorr.errors import DataError
from effcorr.estimation.class_sample import ClassSample
from effcorr.estimation.classes import CentralityClass, classes_of
from effcorr.estimation.corrections import Corrections
from effcorr.estimation.derived import derived_estimate
from effcorr.estimation.estimates import Estimate, Method, estimate, values_only
from effcorr.maths.resampling import Resampling
from effcorr.sums.state import InvalidBins, State


class VariantEstimates:
    """Estimates are computed when first asked for. Raises DataError if a class can have none."""

    def __init__(self, state: State, number: int, variant: VariantConfig, with_corrections: bool = True) -> None:
        """Without `with_corrections`, pile-up and volume are left out, as a few events cannot be judged for them."""
        self.variant = variant
        self.settings = variant.config.settings
        self.cutflow = state.cutflows[number]
        self._keys = state.description.measurements[number]
        self._sums = state.sums
        self._cache: dict[tuple[str, str, bool], dict[str, Estimate]] = {}
        self._quantities = Quantities(variant.config, self._keys)
        self.observables = list(self._keys)
        #: the observables of the rows
        self.reported = [*self.observables, DERIVED] if self.settings.derived else self.observables
        #: any observable's sums, for the events in each fine bin
        self.reference = state.sums[self._keys[self.observables[0]].corrected]
        classes = classes_of(self.reference, self.settings.centrality, bin_weight_of(variant.config))
        for each in classes:
            self._require_positive_weights(each)
        settings = self.settings
        if not with_corrections:
            settings = settings.model_copy(update={"pileup": None, "volume": None})
        with np.errstate(all="ignore"):
            self.corrections = Corrections(state, self._keys, settings, classes)
        self.classes = self.corrections.classes
        for each in self.classes:
            self._require_valid_bins(each, state.invalid_bins.get(number))
        self.warnings = [*missing_covariances(variant.config, self._keys), *self.corrections.warnings]

    @cached_property
    def method(self) -> Method:
        """The estimator and the kind of errors that the config asks for."""
        settings, centrality = self.settings, self.settings.centrality
        resampling = None
        if settings.errors != "delta":
            resampling = Resampling(settings.errors, self.reference.blocks, settings.seed)
        return Method(
            unbiased=settings.estimator == "unbiased",
            resampling=resampling,
            ratios_per_bin=centrality is not None and centrality.ratios == "per_bin",
            share_errors=centrality is not None and centrality.share_errors,
            with_resolutions=bool(settings.derived),
        )

    def events_in(self, each: CentralityClass) -> int:
        """The events that the class's values rest on."""
        return int(self.reference.events[each.used].sum())

    @property
    def events_used(self) -> int:
        """The events that some class uses. Classes may overlap."""
        used = np.logical_or.reduce([each.used for each in self.classes])
        return int(self.reference.events[used].sum())

    def of(self, observable: str, each: CentralityClass, corrected: bool = True) -> dict[str, Estimate]:
        """The estimate of each reported quantity, by name. Uncorrected means without any of the corrections."""
        if observable not in self.observables:
            derived = self._quantities.derived
            return {name: self._derived(formula, each, corrected) for name, formula in derived.items()}
        estimates = self._all_of(observable, each, corrected)
        return {name: estimates[name] for name in self._quantities.reported[observable]}

    def unbiased(self, observable: str, each: CentralityClass) -> dict[str, float]:
        """The corrected values by the unbiased estimator, whichever the config asks for."""
        sample = self.corrections.sample(observable, each)
        volume = self.corrections.volume(each, self.method.resampling)
        return values_only(sample, self._quantities.needed(observable), replace(self.method, unbiased=True), volume)

    def overflowed(self, each: CentralityClass) -> list[str]:
        """The observables whose sums in the class went beyond the largest float64."""
        sums = {name: self._sums[keys.corrected] for name, keys in self._keys.items()}
        return [name for name, own in sums.items() if not np.isfinite(own.bin_sums[each.used]).all()]

    def _all_of(self, observable: str, each: CentralityClass, corrected: bool) -> dict[str, Estimate]:
        key = observable, each.name, corrected
        if key not in self._cache:
            if corrected:
                sample = self.corrections.sample(observable, each)
                volume = self.corrections.volume(each, self.method.resampling)
            else:
                sample, volume = ClassSample(self._sums[self._keys[observable].uncorrected], each), None
            self._cache[key] = estimate(sample, self._quantities.needed(observable), self.method, volume)
        return self._cache[key]

    def _derived(self, derived: Derived | None, each: CentralityClass, corrected: bool) -> Estimate:
        if derived is None:
            return Estimate()
        parts = [self._all_of(observable, each, corrected)[name] for observable, name in derived.parts]
        return derived_estimate(derived, parts, self.method.resampling)

    def _require_valid_bins(self, each: CentralityClass, invalid: InvalidBins | None) -> None:
        if not invalid or not invalid.bins.intersection(self.corrections.needed_bins(each).tolist()):
            return
        if invalid.bins.intersection(self.reference.bins[each.used].tolist()):
            raise DataError(
                f'the class "{each.name}" takes in events that lay outside every class when they were read, and '
                f"that could not be corrected. One such fault: {invalid.fault}"
            )
        raise DataError(
            f'pileup needs the fine bins below the class "{each.name}", but some of their events could not be '
            f"corrected for efficiency. One such fault: {invalid.fault}"
        )

    def _require_positive_weights(self, each: CentralityClass) -> None:
        if not (each.sums_of(self.reference).weight > 0).all():
            raise DataError(
                f'in the class "{each.name}" the event weights of a bin add up to zero or less, so it has no '
                "cumulants. With negative weights, raise centrality.min_events or bin_width."
            )
