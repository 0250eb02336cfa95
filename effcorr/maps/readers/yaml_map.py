"""Reads and writes maps in effcorr's own YAML format."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from effcorr.arrays import Array
from effcorr.config.schema.section import ExpressionText, Real, Section, validate
from effcorr.errors import ConfigError
from effcorr.files.text.yaml import Document, KeyPath
from effcorr.maps import CellErrors, Grid, check_size
from effcorr.maps.axis import Axis, checked_edges
from effcorr.maps.names import choose_map


class _AxisEntry(Section):
    name: ExpressionText
    edges: list[Real]


class _MapEntry(Section):
    axes: list[_AxisEntry] = Field(min_length=1, max_length=32)
    values: Any
    description: Any = None
    errors: Any = None
    generated: Any = None
    reconstructed: Any = None


def yaml_map_names(document: Document) -> list[str | None]:
    """Return the names of the maps in a file, or [None] if the whole file is one map."""
    if not isinstance(document.data, dict):
        raise ConfigError(f'{document.name} is not a map: it needs the keys "axes" and "values".')
    for key, value in document.data.items():
        if key.lower() in ("axes", "values") and isinstance(value, list):
            return [None]
    return list(document.data)


def holds_maps(document: Document) -> bool:
    """Return whether a YAML file holds maps, and so is no config."""
    entries = [document.data, *document.data.values()] if isinstance(document.data, dict) else []
    return any(isinstance(entry, dict) and {"axes", "values"} <= entry.keys() for entry in entries)


def read_yaml_map(document: Document, name: str | None) -> Grid:
    """Return the map with this name, or the file's only map if `name` is None."""
    path: KeyPath = ()
    data, label = document.data, document.name
    if yaml_map_names(document) != [None]:
        name = choose_map(document.name, name, data)
        path, data, label = (name,), data[name], f"{label}:{name}"
    elif name is not None:
        raise ConfigError(f'{document.name} is one map without a name. Leave out ":{name}".')
    entry = validate(_MapEntry, data, document, path)
    axes = []
    for index, axis in enumerate(entry.axes):
        where = document.locate(*path, "axes", index, "edges")
        axes.append(Axis(checked_edges(axis.edges, where), axis.name))
    check_size(label, [len(axis.edges) - 1 for axis in axes])
    _check_values(entry.values, axes, document, (*path, "values"))
    values = np.array(entry.values, float)
    return Grid(label, axes, values, stored_errors=_cell_errors(entry, values))


def _cell_errors(entry: _MapEntry, values: Array) -> CellErrors:
    """Return the errors from the key `errors`, or else the binomial errors from the counts."""
    keys = ["errors"] if entry.errors is not None else ["reconstructed", "generated"]
    if any(getattr(entry, key) is None for key in keys):
        return CellErrors(lack='it has neither "errors", nor "reconstructed" and "generated"')
    arrays = []
    for key in keys:
        try:
            array = np.array(getattr(entry, key), float)
        except (TypeError, ValueError, OverflowError):
            array = np.zeros(0)
        if array.shape != values.shape:
            return CellErrors(lack=f'"{key}" does not hold a number for each cell, as "values" does')
        arrays.append(np.where(array >= 0, array, np.nan))
    with np.errstate(all="ignore"):
        if entry.errors is not None:
            return CellErrors(arrays[0] ** 2)
        reconstructed, generated = arrays
        relative_variances = np.where(reconstructed <= generated, 1 / reconstructed - 1 / generated, np.nan)
        return CellErrors(np.where(values == 0, 0.0, values**2 * relative_variances))


def _check_values(values: Any, axes: list[Axis], document: Document, path: KeyPath) -> None:
    """Raise ConfigError unless `values` are nested lists of numbers in the shape of the axes."""
    bins = len(axes[0].edges) - 1
    if not isinstance(values, list) or len(values) != bins:
        found = f"{len(values)} entries" if isinstance(values, list) else repr(values)
        raise ConfigError(
            f'{document.locate(*path)}: expected a list of {bins}, one for each bin of "{axes[0].name}", but found '
            f"{found}. The first axis is the outermost list, and decimals need a point."
        )
    for index, value in enumerate(values):
        if len(axes) > 1:
            _check_values(value, axes[1:], document, (*path, index))
        elif not _is_number(value):
            hint = " Give a fraction, not a percent." if str(value).endswith("%") else ""
            raise ConfigError(f"{document.locate(*path, index)}: {value!r:.60} is not a number.{hint}")


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return not isinstance(value, bool)


def yaml_maps_text(heading: str, axes: Sequence[Axis], maps: Mapping[str, Mapping[str, Array]]) -> str:
    """Return a file of maps with these axes. `maps` has for each name the arrays by their keys, such as "values"."""
    lines = [heading]
    for name, arrays in maps.items():
        lines += [f"{json.dumps(name)}:", "  axes:"]
        lines += [f"    - {{name: {json.dumps(axis.name)}, edges: {_yaml_list(axis.edges)}}}" for axis in axes]
        for key, array in arrays.items():
            if array.ndim == 1:
                lines.append(f"  {key}: {_yaml_list(array)}")
            else:
                lines += [f"  {key}:", *(f"    - {_yaml_list(row)}" for row in array)]
    return "\n".join(lines) + "\n"


def _yaml_list(array: Array) -> str:
    return repr(array.tolist()).replace("nan", ".nan").replace("inf", ".inf")
