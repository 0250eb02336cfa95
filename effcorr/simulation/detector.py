"""A simulated detector: the config's own model of it, and optionally losses that break that model."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from effcorr.analysis.accumulate import Selection
from effcorr.analysis.detection import Seen, confusion_matrix
from effcorr.analysis.model import Species, Variant
from effcorr.arrays import Array
from effcorr.detector.policy import Judge
from effcorr.errors import ConfigError
from effcorr.expressions.tracks import Tracks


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
    squares, sums, counts = 0.0, dict[str, float](), dict[str, int]()
    for selection in selections:
        truth = selection.detect()
        squares += float((_multiplicity(selection.variant, truth) ** 2).sum())
        for name, seen in truth.items():
            each = 1 if seen.tracks.multiplicity is None else seen.tracks.multiplicity
            sums[name] = sums.get(name, 0.0) + float((seen.efficiency * each).sum())
            counts[name] = counts.get(name, 0) + seen.tracks.count()
        outermost = [name for name, seen in truth.items() if not seen.outer]
        selection.frame.forget()
    particles = sum(counts[name] for name in outermost) if counts else 0
    return Averages(
        squares / particles if particles else 1.0, {n: sums[n] / counts[n] if counts[n] else 1.0 for n in sums}
    )


def _multiplicity(variant: Variant, truth: dict[str, Seen]) -> Array:
    tracks = [truth[name].tracks for name in variant.species if not truth[name].outer]
    return np.sum([np.bincount(each.events, each.multiplicity, len(each.starts) - 1) for each in tracks], axis=0)


def check_simulable(variant: Variant) -> None:
    for name, species in variant.species.items():
        if species.purity or (species.response and species.response.xi):
            key = "purity" if species.purity else "response"
            raise ConfigError(
                f"species.{name}.{key} cannot be simulated: the config gives too little to draw "
                f"{'secondaries' if species.purity else 'tracks'} from. Use --set species.{name}.{key}=null."
            )
        if species.count and (species.response or species.group[1:] or species.ancestors):
            raise ConfigError(f"species.{name}: for counts, only plain losses can be simulated.")


class Detector:
    def __init__(self, losses: Losses, mean_multiplicity: float, seed: int) -> None:
        self._losses, self._mean_multiplicity = losses, mean_multiplicity
        self._rng = np.random.default_rng([seed, 1])
        self._particles = self._capped = 0

    def warnings(self) -> list[str]:
        text = f"{self._capped:,} of {self._particles:,} simulated efficiencies fell outside 0 to 1, and were capped."
        return [text] if self._capped else []

    def see(self, selection: Selection, truth: dict[str, Seen]) -> dict[str, Tracks]:
        """The tracks that are selected as each species, as places among the true ones. A place can come twice."""
        variant, frame, rng, losses = selection.variant, selection.frame, self._rng, self._losses
        factor = losses.scale * (1 + losses.fluctuation * rng.uniform(-(3**0.5), 3**0.5, frame.chunk.size))
        factor *= 1 - losses.slope * (_multiplicity(variant, truth) / self._mean_multiplicity - 1)
        # One number for each particle, whichever species it is in, so that an identified one has been found too.
        luck = rng.random(frame.offsets[-1] if variant.anchor else 0)
        found: dict[str, list[Array]] = {name: [] for name in truth}
        counted = {}
        for name, species in variant.species.items():
            tracks = truth[name].tracks
            chances = self._chances(selection, species, truth[name], factor[tracks.events])
            if tracks.multiplicity is not None:
                counts = np.bincount(tracks.index, rng.binomial(tracks.multiplicity, chances[:, 0]), frame.chunk.size)
                counted[name] = Tracks.counted(frame, counts)
            elif species.response and species.response.poisson:
                found[name].append(np.repeat(tracks.index, rng.poisson(chances[:, 0])))
            else:
                outcome = (luck[tracks.index, None] >= np.cumsum(chances, axis=1)).sum(axis=1)
                split = truth[name].split
                copies = 1 if split is None else 1 + (rng.random(len(tracks)) < split)
                for place, selected_as in enumerate(species.group):
                    found[selected_as].append(np.repeat(tracks.index, (outcome == place) * copies))
        indices = {name: np.sort(np.concatenate(parts)) for name, parts in found.items() if parts}
        return counted | {
            name: Tracks(frame, index, np.searchsorted(index, frame.offsets)) for name, index in indices.items()
        }

    def _chances(self, selection: Selection, species: Species, seen: Seen, factor: Array) -> Array:
        """[particle, species of the group]: the probability to be selected as that species."""
        chances = seen.efficiency[:, None]
        if len(species.group) > 1:
            judge = Judge(species.name, seen.tracks, selection.variant.policy, selection.tolerated)
            chances = confusion_matrix(selection.variant, species, judge)[:, :, species.group.index(species.name)]
        total = chances.sum(axis=1)
        most = np.inf if species.response and species.response.poisson else 1 / total
        capped = np.clip(factor, 0, most)
        self._particles += len(factor)
        self._capped += int(np.count_nonzero(abs(capped - factor) > 1e-9))
        return np.minimum(chances * capped[:, None], np.inf if np.isscalar(most) else 1)
