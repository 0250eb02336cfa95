"""Sets up the pile-up and volume steps of one variant, and finds the fine bins that they cannot correct."""

from collections.abc import Mapping

import numpy as np

from effcorr.analysis.distributions import distribution_key
from effcorr.arrays import Array
from effcorr.config.schema.settings import Settings
from effcorr.errors import DataError
from effcorr.estimation.class_sample import ClassSample
from effcorr.estimation.classes import CentralityClass, Exclusion
from effcorr.estimation.cumulants import bin_cumulants
from effcorr.estimation.moments import sample_moments
from effcorr.estimation.pile_up import PileUp, SingleCollisionSample
from effcorr.estimation.single_collisions import SingleCollisions
from effcorr.estimation.volume import SourceModel, Volume, volume_from_reference
from effcorr.maths.resampling import Resampling
from effcorr.sums.state import State, SumsKeys


class Corrections:
    """`classes` are the given ones without the bins in `exclusions`. Without a correction, nothing changes."""

    def __init__(
        self, state: State, keys: Mapping[str, SumsKeys], settings: Settings, classes: list[CentralityClass]
    ) -> None:
        self.classes = classes
        self.exclusions: list[Exclusion] = []
        self.warnings: list[str] = []
        self._state = state
        self._keys = keys
        self._settings = settings
        self._any_sums = state.sums[next(iter(keys.values())).corrected]
        self._collisions: SingleCollisions | None = None
        self._model: SourceModel | None = None
        self._pile_ups: dict[str, PileUp] = {}
        self._volumes: dict[str, Volume] = {}
        if self._used().any():
            self._prepare_pile_up()
            self._prepare_sources()
            self._prepare_reference()

    def needed_bins(self, each: CentralityClass) -> Array:
        """The fine bins that a class's values rest on. With pile-up, those below it are among them."""
        bins = self._any_sums.bins
        if self._collisions and each.used.any():
            return bins[bins <= bins[each.used].max()]
        return bins[each.used]

    def sample(self, observable: str, each: CentralityClass) -> ClassSample:
        """The observable in the class, corrected for efficiency and pile-up."""
        sums = self._state.sums[self._keys[observable].corrected]
        if self._collisions is None or not each.used.any():
            return ClassSample(sums, each)
        if observable not in self._pile_ups:
            self._pile_ups[observable] = PileUp(sums, self._collisions, self._settings.estimator == "unbiased")
        return SingleCollisionSample(self._pile_ups[observable], each)

    def volume(self, each: CentralityClass, resampling: Resampling | None) -> Volume | None:
        """What to take out of the class's cumulants, if anything."""
        settings = self._settings.volume
        if settings is None or not settings.correct or not each.used.any():
            return None
        if each.name not in self._volumes:
            if self._model:
                self._volumes[each.name] = self._model.volume(self._any_sums.bins[each.used], each.pooled)
            else:
                self._volumes[each.name] = volume_from_reference(self.sample(str(settings.reference), each), resampling)
        return self._volumes[each.name]

    def mean_sources(self, each: CentralityClass) -> float:
        """The model's mean number of sources, averaged over the class as its cumulants are. NaN if there is none."""
        if self._model is None or not each.used.any():
            return np.nan
        bins = self._any_sums.bins[each.used]
        means = self._model.cumulants(bins, each.pooled)[0]
        shares = self._collisions.shares[bins] if self._collisions else self._any_sums.weight[each.used]
        weights = (np.ones(1) if each.pooled else shares * each.bin_factors) * np.isfinite(means)
        return float(np.nan_to_num(means) @ weights / weights.sum()) if weights.any() else np.nan

    def _used(self) -> Array:
        return np.logical_or.reduce([each.used for each in self.classes])

    def _exclude(self, exclusion: Exclusion) -> None:
        exclusion = exclusion._replace(bins=exclusion.bins & self._used())
        self.exclusions.append(exclusion)
        self.classes = [
            each.without(exclusion.bins, self._any_sums, self._settings.centrality) for each in self.classes
        ]

    def _prepare_pile_up(self) -> None:
        settings = self._settings.pileup
        if settings is None:
            return
        single = None
        if settings.single is not None:
            single = self._state.description.distributions[distribution_key(settings.single, "pileup.single")]
        self._collisions = SingleCollisions(self._any_sums, self._used(), settings.fraction, single)
        self.warnings += self._collisions.warnings()
        for exclusion in self._collisions.exclusions():
            self._exclude(exclusion)

    def _prepare_sources(self) -> None:
        settings, centrality = self._settings.volume, self._settings.centrality
        if settings is None or settings.sources is None or centrality is None:
            return
        distribution = self._state.description.distributions[distribution_key(settings.sources, "volume.sources")]
        self._model = SourceModel(distribution, centrality)
        bins = self._any_sums.bins
        lacking = ~(self._model.cumulants(bins)[0] > 0)
        if not settings.correct:
            if (lacking & self._used()).any():
                self.warnings.append("volume.sources has no events in some fine bins, which its means leave out.")
            return
        self._exclude(Exclusion("the volume", lacking, "volume.sources has no events with sources in them"))
        if centrality.bin_width_correction and self._model.has_wide_cells(bins[self._used()]):
            self.warnings.append(
                "volume.sources has cells that are wider than the fine bins. Its sources fluctuate more than those of "
                "one bin, so too much is taken off. Use a finer map, or a larger centrality.bin_width."
            )

    def _prepare_reference(self) -> None:
        reference = self._settings.volume_reference
        if reference is None or not self._used().any():
            return
        self._require_free(reference)
        lacking = np.zeros(len(self._any_sums.bins), bool)
        for each in self.classes:
            if each.used.any():
                volume = volume_from_reference(self.sample(reference, each), None)
                lacking[each.used] |= np.isnan(volume.whole[1])
        self._exclude(Exclusion("the volume", lacking, f'they have no "{reference}"'))

    def _require_free(self, reference: str) -> None:
        """A multiplicity that the fine bins fix has no Poisson fluctuations left."""
        centrality = self._settings.centrality
        sums = self._state.sums[self._keys[reference].uncorrected].take(self._used())
        if centrality is None or sums.order < 2:
            return
        with np.errstate(all="ignore"):
            mean, variance = bin_cumulants(sample_moments(sums), unbiased=False).primaries.T[:2]
        offset = (mean - centrality.edge(sums.bins)) / centrality.bin_width
        follows_bins = ((offset > -1e-9) & (offset < 1)).all()
        share_of_poisson = 0.5 if follows_bins else 1e-9
        if (sums.events > 1).any() and variance @ sums.events < share_of_poisson * mean @ (sums.events - 1):
            raise DataError(
                f'volume.reference: "{reference}" hardly varies within a fine bin, so it cannot measure the volume '
                "there. Use particles that centrality.by does not count."
            )
