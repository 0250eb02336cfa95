"""Sets up the pile-up and volume steps of one variant, and finds the fine bins that they cannot correct."""

import numpy as np

from effcorr.arrays import Array
from effcorr.config.schema.settings import Settings
from effcorr.errors import DataError
from effcorr.estimation.classes import CentralityClass
from effcorr.estimation.corrections.distributions import SINGLE, SOURCES, stored_distribution
from effcorr.estimation.corrections.pile_up import PileUp, SingleCollisions, SingleCollisionSample, require_even_drops
from effcorr.estimation.corrections.volume import SourceModel, Volume, inverse_from_sources, volume_from_reference
from effcorr.estimation.cumulants import ClassSample, bin_cumulants, sample_moments
from effcorr.expressions.tree import Expression
from effcorr.maths.resampling import Resampling
from effcorr.sums.state import State


class Corrections:
    """`classes` are the given ones without the bins in `exclusions`. Without a correction, nothing changes."""

    @np.errstate(all="ignore")
    def __init__(
        self,
        state: State,
        number: int,
        settings: Settings,
        classes: list[CentralityClass],
        resampling: Resampling | None,
        bin_weight: Expression | None,
    ) -> None:
        """`number` is that of the variant in the state, and `bin_weight` its `centrality.weight`."""
        keys = state.description.measurements[number]
        self.classes = classes
        #: each has the name of a correction, a mask of the fine bins that it cannot correct, and the reason in words
        self.exclusions: list[tuple[str, Array, str]] = []
        self.collisions: SingleCollisions | None = None
        self.source_model: SourceModel | None = None
        self._state, self._keys, self._settings, self._resampling = state, keys, settings, resampling
        self._fine_bins = state.sums[next(iter(keys.values())).corrected]  # all observables have the same bins
        self._pile_ups: dict[str, PileUp] = {}
        self._volumes: dict[bytes, Volume] = {}
        if not self.used.any():
            return
        if settings.pileup:
            single = stored_distribution(state.description, settings, SINGLE)
            self.collisions = SingleCollisions(self._fine_bins, self.used, settings.pileup.fraction, single, bin_weight)
            for why, bins in self.collisions.uncorrectable().items():
                self._exclude("pile-up", bins, why)
            if settings.pileup.fraction and self.used.any():
                bins = self._fine_bins.bins
                for name, counts in state.cutflows[number].species.items():
                    require_even_drops(name, counts, bins[bins <= bins[self.used].max()].tolist())
        sources = stored_distribution(state.description, settings, SOURCES)
        if sources and settings.volume and settings.centrality:
            self.source_model = SourceModel(sources, settings.centrality)
            if settings.volume.correct:
                has_sources = self.source_model.cumulants(self._fine_bins.bins)[0] > 0
                self._exclude("the volume", ~has_sources, "volume.sources has no events with sources in them")
        if settings.volume_reference and self.used.any():
            self._require_fluctuating(settings.volume_reference)
            self._exclude("the volume", self._bins_without_reference(), f'they have no "{settings.volume_reference}"')

    @property
    def used(self) -> Array:
        """A mask of the fine bins that some class uses."""
        return np.logical_or.reduce([class_.used for class_ in self.classes])

    def needed_bins(self, class_: CentralityClass) -> Array:
        """Return the numbers of the fine bins that a class's values rest on. With pile-up, all below it do too."""
        bins = self._fine_bins.bins
        if self.collisions and class_.used.any():
            return bins[bins <= bins[class_.used].max()]
        return bins[class_.used]

    @np.errstate(all="ignore")
    def sample(self, observable: str, class_: CentralityClass) -> ClassSample:
        """Return the observable in the class, corrected for efficiency and pile-up."""
        sums = self._state.sums[self._keys[observable].corrected]
        if self.collisions is None or not class_.used.any():
            return ClassSample(sums, class_)
        if observable not in self._pile_ups:
            self._pile_ups[observable] = PileUp(sums, self.collisions, self._settings.estimator == "unbiased")
        return SingleCollisionSample(self._pile_ups[observable], class_)

    def volume(self, class_: CentralityClass) -> Volume | None:
        """Return the volume fluctuations that are to be taken out of the class's cumulants, if any."""
        settings = self._settings.volume
        if settings is None or not settings.correct or not class_.used.any():
            return None
        key = class_.used.tobytes()  # and not the name, as an exclusion changes a class's bins
        if key not in self._volumes:
            if self.source_model:
                cumulants = self.source_model.cumulants(self._fine_bins.bins[class_.used], class_.pooled)
                self._volumes[key] = Volume(inverse_from_sources(cumulants))
            else:
                reference = self.sample(str(settings.reference), class_)
                self._volumes[key] = volume_from_reference(reference, self._resampling)
        return self._volumes[key]

    def mean_sources(self, class_: CentralityClass) -> float:
        """Return the model's mean number of sources, averaged over the class as its cumulants are, or else NaN."""
        if self.source_model is None or not class_.used.any():
            return np.nan
        bins = self._fine_bins.bins[class_.used]
        means = self.source_model.cumulants(bins, class_.pooled)[0]
        if class_.pooled:
            return float(means[0])
        shares = self._fine_bins.weight[class_.used] * class_.bin_factors
        weights = (self.collisions.shares[bins] if self.collisions else shares) * np.isfinite(means)
        return float(np.nan_to_num(means) @ weights / weights.sum()) if weights.any() else np.nan

    def _exclude(self, correction: str, bins: Array, why: str) -> None:
        self.exclusions.append((correction, bins & self.used, why))
        self.classes = [class_.without(bins) for class_ in self.classes]

    def _bins_without_reference(self) -> Array:
        lacking = np.zeros(len(self._fine_bins.bins), bool)
        for class_ in self.classes:
            if volume := self.volume(class_):
                lacking[class_.used] |= np.isnan(volume.whole[1])
        return lacking

    def _require_fluctuating(self, reference: str) -> None:
        """Raise DataError if the fine bins fix the reference multiplicity, which leaves it no Poisson fluctuations."""
        centrality = self._settings.centrality
        sums = self._state.sums[self._keys[reference].uncorrected].take(self.used)
        if centrality is None or sums.order < 2 or not (sums.events > 1).any():
            return
        mean, variance = bin_cumulants(sample_moments(sums)).T[:2]
        # If its mean lies within each bin, the reference may be the centrality itself, which varies a little there.
        position_in_bin = (mean - centrality.edge(sums.bins)) / centrality.bin_width
        follows_bins = ((position_in_bin > -1e-9) & (position_in_bin < 1)).all()
        least_share_of_poisson = 0.5 if follows_bins else 1e-9
        if variance @ sums.events < least_share_of_poisson * mean @ (sums.events - 1):
            raise DataError(
                f'volume.reference: "{reference}" hardly varies within a fine bin, so it cannot measure the volume '
                "there. Use particles that centrality.by does not count."
            )
