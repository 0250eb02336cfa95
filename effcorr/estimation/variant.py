"""The estimates of one variant: each observable in each centrality class."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from effcorr.analysis.bin_weight import bin_weight_of
from effcorr.config.variants import VariantConfig
from effcorr.errors import DataError
from effcorr.estimation.class_sample import ClassSample
from effcorr.estimation.classes import CentralityClass, classes_of
from effcorr.estimation.estimates import Estimate, Method, estimate, values_only
from effcorr.maths.quantities import Quantity, quantities_of
from effcorr.maths.resampling import Resampling
from effcorr.sums.state import InvalidBins, State


class VariantEstimates:
    """Estimates are computed when first asked for. Raises DataError if a class can have none."""

    def __init__(self, state: State, number: int, variant: VariantConfig) -> None:
        self.variant = variant
        self.settings = variant.config.settings
        self.cutflow = state.cutflows[number]
        self._keys = state.description.measurements[number]
        self._sums = state.sums
        self._cache: dict[tuple[str, str], dict[str, Estimate]] = {}
        self.observables = list(self._keys)
        #: any observable's sums, for the events in each fine bin
        self.reference = state.sums[self._keys[self.observables[0]].corrected]
        self.classes = classes_of(self.reference, self.settings.centrality, bin_weight_of(variant.config))
        for each in self.classes:
            self._require_valid_bins(each, state.invalid_bins.get(number))
            self._require_positive_weights(each)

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
        )

    def events_in(self, each: CentralityClass) -> int:
        """The events that the class's values rest on."""
        return int(self.reference.events[each.used].sum())

    @property
    def events_used(self) -> int:
        """The events that some class uses. Classes may overlap."""
        used = np.logical_or.reduce([each.used for each in self.classes])
        return int(self.reference.events[used].sum())

    def quantities(self, observable: str) -> list[Quantity]:
        """All that is reported for an observable."""
        keys = self._keys[observable]
        return quantities_of(self._sums[keys.corrected].basis, keys.factorial, tuple(self.settings.ratios))

    def of(self, observable: str, each: CentralityClass, corrected: bool = True) -> dict[str, Estimate]:
        """The estimate of each quantity, by name."""
        keys = self._keys[observable]
        key = keys.corrected if corrected else keys.uncorrected
        if (key, each.name) not in self._cache:
            sample = ClassSample(self._sums[key], each)
            self._cache[key, each.name] = estimate(sample, self.quantities(observable), self.method)
        return self._cache[key, each.name]

    def unbiased(self, observable: str, each: CentralityClass) -> dict[str, float]:
        """The corrected values by the unbiased estimator, whichever the config asks for."""
        sample = ClassSample(self._sums[self._keys[observable].corrected], each)
        return values_only(sample, self.quantities(observable), replace(self.method, unbiased=True))

    def _require_valid_bins(self, each: CentralityClass, invalid: InvalidBins | None) -> None:
        if invalid and invalid.bins.intersection(self.reference.bins[each.used].tolist()):
            raise DataError(
                f'the class "{each.name}" takes in events that lay outside every class when they were read, and '
                f"that could not be corrected. One such fault: {invalid.fault}"
            )

    def _require_positive_weights(self, each: CentralityClass) -> None:
        if not (each.sums_of(self.reference).weight > 0).all():
            raise DataError(
                f'in the class "{each.name}" the event weights of a bin add up to zero or less, so it has no '
                "cumulants. With negative weights, raise centrality.min_events or bin_width."
            )
