"""An efficiency map from simulation: reconstructed tracks over generated particles, cell by cell."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from effcorr.analysis.filling.selections import selections
from effcorr.arrays import Array
from effcorr.config import Config
from effcorr.config.loading.named_files import files_named_by, files_of_command
from effcorr.errors import ConfigError, DataError
from effcorr.files.output import write_files
from effcorr.files.output.guard import guard_outputs, misleading_ending
from effcorr.files.text.yaml import read_yaml
from effcorr.jobs.job import Job, prepare_job
from effcorr.maps import Grid, check_size, outside_of
from effcorr.maps.axis import Axis, checked_edges, tidy_edges
from effcorr.maps.readers import YAML_ENDINGS
from effcorr.maps.readers.yaml_map import yaml_maps_text

_HEADING = "# Made by effcorr make-map. values = reconstructed / generated, with binomial errors."
_UNUSED_KEYS = ["systematics", "scan", "centrality", "mixed", "ratios", "weight", "errors"]
_UNUSED_KEYS += ["pileup", "volume", "quantities", "derived", "histograms"]


def write_map(
    config: Config,
    files: list[str] | None,
    axis_texts: Sequence[str],
    overrides: Mapping[str, Any],
    output: Path | None,
    *,
    min_count: int,
    force: bool,
) -> tuple[str, list[str]]:
    """Return the map's YAML text and the warnings, and write the text to `output` if there is one.

    The config selects the reconstructed tracks, and with the `overrides` it selects the generated particles.
    """
    if faults := misleading_ending(output, *YAML_ENDINGS):  # a map's reader is chosen by its ending
        raise ConfigError(*faults)
    axes = [parse_axis(text) for text in axis_texts]
    check_size("the map", [len(axis.edges) - 1 for axis in axes])
    generated_config = config.overridden(overrides, "--generated")
    jobs = [_counting_job(side, files, axes) for side in (config, generated_config)]
    first, second = ((job.analysis.description.signature, job.reader.input, job.files) for job in jobs)
    if first == second:
        raise ConfigError("the generated particles are chosen just as the reconstructed tracks are. Use --generated.")

    inputs = [*(job.named_files() for job in jobs), files_of_command(config, files), files_named_by(generated_config)]
    if output and _made_earlier(output, config.settings.species):  # the config may name the map that is being made
        inputs = []
    guard_outputs([output], itertools.chain(*inputs), force=force)

    reconstructed, generated = (_Counts(job, axes) for job in jobs)
    if set(reconstructed.cells) != set(generated.cells):
        raise ConfigError("--generated cannot add or remove a species.")
    if not any(cells.any() for cells in generated.cells.values()):
        raise DataError("no generated particle was selected inside the axes.")
    text = _map_text(axes, reconstructed, generated)
    if output:
        write_files({output: text.encode()})
    warnings = list(_count_warnings(reconstructed, generated, min_count))
    if config.settings.weight not in ("1", "1.0"):
        warnings.insert(0, "the config's event weight is not used: the map holds plain counts.")
    if any(species.sweight for species in config.settings.species.values()):
        warnings.insert(0, "sweight is not used: each selected track counts once, so select by the true species.")
    return text, warnings


def parse_axis(text: str) -> Axis:
    """Return the axis that is written as NAME=EDGE,EDGE,... or as NAME=LOW:HIGH:BINS.

    >>> parse_axis("abs(eta)=0:1:4").edges.tolist()
    [0.0, 0.25, 0.5, 0.75, 1.0]
    """
    name, _, edges = text.rpartition("=")
    try:
        if ":" in edges:
            low, high, bins = edges.split(":")
            check_size(f"--axis {text}", [int(bins)])
            numbers = tidy_edges(np.linspace(float(low), float(high), int(bins) + 1))
        else:
            numbers = np.array([float(edge) for edge in edges.split(",")])
    except (ValueError, OverflowError):
        name = ""
    if not name.strip():
        raise ConfigError(f"--axis {text}: expected NAME=EDGE,EDGE,... or NAME=LOW:HIGH:BINS, such as pt=0.4:2:16.")
    return Axis(checked_edges(numbers, f"--axis {text}"), name.strip())


def _counting_job(config: Config, files: list[str] | None, axes: Sequence[Axis]) -> Job:
    """Return a job whose efficiency factors are the axes. So their branches are read, and no map need exist yet."""
    overrides: dict[str, Any] = dict.fromkeys(_UNUSED_KEYS)
    overrides["observables"] = {name: {name: 1} for name in config.settings.species}
    for name in config.settings.species:
        overrides |= {f"species.{name}.{key}": None for key in ("purity", "contamination", "sweight", "response")}
        overrides[f"species.{name}.efficiency"] = [{"value": axis.name} for axis in axes]
    return prepare_job(config.overridden(overrides, "--axis"), files)


class _Counts:
    """Reads a job, and counts its selected events and, for each species, the tracks in each cell and outside."""

    def __init__(self, job: Job, axes: Sequence[Axis]) -> None:
        variant = job.analysis.variants[0]
        shape = [len(axis.edges) - 1 for axis in axes]
        grid = Grid("the map", list(axes), np.zeros(shape))
        self.events = 0
        self.cells = {name: np.zeros(shape, np.int64) for name in variant.species}
        self.outside = dict.fromkeys(variant.species, 0)
        for selection in selections(job.all_chunks(), [variant]):
            self.events += len(selection.events.grouping.events)
            for name, tracks in selection.tracks.items():
                factors = variant.species[name].efficiency.factors
                coordinates = [tracks.values(next(factor.expressions())) for factor in factors]
                cells, outside = grid.locate(coordinates, ()).cells, outside_of(grid, coordinates)
                inside = np.ones(len(tracks), bool) if outside is None else ~outside
                copies = None if tracks.multiplicity is None else tracks.multiplicity[inside]
                self.cells[name] += np.bincount(cells[inside], copies, np.prod(shape)).astype(np.int64).reshape(shape)
                self.outside[name] += tracks.count(~inside)


def _map_text(axes: Sequence[Axis], reconstructed: _Counts, generated: _Counts) -> str:
    """Return the YAML file, with a map for each species."""
    maps = {}
    for name, total in generated.cells.items():
        found = reconstructed.cells[name]
        values = _ratio(found, total)
        with np.errstate(all="ignore"):
            errors = np.sqrt(values * (1 - values) / total)
        maps[name] = {"values": values, "errors": errors, "reconstructed": found, "generated": total}
    return yaml_maps_text(_HEADING, axes, maps)


def _count_warnings(reconstructed: _Counts, generated: _Counts, min_count: int) -> Iterator[str]:
    if reconstructed.events != generated.events:
        yield (
            f"{reconstructed.events:,} reconstructed events were selected, but {generated.events:,} generated "
            "ones. The map is a track efficiency only if both sides hold the same events."
        )
    for name, total in generated.cells.items():
        found = reconstructed.cells[name]
        cases = {
            f"are thin, with fewer than {min_count} generated particles": total < min_count,
            "have no generated particle, and are NaN": total == 0,
            "have no reconstructed track": (found == 0) & (total > 0),
            "have more tracks than particles, so their value is above 1 and they have no error": found > total,
        }
        for what, mask in cases.items():
            if mask.any():
                yield f"{name}: {mask.sum():,} of {mask.size:,} cells {what}."
        outside = reconstructed.outside[name]
        if outside:
            yield f"{name}: {outside:,} selected tracks lie outside the axes, and are not in the map."


def _made_earlier(path: Path, species: Iterable[str]) -> bool:
    """Return whether the file is an unedited map from make-map, of no other species, so that it may be made again."""
    if not os.path.isfile(path):
        return False
    try:
        with path.open("rb") as file:
            if file.readline(len(_HEADING) + 2).rstrip() != _HEADING.encode():
                return False
        maps = read_yaml(path).data
        return set(maps) <= set(species) and all(map(_is_unedited, maps.values()))
    except (OSError, ConfigError, ValueError, TypeError, KeyError):
        return False


def _ratio(found: Array, total: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(total > 0, found / total, np.nan)


def _is_unedited(written: dict[str, Any]) -> bool:
    values, found, total = (np.array(written[key], float) for key in ("values", "reconstructed", "generated"))
    return np.array_equal(values, _ratio(found, total), equal_nan=True)
