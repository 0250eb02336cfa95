"""A simulated detector: the config's own model of it, and optionally losses that break that model."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from effcorr.analysis.model import Variant
from effcorr.analysis.selections import Selection
from effcorr.arrays import Array
from effcorr.detector.correlated_losses import AT_RULE, SLOPE_RULE, unusable_slopes
from effcorr.detector.species import DetectedTracks, Species
from effcorr.errors import ConfigError, DataError
from effcorr.selection.tracks import Tracks


@dataclass(frozen=True)
class Losses:
    """How the true efficiencies differ from the config's. Each acts as a factor on all of an event's tracks."""

    scale: float = 1.0
    #: the standard deviation of a uniform factor around 1
    fluctuation: float = 0.0
    #: the factor is 1 - slope * (N / mean N - 1), for N true particles in the event
    slope: float = 0.0


@dataclass(frozen=True)
class Averages:
    """Means over the true particles."""

    multiplicity: float
    efficiency: dict[str, float]


def averages(selections: Iterable[Selection]) -> Averages:
    """The multiplicity is that which a particle sees, <N^2> / <N>."""
    particles = squares = 0.0
    efficiency_sums: dict[str, float] = defaultdict(float)
    counts: Counter[str] = Counter()
    for selection in selections:
        truth = selection.detect()
        multiplicity = _multiplicity(selection.variant, truth)
        particles += float(multiplicity.sum())
        squares += float((multiplicity**2).sum())
        for name, each in truth.items():
            copies = 1 if each.tracks.multiplicity is None else each.tracks.multiplicity
            efficiency_sums[name] += float((each.parameters.efficiency * copies).sum())
            counts[name] += each.tracks.count()
    efficiency = {name: total / counts[name] if counts[name] else 1.0 for name, total in efficiency_sums.items()}
    return Averages(squares / particles if particles else 1.0, efficiency)


def _multiplicity(variant: Variant, truth: Mapping[str, DetectedTracks]) -> Array:
    outermost = [name for name, species in variant.species.items() if not species.ancestors]
    return np.sum([truth[name].tracks.per_event() for name in outermost], axis=0)


def check_simulable(variant: Variant) -> None:
    """Refuse a config that says too little about its detector to draw tracks from."""
    if variant.correlated_losses and variant.correlated_losses.moments:
        raise ConfigError(
            "correlated_losses.moments cannot be simulated: moments are too little to draw a factor from. "
            "Use correlated_losses.fluctuation in their place."
        )
    for name, species in variant.species.items():
        if species.purity or not species.response.can_be_simulated:
            key, drawn = ("purity", "secondaries") if species.purity else ("response", "tracks")
            raise ConfigError(
                f"species.{name}.{key} cannot be simulated: the config gives too little to draw "
                f"{drawn} from. Use --set species.{name}.{key}=null."
            )
        if species.count and (species.ancestors or not species.response.has_plain_losses):
            raise ConfigError(f"species.{name}: for counts, only plain losses can be simulated.")


class Detector:
    """Draws the tracks that true particles give."""

    def __init__(self, losses: Losses, mean_multiplicity: float, seed: int) -> None:
        self._losses = losses
        self._mean_multiplicity = mean_multiplicity
        self._rng = np.random.default_rng([seed, 1])
        self._particles = self._capped = 0

    def warnings(self) -> list[str]:
        text = f"{self._capped:,} of {self._particles:,} simulated efficiencies fell outside 0 to 1, and were capped."
        return [text] if self._capped else []

    def see(self, selection: Selection, truth: Mapping[str, DetectedTracks]) -> dict[str, Tracks]:
        """The tracks that are selected as each species, as places among the true ones. A place can come twice."""
        scope, choices = selection.scope, selection.variant.track_choices
        scale = self._event_scales(selection, truth) * self._configured_scales(selection, truth)
        # One number for each particle, whichever species it is in, so that an identified one has been found too.
        luck = {each: self._rng.random(each.offsets(scope.chunk)[-1]) for each in selection.variant.collections}
        seen = {}
        rows: dict[str, list[Array]] = defaultdict(list)
        for name, species in selection.variant.species.items():
            particles, parameters = truth[name].tracks, truth[name].parameters
            chances = self._chances(species, truth[name], scale[particles.events])
            if particles.multiplicity is not None:
                found = self._rng.binomial(particles.multiplicity, chances[:, 0])
                seen[name] = Tracks.counted(scope, np.bincount(particles.index, found, scope.chunk.size))
                continue
            own_luck = luck[choices[name].collection][particles.index]
            drawn = species.response.draw(parameters, chances, own_luck, self._rng)
            for selected_as, copies in drawn.items():
                rows[selected_as].append(np.repeat(particles.index, copies))
        for name, parts in rows.items():
            collection = choices[name].collection
            index = np.sort(np.concatenate(parts))
            seen[name] = Tracks(scope, collection, index, np.searchsorted(index, collection.offsets(scope.chunk)))
        return seen

    def _event_scales(self, selection: Selection, truth: Mapping[str, DetectedTracks]) -> Array:
        """The factor on all efficiencies of each event."""
        losses = self._losses
        noise = self._rng.uniform(-(3**0.5), 3**0.5, selection.chunk.size)
        excess = _multiplicity(selection.variant, truth) / self._mean_multiplicity - 1
        return losses.scale * (1 + losses.fluctuation * noise) * (1 - losses.slope * excess)

    def _configured_scales(self, selection: Selection, truth: Mapping[str, DetectedTracks]) -> Array | float:
        """The further factor that the config itself describes, and corrects."""
        losses = selection.variant.correlated_losses
        if losses is None:
            return 1.0
        slope, at = losses.slope_and_at(selection.scope, selection.events.passed.mask)
        unusable = unusable_slopes(slope, at)
        unclassified = selection.unclassified_events()
        fatal = unusable if unclassified is None else unusable & ~unclassified.mask
        if fatal.any():
            event = int(fatal.argmax())
            raise DataError(
                f"{selection.chunk.locate(event)}: correlated_losses has slope {slope[event]:g} and at {at[event]:g} "
                f"in this event, but {SLOPE_RULE}, and {AT_RULE}."
            )
        slope[unusable], at[unusable] = 0.0, 1.0  # a run refuses these events as soon as a class holds them
        noise = self._rng.uniform(-(3**0.5), 3**0.5, selection.chunk.size)
        excess = _multiplicity(selection.variant, truth) / at - 1
        return (1 + losses.fluctuation * noise) * (1 - slope * excess)

    def _chances(self, species: Species, particles: DetectedTracks, scale: Array) -> Array:
        response = species.response
        chances = response.chances(particles.parameters)
        capped = np.clip(scale, 0, response.largest_scale(chances))
        self._particles += len(scale)
        self._capped += int(np.count_nonzero(abs(capped - scale) > 1e-9))
        scaled = chances * capped[:, None]
        return scaled if response.efficiency_is_mean else np.minimum(scaled, 1)
