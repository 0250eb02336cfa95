"""An efficiency map from simulation: reconstructed tracks over generated particles, cell by cell."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from effcorr.analysis.selections import selections
from effcorr.arrays import Array
from effcorr.config import Config
from effcorr.errors import ConfigError, DataError
from effcorr.files.text.yaml import read_yaml
from effcorr.jobs.job import Job, prepare_job
from effcorr.maps.axis import Axis, checked_edges, tidy_edges
from effcorr.maps.map import check_size

_HEADING = "# Made by effcorr make-map. values = reconstructed / generated, with binomial errors."
_UNUSED = ["systematics", "scan", "centrality", "mixed", "ratios", "weight", "errors"]
_UNUSED += ["pileup", "volume", "quantities", "derived"]


def parse_axis(text: str) -> Axis:
    """NAME=EDGE,EDGE,... or NAME=LOW:HIGH:BINS.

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


@dataclass
class _Counts:
    events: int
    #: by species
    cells: dict[str, Array]
    outside: dict[str, int]


class MapMaker:
    """`generated` holds the overrides that turn the config into a selection of the generated particles."""

    def __init__(
        self, config: Config, files: list[str] | None, axes: Sequence[Axis], generated: Mapping[str, Any]
    ) -> None:
        check_size("the map", [len(axis.edges) - 1 for axis in axes])
        self._axes = axes
        self._weighted = config.settings.weight not in ("1", "1.0")
        self._jobs = [self._job(each, files) for each in (config, config.overridden(generated, "--generated"))]
        reconstructed, true = ((job.analysis.description.signature, job.reader.input, job.files) for job in self._jobs)
        if reconstructed == true:
            raise ConfigError(
                "the generated particles are chosen just as the reconstructed tracks are. Use --generated."
            )

    def named_files(self) -> Iterator[Path]:
        """All that either side reads or names, except the maps, for which the axes stand in."""
        for job in self._jobs:
            yield from job.named_files()

    def made_earlier(self, path: Path) -> bool:
        """Whether `path` is an unedited map from make-map, of no other species than these. It can be made again."""
        if not os.path.isfile(path):
            return False
        try:
            with path.open("rb") as file:
                if file.readline(len(_HEADING) + 2).rstrip() != _HEADING.encode():
                    return False
            maps = read_yaml(path).data
            return set(maps) <= set(self._jobs[0].config.settings.species) and all(map(_is_unedited, maps.values()))
        except (OSError, ConfigError, ValueError, TypeError, KeyError):
            return False

    def _job(self, config: Config, files: list[str] | None) -> Job:
        """The map need not exist yet. The axes stand in its place, so that their branches are read."""
        stand_in = [{"value": axis.name} for axis in self._axes]
        overrides: dict[str, Any] = dict.fromkeys(_UNUSED)
        overrides["observables"] = {name: {name: 1} for name in config.settings.species}
        for name in config.settings.species:
            overrides |= {f"species.{name}.{key}": None for key in ("purity", "contamination", "response")}
            overrides[f"species.{name}.efficiency"] = stand_in
        return prepare_job(config.overridden(overrides, "--axis"), files)

    def _count(self, job: Job) -> _Counts:
        variant, shape = job.analysis.variants[0], [len(axis.edges) - 1 for axis in self._axes]
        counts = _Counts(
            0, {name: np.zeros(shape, np.int64) for name in variant.species}, dict.fromkeys(variant.species, 0)
        )
        for selection in selections(job.all_chunks(), [variant]):
            counts.events += len(selection.events.grouping.events)
            for name, tracks in selection.tracks.items():
                cells, inside = np.zeros(len(tracks), np.int64), np.ones(len(tracks), bool)
                for axis, factor in zip(self._axes, variant.species[name].efficiency.factors, strict=True):
                    values = tracks.values(next(factor.expressions()))
                    cells = cells * (len(axis.edges) - 1) + axis.bins.find(values)
                    outside = axis.outside(values)
                    if outside is not None:
                        inside &= ~outside
                each = None if tracks.multiplicity is None else tracks.multiplicity[inside]
                counts.cells[name] += np.bincount(cells[inside], each, np.prod(shape)).astype(np.int64).reshape(shape)
                counts.outside[name] += tracks.count(~inside)
        return counts

    def make(self, min_count: int) -> tuple[str, list[str]]:
        """The YAML text, and warnings."""
        reconstructed, generated = map(self._count, self._jobs)
        if set(reconstructed.cells) != set(generated.cells):
            raise ConfigError("--generated cannot add or remove a species.")
        if not any(cells.any() for cells in generated.cells.values()):
            raise DataError("no generated particle was selected inside the axes.")
        warnings = []
        if self._weighted:
            warnings.append("the config's event weight is not used: the map holds plain counts.")
        if reconstructed.events != generated.events:
            warnings.append(
                f"{reconstructed.events:,} reconstructed events were selected, but {generated.events:,} generated "
                "ones. The map is a track efficiency only if both sides hold the same events."
            )
        lines = [_HEADING]
        for name, total in generated.cells.items():
            found = reconstructed.cells[name]
            values = _ratio(found, total)
            with np.errstate(all="ignore"):
                errors = np.sqrt(values * (1 - values) / total)
            lines += [f"{json.dumps(name)}:", "  axes:"]
            lines += [f"    - {{name: {json.dumps(axis.name)}, edges: {_flow(axis.edges)}}}" for axis in self._axes]
            for key, array in {"values": values, "errors": errors, "reconstructed": found, "generated": total}.items():
                lines += _yaml_lines(key, array)
            cases = {
                f"are thin, with fewer than {min_count} generated particles": total < min_count,
                "have no generated particle, and are NaN": total == 0,
                "have no reconstructed track": (found == 0) & (total > 0),
                "have more tracks than particles, so their value is above 1 and they have no error": found > total,
            }
            warnings += [
                f"{name}: {mask.sum():,} of {mask.size:,} cells {what}." for what, mask in cases.items() if mask.any()
            ]
            outside = reconstructed.outside[name]
            if outside:
                warnings.append(f"{name}: {outside:,} selected tracks lie outside the axes, and are not in the map.")
        return "\n".join(lines) + "\n", warnings


def _ratio(found: Array, total: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(total > 0, found / total, np.nan)


def _is_unedited(written: dict[str, Any]) -> bool:
    values, found, total = (np.array(written[key], float) for key in ("values", "reconstructed", "generated"))
    return np.array_equal(values, _ratio(found, total), equal_nan=True)


def _yaml_lines(key: str, array: Array) -> list[str]:
    if array.ndim == 1:
        return [f"  {key}: {_flow(array)}"]
    return [f"  {key}:", *(f"    - {_flow(row)}" for row in array)]


def _flow(array: Array) -> str:
    return repr(array.tolist()).replace("nan", ".nan").replace("inf", ".inf")
