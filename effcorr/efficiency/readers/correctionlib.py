"""Maps from correctionlib JSON. A plain binning becomes a Grid; anything else is left to correctionlib itself."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.efficiency.grid import Axis, Curve, Grid, Map, check_size, checked_edges, tidy_edges
from effcorr.efficiency.readers.choose import choose
from effcorr.errors import ConfigError, DataError, import_extra, reason, suggest
from effcorr.files.text import read_text


def corrections_in(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(read_text(path))
        return {correction["name"]: correction for correction in document["corrections"]}
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise ConfigError(f"{path} is not a correctionlib file: {type(error).__name__}: {reason(error)}.") from error


def read_correction(path: Path, name: str | None, fixed: Mapping[str, Any]) -> Map:
    corrections = corrections_in(path)
    name = choose(path, name, corrections)
    label = f"{path}:{name}"
    try:
        return _map(label, corrections[name], fixed)
    except (ValueError, KeyError, TypeError, RuntimeError) as error:
        raise ConfigError(f"{label} is not a valid correction: {type(error).__name__}: {reason(error)}.") from error


def _map(label: str, correction: dict[str, Any], fixed: Mapping[str, Any]) -> Map:
    kinds = {variable["name"]: variable["type"] for variable in correction["inputs"]}
    for name in fixed:
        if name not in kinds:
            raise ConfigError(f'{label} has no input "{name}".{suggest(name, kinds)}')
    free = [name for name in kinds if name not in fixed]
    for name in free:
        if kinds[name] == "string":
            raise ConfigError(f'{label}: the input "{name}" is text. Choose it with fixed: {{{name}: ...}}.')
    node = correction["data"]
    while isinstance(node, dict) and node["nodetype"] == "category" and node["input"] in fixed:
        options, key = {str(item["key"]): item["value"] for item in node["content"]}, str(fixed[node["input"]])
        if key not in options:
            raise ConfigError(f'{label}: {node["input"]} cannot be "{key}".{suggest(key, options)}')
        node = options[key]
    edges = _binning(label, node)
    axes = [Axis(edges.get(name, np.array([-np.inf, np.inf])), name) for name in free]
    if sorted(edges) == sorted(free) and not any(isinstance(item, dict) for item in node["content"]):
        values = np.array(node["content"], float).reshape([len(bins) - 1 for bins in edges.values()])
        return Grid(label, axes, values.transpose([list(edges).index(name) for name in free]))
    text = json.dumps({"schema_version": 2, "corrections": [correction]}, sort_keys=True)
    _compiled(text)
    return Curve(label, axes, _Evaluator(label, text, kinds, dict(fixed)), digest(text, sorted(fixed.items())))


def _binning(label: str, node: Any) -> dict[str, Array]:
    """The edges of the outermost binning, by input."""
    if not isinstance(node, dict) or node["nodetype"] not in ("binning", "multibinning"):
        return {}
    single = node["nodetype"] == "binning"
    names, binnings = ([node["input"]], [node["edges"]]) if single else (node["inputs"], node["edges"])
    check_size(label, [bins["n"] if isinstance(bins, dict) else len(bins) - 1 for bins in binnings])
    uniform = (
        tidy_edges(np.linspace(bins["low"], bins["high"], bins["n"] + 1)) if isinstance(bins, dict) else bins
        for bins in binnings
    )
    return {name: checked_edges(bins, label) for name, bins in zip(names, uniform, strict=True)}


@functools.cache
def _compiled(text: str) -> Any:
    corrections = import_extra("correctionlib", "correctionlib").CorrectionSet.from_string(text)
    return next(iter(corrections.values()))


@dataclass
class _Evaluator:
    label: str
    text: str
    kinds: dict[str, str]
    fixed: dict[str, Any]

    def __call__(self, *coordinates: Array) -> Array:
        given = iter(coordinates)
        arguments = []
        for name, kind in self.kinds.items():
            if name in self.fixed:
                arguments.append({"string": str, "int": int, "real": float}[kind](self.fixed[name]))
            else:
                values = next(given)
                arguments.append(np.rint(values).astype(np.int64) if kind == "int" else values)
        try:
            return _compiled(self.text).evaluate(*arguments)
        except (RuntimeError, IndexError, ValueError) as error:
            raise DataError(f"{self.label} has no value for a selected track: {reason(error)}.") from error
