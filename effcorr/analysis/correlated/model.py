"""The model of correlated losses: every efficiency of an event is multiplied by s h(N).

s is a random factor of mean 1, and h = 1 - slope (N / at - 1) for the event's N true particles.
"""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, field

import numpy as np

from effcorr.arrays import Array
from effcorr.detector import Species
from effcorr.errors import ConfigError
from effcorr.expressions.evaluation.scope import ChunkScope
from effcorr.expressions.resolver import Resolver
from effcorr.expressions.tree import Expression, Part
from effcorr.selection.tracks import Tracks

#: At 1, the number of tracks no longer grows with N at `at`. At -1, h is 0 for an empty event.
SLOPE_RULE = "slope must lie between -1 and 1 (for 5%, write 0.05)"
AT_RULE = "at must be a multiplicity above 0"
#: beyond this, a few crowded events come to dominate the sums
_STEEP = 0.3


@dataclass(frozen=True, eq=False)
class CorrelatedLosses(Part):
    """The section `correlated_losses` of a config, with its expressions resolved."""

    #: the standard deviation of a uniform s
    fluctuation: float
    #: or else <s^2>, <s^3>, ...
    moments: tuple[float, ...]
    slope: Expression | None
    at: Expression | None
    #: the species that they act on and that N counts, sorted. It is empty if these are all.
    species: tuple[str, ...] = ()
    location: str = field(default="", repr=False)

    def acts_on(self, name: str) -> bool:
        """Return whether the efficiency of this species has the factor s h(N)."""
        return not self.species or name in self.species

    def moments_up_to(self, highest: int) -> Array:
        """Return <s^0> to <s^highest>, with NaN for those that the config does not give."""
        if self.moments:
            return np.array([1.0, 1.0, *self.moments, *[math.nan] * highest])[: highest + 1]
        half_width = 3**0.5 * self.fluctuation
        return np.array([_uniform_moment(half_width, power) for power in range(highest + 1)])

    def slope_and_at(self, scope: ChunkScope, selected: Array) -> tuple[Array, Array]:
        """Return both for every event of the chunk. They are NaN where undefined, and give h = 1 unless `selected`."""
        slope, at = np.zeros(len(selected)), np.ones(len(selected))
        if self.slope and self.at:
            events = Tracks.counted(scope, selected)
            slope[events.index] = events.values(self.slope, finite=False)
            at[events.index] = events.values(self.at, finite=False)
        return slope, at


def _uniform_moment(half_width: float, power: int) -> float:
    """Return <s^power> for an s that is uniform between 1 - half_width and 1 + half_width."""
    return sum(math.comb(power, even) * half_width**even / (even + 1) for even in range(0, power + 1, 2))


def unusable_slopes(slope: Array, at: Array) -> Array:
    """Return the mask of the events that break SLOPE_RULE or AT_RULE."""
    return ~((abs(slope) < 1) & (at > 0) & np.isfinite(at))


def build_correlated_losses(resolver: Resolver) -> CorrelatedLosses | None:
    """Return the correlated losses of the resolver's config. None if it has none, or if they change nothing."""
    config = resolver.config
    settings = config.settings.correlated_losses
    if settings is None:
        return None
    slope = at = None
    if settings.slope is not None and settings.at is not None:
        slope = resolver.expression(settings.slope, "correlated_losses", "slope")
        at = resolver.expression(settings.at, "correlated_losses", "at")
        if slope.constant is not None and not abs(slope.constant) < 1:
            raise ConfigError(f"{slope.location}: {SLOPE_RULE}, not {slope.constant:g}.")
        if at.constant is not None and not 0 < at.constant < math.inf:
            raise ConfigError(f"{at.location}: {AT_RULE}, not {at.constant:g}.")
        if slope.constant is not None and slope.constant > _STEEP:
            resolver.warnings.append(
                f"correlated_losses.slope is above {_STEEP:g}. Rare events with many tracks then weigh so much that "
                "the errors can be too small. Test it with effcorr closure."
            )
        if slope.constant == 0:
            slope = at = None
    order = config.settings.highest_order
    if settings.moments is not None and len(settings.moments) < order - 1:
        raise ConfigError(
            f"{config.locate('correlated_losses', 'moments')}: order {order} needs <s^2> to <s^{order}>, "
            f"which is {order - 1} numbers, and there are {len(settings.moments)}."
        )
    if not (slope or settings.fluctuation or settings.moments):
        return None
    moments = tuple(settings.moments or ())
    listed = set(settings.species or ())
    species = () if listed == set(config.settings.species) else tuple(sorted(listed))
    location = config.locate("correlated_losses")
    return CorrelatedLosses(settings.fluctuation or 0.0, moments, slope, at, species, location)


def check_correctable(losses: CorrelatedLosses, all_species: Mapping[str, Species], used: Container[str]) -> None:
    """Raise ConfigError if these losses have no valid correction for one of the `used` species."""
    for name, species in all_species.items():
        if name not in used and name not in losses.species:
            continue
        for relative in (*species.ancestors, *species.group):
            if losses.acts_on(relative) != losses.acts_on(name):
                raise ConfigError(
                    f'{losses.location}: correlated_losses.species must list both "{name}" and "{relative}" or '
                    'neither, since "within" or "contamination" makes them tracks of one detector.'
                )
        if not losses.acts_on(name):
            continue
        if species.sweight:
            raise ConfigError(
                f"{losses.location}: this cannot be combined with species.{name}.sweight. The correction needs to "
                "know which tracks belong to the species that it acts on."
            )
        if not (species.response.has_plain_losses or species.can_be_confused):
            raise ConfigError(
                f"{losses.location}: this cannot be combined with species.{species.name}.response. The correction "
                "holds only where a particle gives one track or none."
            )
        if losses.slope and species.purity:
            raise ConfigError(
                f"{losses.location}: a slope cannot be combined with species.{species.name}.purity, as the config "
                "does not say how many secondaries an event has, or whether they count in its multiplicity."
            )
