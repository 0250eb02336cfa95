"""A simulated detector: the config's own model of it, and optionally losses that break that model."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from effcorr.analysis.correlated.model import AT_RULE, SLOPE_RULE, unusable_slopes
from effcorr.analysis.filling.selections import Selection
from effcorr.analysis.model import Variant
from effcorr.arrays import Array
from effcorr.detector import DetectedTracks, Species
from effcorr.errors import ConfigError, DataError
from effcorr.selection.tracks import Tracks


@dataclass(frozen=True)
class Losses:
    """How the true efficiencies differ from the config's. Each acts as a factor on all tracks of an event.

    The repr goes into the UUID of a simulated file, so the name and the fields must stay.
    """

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
    """Return each species' mean efficiency, and the multiplicity of the event of a mean particle, <N^2> / <N>."""
    particles = squares = 0.0
    efficiency_sums: dict[str, float] = defaultdict(float)
    counts: Counter[str] = Counter()
    for selection in selections:
        truth = selection.detect()
        multiplicity = _multiplicity(selection, truth, truth)
        particles += float(multiplicity.sum())
        squares += float((multiplicity**2).sum())
        for name, detected in truth.items():
            copies = 1 if detected.tracks.multiplicity is None else detected.tracks.multiplicity
            efficiency_sums[name] += float((detected.parameters.efficiency * copies).sum())
            counts[name] += detected.tracks.count()
    efficiency = {name: total / counts[name] if counts[name] else 1.0 for name, total in efficiency_sums.items()}
    return Averages(squares / particles if particles else 1.0, efficiency)


def _multiplicity(selection: Selection, truth: Mapping[str, DetectedTracks], names: Iterable[str]) -> Array:
    """Return each event's number of true particles of these species. One within another is not counted again."""
    outermost = [name for name in names if not selection.variant.species[name].ancestors]
    return sum((truth[name].tracks.per_event() for name in outermost), np.zeros(selection.chunk.size))


def check_simulable(variant: Variant) -> None:
    """Refuse a config that says too little about its detector to draw tracks from."""
    if variant.correlated_losses and variant.correlated_losses.moments:
        raise ConfigError(
            "correlated_losses.moments cannot be simulated: moments are too little to draw a factor from. "
            "Use correlated_losses.fluctuation in their place."
        )
    for name, species in variant.species.items():
        if species.sweight:
            raise ConfigError(
                f"species.{name}.sweight cannot be simulated: the config has the weights, but not the shapes to draw "
                f"a signal from. To test the losses alone, select the true particles, and use "
                f"--set species.{name}.sweight=null."
            )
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
        """Draw the tracks that are selected as each species. They index the true particles, and an index can repeat."""
        scope, choices = selection.scope, selection.variant.track_choices
        scales = self._event_factors(selection, truth)
        # A particle has one random number for all its species, so that one that is identified has also been found.
        uniform = {
            collection: self._rng.random(collection.offsets(scope.chunk)[-1])
            for collection in selection.variant.collections
        }
        seen = {}
        rows: dict[str, list[Array]] = defaultdict(list)
        for name, species in selection.variant.species.items():
            particles, parameters = truth[name].tracks, truth[name].parameters
            probabilities = self._probabilities(species, truth[name], scales[name][particles.events])
            if particles.multiplicity is not None:
                found = self._rng.binomial(particles.multiplicity, probabilities[:, 0])
                seen[name] = Tracks.counted(scope, np.bincount(particles.index, found, scope.chunk.size))
                continue
            random_numbers = uniform[choices[name].collection][particles.index]
            drawn = species.response.draw(parameters, probabilities, random_numbers, self._rng)
            for selected_as, copies in drawn.items():
                rows[selected_as].append(np.repeat(particles.index, copies))
        for name, parts in rows.items():
            collection = choices[name].collection
            index = np.sort(np.concatenate(parts))
            seen[name] = Tracks(scope, collection, index, np.searchsorted(index, collection.offsets(scope.chunk)))
        return seen

    def _event_factors(self, selection: Selection, truth: Mapping[str, DetectedTracks]) -> dict[str, Array]:
        """Draw the factor on each species' efficiencies, with one value for each event of the chunk."""

        def draw(scale: float, fluctuation: float, slope: Array | float, at: Array | float, names: list[str]) -> Array:
            multiplicity = _multiplicity(selection, truth, names)
            noise = self._rng.uniform(-(3**0.5), 3**0.5, len(multiplicity))  # its variance is 1
            return scale * (1 + fluctuation * noise) * (1 - slope * (multiplicity / at - 1))

        further = self._losses
        of_all = draw(further.scale, further.fluctuation, further.slope, self._mean_multiplicity, list(truth))
        factors = dict.fromkeys(truth, of_all)
        losses = selection.variant.correlated_losses  # those that the config describes, and corrects
        if losses is None:
            return factors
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
        affected = selection.variant.with_correlated_losses
        return factors | dict.fromkeys(affected, of_all * draw(1.0, losses.fluctuation, slope, at, affected))

    def _probabilities(self, species: Species, particles: DetectedTracks, scale: Array) -> Array:
        """Return the response's probabilities, of shape (particles, outcomes), times each particle's `scale`.

        The scale is capped so that they stay probabilities, and the capped particles are counted for a warning.
        """
        response = species.response
        probabilities = response.chances(particles.parameters)
        capped = np.clip(scale, 0, response.largest_scale(probabilities))
        self._particles += len(scale)
        self._capped += int(np.count_nonzero(abs(capped - scale) > 1e-9))
        scaled = probabilities * capped[:, None]
        return scaled if response.efficiency_is_mean else np.minimum(scaled, 1)
