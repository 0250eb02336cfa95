"""What the tracks of a species add to the variables of a measurement."""

from effcorr.analysis.model import Measurement
from effcorr.arrays import Array
from effcorr.detector.species import Species
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.tree import Expression
from effcorr.selection.tracks import Tracks


def fixed_weights(measurement: Measurement, species: Species, tracks: Tracks | None = None) -> tuple[float, ...] | None:
    """What each of its tracks adds to each variable, if that is the same for all and no other species adds more.

    Given its `tracks` in a chunk, a weight such as the charge is fixed too if it has just one value on them.
    """
    if species.lies_within_any(measurement.species):
        return None
    weights = []
    for part in measurement.weights:
        weight = part[species.name].constant if species.name in part else 0.0
        if weight is None and tracks is not None:
            weight = _only_value(tracks.scope, tracks, part[species.name])
        if weight is None:
            return None
        weights.append(weight)
    return tuple(weights)


@once_per_chunk
def _only_value(scope: ChunkScope, tracks: Tracks, weight: Expression) -> float | None:
    if not len(tracks):
        return 0.0
    values = tracks.values(weight)
    return float(values[0]) if (values == values[0]).all() else None


def varying_weights(measurement: Measurement, species: Species) -> tuple[Expression, ...]:
    """Those of `track_weights` that can differ from track to track, each once."""
    weights = [part[name] for part in measurement.weights for name in _possible_species(species) if name in part]
    return tuple(dict.fromkeys(weight for weight in weights if weight.constant is None))


def track_weights(
    measurement: Measurement, species: Species, tracks: Tracks, chosen: Array | slice
) -> list[dict[str, Array | float]]:
    """For each variable, the weight that the chosen tracks have as each species that they may be."""

    def values(weight: Expression) -> Array | float:
        return tracks.values(weight)[chosen] if weight.constant is None else weight.constant

    names = _possible_species(species)
    return [{name: values(part[name]) for name in names if name in part} for part in measurement.weights]


def _possible_species(species: Species) -> tuple[str, ...]:
    return (*species.ancestors, *species.group)
