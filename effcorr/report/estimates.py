"""The estimates of one variant: each observable in each centrality class."""

from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

from effcorr.config.variants import VariantConfig
from effcorr.errors import DataError
from effcorr.maths.quantities import Quantity, quantities_of
from effcorr.maths.resampling import Resampling
from effcorr.report.classes import CentralityClass, classes_of
from effcorr.sums.columns import WEIGHT
from effcorr.sums.estimate import Estimate, Method, estimate, values_only
from effcorr.sums.state import State
from effcorr.sums.tallies import tallies_of


class VariantEstimates:
    def __init__(self, state: State, number: int, variant: VariantConfig) -> None:
        self.variant, self.settings = variant, variant.config.settings
        self.keys, self.tally = state.description.measurements[number], Counter(tallies_of(state.cutflows[number]))
        self._sums = state.sums
        #: any observable's sums, for the events in each fine bin
        self.reference = state.sums[next(iter(self.keys.values())).corrected]
        self.classes = classes_of(self.reference, self.settings.centrality)
        self._cache: dict[tuple[str, str], dict[str, Estimate]] = {}
        spoiled_bins, fault = state.invalid_bins.get(number, (set(), ""))
        for each in self.classes:
            if spoiled_bins.intersection(self.reference.bins[each.used].tolist()):
                raise DataError(
                    f'the class "{each.name}" takes in events that lay outside every class when they were read, and '
                    f"that could not be corrected. One such fault: {fault}"
                )
            if not (each.sums_of(self.reference).block_sums[:, :, WEIGHT].sum(axis=1) > 0).all():
                raise DataError(
                    f'in the class "{each.name}" the event weights of a bin add up to zero or less, so it has no '
                    "cumulants. With negative weights, raise centrality.min_events or bin_width."
                )

    @cached_property
    def method(self) -> Method:
        settings, centrality = self.settings, self.settings.centrality
        blocks = self.reference.block_sums.shape[1]
        return Method(
            settings.estimator == "unbiased",
            None if settings.errors == "delta" else Resampling(settings.errors, blocks, settings.seed),
            centrality is not None and centrality.ratios == "per_bin",
            centrality is not None and centrality.share_errors,
        )

    def events_in(self, each: CentralityClass) -> int:
        return int(self.reference.events[each.used].sum())

    @property
    def events_used(self) -> int:
        return int(self.reference.events[np.logical_or.reduce([each.used for each in self.classes])].sum())

    def quantities(self, observable: str) -> list[Quantity]:
        keys = self.keys[observable]
        return quantities_of(self._sums[keys.corrected].basis, keys.factorial, tuple(self.settings.ratios))

    def of(self, observable: str, each: CentralityClass, corrected: bool = True) -> dict[str, Estimate]:
        keys = self.keys[observable]
        key = keys.corrected if corrected else keys.uncorrected
        if (key, each.name) not in self._cache:
            self._cache[key, each.name] = estimate(
                each.sums_of(self._sums[key]), self.quantities(observable), self.method
            )
        return self._cache[key, each.name]

    def unbiased(self, observable: str, each: CentralityClass) -> dict[str, float]:
        sums = each.sums_of(self._sums[self.keys[observable].corrected])
        return values_only(sums, self.quantities(observable), replace(self.method, unbiased=True))
