"""What the tracks of a species add to the variables of a measurement."""

from effcorr.analysis.model import Measurement
from effcorr.arrays import Array
from effcorr.detector.species import Species
from effcorr.expressions.expression import Expression
from effcorr.selection.tracks import Tracks


def fixed_weights(measurement: Measurement, species: Species) -> tuple[float, ...] | None:
    """What each of its tracks adds to each variable, if that is the same for all and no other species adds more."""
    if species.lies_within_any(measurement.species):
        return None
    weights = []
    for part in measurement.weights:
        weight = part[species.name].constant if species.name in part else 0.0
        if weight is None:
            return None
        weights.append(weight)
    return tuple(weights)


def track_weights(
    measurement: Measurement, species: Species, tracks: Tracks, batch: slice
) -> list[dict[str, Array | float]]:
    """For each variable, the weight that a batch of these tracks has as each species that they may be."""

    def values(weight: Expression) -> Array | float:
        return tracks.values(weight)[batch] if weight.constant is None else weight.constant

    names = (*species.ancestors, *species.group)
    return [{name: values(part[name]) for name in names if name in part} for part in measurement.weights]
