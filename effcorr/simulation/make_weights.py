"""Maps for `sweight`, from line shapes or from a response matrix.

They hold the weights of the identity method, which count the particles of one kind and on average none of the others.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError, listing
from effcorr.files.output.guard import guard_outputs, misleading_ending
from effcorr.maps import Grid
from effcorr.maps.axis import Axis
from effcorr.maps.readers import YAML_ENDINGS, MapReader
from effcorr.maps.readers.yaml_map import yaml_maps_text

#: Shapes that differ by less than this are taken as equal, since a TH1F holds only seven digits.
_LEAST_DIFFERENCE = 1e-6


def separate(yields: Array) -> tuple[Array, Array]:
    """Return the weights u with sum_x u_s(x) f_r(x) = 1 if s = r and else 0, where f are the normalised `yields`.

    `yields` has shape (kinds, bins). A kind whose shape is a combination of the others has only NaN.
    The weights have the same shape. They are 0 for a kind without yield, and NaN in a bin where no kind has any.
    With them comes each kind's likeness, from 0 to 1: the share of its shape that a mixture of the others can imitate.

    >>> separate(np.array([[3.0, 1.0], [1.0, 3.0]]))[0].round(12).tolist()
    [[1.5, -0.5], [-0.5, 1.5]]
    """
    present, filled = yields.any(axis=1), yields.any(axis=0)
    weights = np.full(yields.shape, np.nan)
    likeness = np.zeros(len(yields))
    if not present.any():
        return weights, likeness
    counts = yields[np.ix_(present, filled)]
    shapes = counts / counts.sum(axis=1, keepdims=True)
    total = counts.sum(axis=0)

    # The method's matrix A is made of the products of these vectors. With length 1, a rare kind counts like any other.
    vectors = shapes / np.sqrt(total)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    vectors /= lengths
    eigenvalues, eigenvectors = np.linalg.eigh(vectors @ vectors.T)
    is_null = eigenvalues < _LEAST_DIFFERENCE**2
    null_space, others = eigenvectors[:, is_null], eigenvectors[:, ~is_null]
    inverse = (others / eigenvalues[~is_null]) @ others.T  # the pseudo-inverse
    duals = inverse @ vectors
    # This removes the round-off of a nearly singular A.
    duals = np.linalg.solve(duals @ vectors.T + null_space @ null_space.T, duals)

    # The pseudo-inverse is right for just those kinds that have no part in a vanishing mixture of shapes.
    is_distinct = np.linalg.norm(null_space, axis=1) < 10 * _LEAST_DIFFERENCE
    likeness[present] = np.where(is_distinct, 1 - 1 / inverse.diagonal(), 1)
    weights[:, filled] = 0
    weights[np.ix_(present, filled)] = np.where(is_distinct[:, None], duals / np.sqrt(total) / lengths, np.nan)
    return weights, likeness


_HEADING = "# Made by effcorr make-weights, for the key sweight. NaN means that a track there cannot be weighted."
#: Two Gaussians are this much alike when they are a third of a sigma apart.
_MAX_LIKENESS = 0.9
_MAX_MIGRATION_INFLATION = 10
_BEYOND_SIGNAL = "Widen the axis, or select only tracks within it and include that loss in the efficiency."
_BEYOND_CELLS = "Tracks there get no weight, so select only those within the axis."
_BEYOND_TRUE = "Their tracks will bias the result. Widen the axis, so that every true value that feeds them has a bin."


class WeightMaker:
    """Reads maps of yields, and returns the YAML text of their weights and a note on the variance.

    `axis_names` replace the names that the inputs give to the axes of the result.
    """

    def __init__(self, output: Path | None, axis_names: Sequence[str], force: bool, warn: Callable[[str], None]):
        if faults := misleading_ending(output, *YAML_ENDINGS):
            raise ConfigError(*faults)
        self._output = output
        self._axis_names = axis_names
        self._force = force
        self._warn = warn

    def from_shapes(self, references: dict[str, str]) -> tuple[str, str]:
        """Make a map for each kind, from the references of their shapes by name."""
        names = list(references)
        with MapReader(Path()) as reader:
            grids = [self._read(reader, reference, len(self._axis_names)) for reference in references.values()]
        for grid in grids:
            _check_same_bins(grids[0].name, grids[0].axes, grid.name, grid.axes)
            self._warn_beyond_axes(grid, [_BEYOND_SIGNAL] + [_BEYOND_CELLS] * (len(grid.axes) - 1))
            if not grid.values.any():
                self._warn(f"{grid.name} has no yield at all, so its weight is 0 everywhere.")
        if len(grids) == 1:
            self._warn("with one shape, every weight is 1. Each kind that occurs needs a shape, also if not counted.")
        axes = self._named_axes([grid.axes for grid in grids])

        yields = np.array([grid.values for grid in grids])  # [kind, signal, cells...]
        weights = np.empty_like(yields)
        unsolved: list[str] = []
        alike: list[str] = []
        for cell in np.ndindex(yields.shape[2:]):
            weights[:, :, *cell], likeness = separate(yields[:, :, *cell])
            for cells, mask in ((unsolved, likeness == 1), (alike, (likeness > _MAX_LIKENESS) & (likeness < 1))):
                if kinds := " and ".join(np.array(names)[mask]):
                    cells.append(f"{kinds} at {_bin_text(axes[1:], cell)}" if cell else kinds)
        remedy = "Join such kinds into one shape, use finer bins of the signal, or cut those tracks away."
        if np.isnan(weights[yields > 0]).all():
            cause = f"these shapes cannot be told apart: {listing(unsolved)}. {remedy}"
            raise ConfigError(cause if unsolved else "no shape has any yield within its axes.")
        for cells, degree, effect in ((unsolved, "cannot", "weights are NaN"), (alike, "can hardly", "errors blow up")):
            if cells:
                where = f"in {len(cells):,} of {math.prod(yields.shape[2:]):,} cells"
                self._warn(f"shapes {degree} be told apart {where}, so the {effect}: {listing(cells, 40)}. {remedy}")

        maps = {name: {"values": values} for name, values in zip(names, weights, strict=True)}
        lines = ["The weights inflate the variance of a Poisson count, against perfect identification, by a factor of"]
        for name, kind_weights, kind_yields in zip(names, weights, yields, strict=True):
            lines.append(f"  {name}: {_inflation_text(kind_weights, kind_yields, yields.sum(axis=0), axes[1:])}")
        return yaml_maps_text(_HEADING, axes, maps), "\n".join(lines)

    def from_response(self, response: str, generated: str, accept: str) -> tuple[str, str]:
        """Make the map "weight", which counts the particles whose true value is within `accept`, or LOW:HIGH."""
        with MapReader(Path()) as reader:
            found, total = self._read(reader, response, 2), self._read(reader, generated, 1)
        if len(found.axes) != 2:
            raise ConfigError(f"{found.name} needs two axes, the reconstructed and then the true value.")
        true_axis = found.axes[1]
        _check_same_bins(f"the true axis of {found.name}", [true_axis], total.name, total.axes)
        if true_axis.name and total.axes[0].name not in (None, true_axis.name):
            self._warn(
                f'the second axis of {found.name} is "{true_axis.name}", but that of {total.name} is '
                f'"{total.axes[0].name}". Both must be the true value.'
            )
        self._warn_beyond_axes(found, ["They count as lost, so select only tracks within the axis.", _BEYOND_TRUE])
        self._warn_beyond_axes(total, ["That does no harm if none of them is found within the reconstructed axis."])
        axes = self._named_axes([found.axes[:1]])
        accepted = _accepted_bins(accept, true_axis)
        efficiencies = self._efficiencies(found.values.sum(axis=0), total.values, accepted, true_axis)
        accepted &= efficiencies > 0

        tracks = found.values.sum(axis=1)
        if np.count_nonzero(tracks) < np.count_nonzero(efficiencies):
            raise ConfigError(
                f"{found.name} has too few reconstructed bins: {np.count_nonzero(tracks)} have entries, and must tell "
                f"{np.count_nonzero(efficiencies)} true bins apart. Use finer reconstructed bins, or wider true ones."
            )
        weights, likeness = separate(found.values.T)
        if (likeness[accepted] == 1).any():
            bins = _bins_text(true_axis, likeness == 1)
            raise ConfigError(f"{found.name}: these true bins cannot be told apart: {bins}. Use wider true bins.")
        weight = (1 / efficiencies[accepted]) @ weights[accepted]

        inflation = np.nansum(weight**2 * tracks) / np.sum(total.values[accepted] / efficiencies[accepted])
        if inflation > _MAX_MIGRATION_INFLATION:
            bins = _bins_text(true_axis, likeness >= min(_MAX_LIKENESS, likeness.max()))
            self._warn(f"these true bins can hardly be told apart, so the errors blow up: {bins}. Use wider true bins.")
        note = "The weights inflate the variance of a Poisson count, against losses without migration, by a factor of"
        return yaml_maps_text(_HEADING, axes, {"weight": {"values": weight}}), f"{note} {inflation:.3g}."

    def _read(self, reader: MapReader, reference: str, axis_count: int) -> Grid:
        """Return a map of yields that are finite and not negative. `axis_count` is for a table without a header."""
        grid = reader.read(reference, {}, axis_count or None)
        guard_outputs([self._output], reader.paths, force=self._force)
        if not isinstance(grid, Grid) or grid.needs_interpolation:
            raise ConfigError(f"{grid.name} is not a plain binned map. Fill a histogram with the yield in each bin.")
        for warning in grid.warnings:
            self._warn(warning)
        for fault, mask in {"negative": grid.values < 0, "infinite": np.isinf(grid.values)}.items():
            if mask.any():
                raise ConfigError(
                    f"{grid.name} has {fault} yields in {mask.sum():,} of its bins, first at "
                    f"{_bin_text(grid.axes, np.argwhere(mask)[0].tolist())}. Use a fitted shape, or wider bins."
                )
        if missing := np.isnan(grid.values).sum():
            self._warn(f"{grid.name} has no value (NaN) in {missing:,} of its bins. Their yield is taken as 0.")
        return replace(grid, values=np.nan_to_num(grid.values))

    def _warn_beyond_axes(self, grid: Grid, remedies: Sequence[str]) -> None:
        for number, (beyond, axis, remedy) in enumerate(zip(grid.beyond_axes, grid.axes, remedies, strict=False), 1):
            if beyond:
                self._warn(
                    f"{grid.name} has entries beyond axis {number} ({axis.extent}): {beyond:.4g} in its underflow and "
                    f"overflow, against {grid.values.sum():.4g} in the bins. {remedy}"
                )

    def _named_axes(self, axes_by_input: Sequence[Sequence[Axis]]) -> list[Axis]:
        """Return the axes of the result. One without a name is called axis_1 or the like, which is no branch."""
        count = len(axes_by_input[0])
        if self._axis_names and len(self._axis_names) != count:
            raise ConfigError(f"give --axis once for each axis of the weights, of which there are {count}.")
        result = []
        for index, axes in enumerate(zip(*axes_by_input, strict=True)):
            names = self._axis_names[index : index + 1] or sorted({axis.name for axis in axes if axis.name})
            if len(names) > 1:
                raise ConfigError(
                    f"the shapes have different axes: axis {index + 1} is {' or '.join(names)}. "
                    "If these mean the same, name the axes with --axis."
                )
            result.append(Axis(axes[0].edges, names[0] if names else f"axis_{index + 1}"))
        return result

    def _efficiencies(self, found: Array, generated: Array, accepted: Array, axis: Axis) -> Array:
        """Return the efficiency of each true bin, or 0 if it has no particles. All arrays have shape (true bins,)."""
        if (mask := (found > 0) & (generated == 0)).any():
            raise ConfigError(f"particles were found at {_bins_text(axis, mask)}, where --generated has none.")
        if (mask := accepted & (found == 0) & (generated > 0)).any() or not found[accepted].any():
            bins = _bins_text(axis, mask if mask.any() else accepted)
            raise ConfigError(f"no particle was found at {bins}, so no weight can count them. Narrow --accept.")
        if (mask := accepted & (generated == 0)).any():
            self._warn(f"no particle was generated at {_bins_text(axis, mask)}, so the weights do not count any there.")
        if (mask := found > generated * (1 + 1e-6)).any():
            self._warn(
                f"more particles were found than generated at {_bins_text(axis, mask)}. "
                "The response must have the reconstructed value on its first axis, and each particle at most once."
            )
        return found / np.where(generated > 0, generated, 1)


def _same_edges(first: Array, second: Array | float) -> Array:
    """Return where edges agree, but for the rounding of a float32."""
    return np.isclose(first, second, rtol=2e-7, atol=1e-12 * abs(first[np.isfinite(first)]).max(initial=0))


def _check_same_bins(name: str, axes: Sequence[Axis], other_name: str, other_axes: Sequence[Axis]) -> None:
    start, remedy = f"{name} and {other_name} have different axes", "Give them the same bins."
    if len(axes) != len(other_axes):
        raise ConfigError(f"{start}: one has {len(axes)}, and the other {len(other_axes)}. {remedy}")
    for number, (axis, other) in enumerate(zip(axes, other_axes, strict=True), 1):
        if len(axis.edges) != len(other.edges):
            first, second = (f"{len(one.edges) - 1} bins from {one.extent}" for one in (axis, other))
            raise ConfigError(f"{start}: axis {number} has {first} in one, and {second} in the other. {remedy}")
        if (differ := ~_same_edges(axis.edges, other.edges)).any():
            first, second = (f"{one.edges[differ][0]:.8g}" for one in (axis, other))
            raise ConfigError(f"{start}: an edge of axis {number} is {first} in one, {second} in the other. {remedy}")


def _accepted_bins(text: str, axis: Axis) -> Array:
    """Return the mask of the bins within LOW:HIGH."""
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        low = high = math.nan
    if not low < high:
        raise ConfigError(f"--accept {text}: expected LOW:HIGH with LOW below HIGH, such as 0.4:2.")
    accepted = np.zeros(len(axis.edges) - 1, bool)
    ends = []
    for limit in (low, high):
        matching = _same_edges(axis.edges, limit)
        if not matching.any():
            above = int(np.searchsorted(axis.edges, limit))
            nearest = " or ".join(f"{edge:.8g}" for edge in axis.edges[max(above - 1, 0) : above + 1])
            raise ConfigError(f"--accept {text}: {limit:.8g} is not a bin edge of the true axis. Use {nearest}.")
        ends.append(matching.argmax())
    accepted[ends[0] : ends[1]] = True
    return accepted


def _inflation_text(weights: Array, yields: Array, total: Array, cell_axes: Sequence[Axis]) -> str:
    """Return the variance of a kind's weighted count over its yield, in all solved cells and in the worst one.

    The arrays have shape (signal bins, cells...), and `total` is the yield of all kinds.
    """
    variances = np.nansum(weights**2 * total, axis=0)
    counts = np.where(np.isnan(weights), 0, yields).sum(axis=0)
    if not counts.any():
        return "none, as it has no yield that can be weighted"
    text = f"{variances.sum() / counts.sum():.3g}"
    if counts.size > 1:
        factors = variances / np.where(counts > 0, counts, 1)
        worst = np.argwhere(factors == factors.max())[0].tolist()
        text += f", and at most {factors.max():.3g} at {_bin_text(cell_axes, worst)}"
    return text


def _bin_text(axes: Sequence[Axis], indices: Sequence[int]) -> str:
    """Return the ranges of one bin, such as "(p 0.4 to 0.6, eta 0 to 1)"."""
    ranges = [
        f"{axis.name or ''} {axis.edges[index]:g} to {axis.edges[index + 1]:g}".lstrip()
        for axis, index in zip(axes, indices, strict=True)
    ]
    return f"({', '.join(ranges)})"


def _bins_text(axis: Axis, mask: Array) -> str:
    return listing(_bin_text([axis], [index]) for index in np.flatnonzero(mask).tolist())
