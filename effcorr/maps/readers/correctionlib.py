"""Maps from correctionlib JSON. A plain binning becomes a Grid; anything else is left to correctionlib itself."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.errors import ConfigError, DataError, import_extra, reason, suggest
from effcorr.maps.axis import Axis, checked_edges, tidy_edges
from effcorr.maps.map import Curve, Grid, Map, check_size
from effcorr.maps.readers import correction_nodes as nodes
from effcorr.maps.readers.choose import choose


def corrections_in(path: str, text: str) -> dict[str, Any]:
    """The corrections in a file's text, by name."""
    try:
        document = json.loads(text)
        return {correction["name"]: correction for correction in document["corrections"]}
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise ConfigError(f"{path} is not a correctionlib file: {type(error).__name__}: {reason(error)}.") from error


def read_correction(path: str, text: str, name: str | None, fixed: Mapping[str, Any]) -> Map:
    """One correction, as a map of the inputs that are not `fixed`. `path` names the file in messages."""
    corrections = corrections_in(path, text)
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
    warnings = _check_fixed_keys(label, node, fixed)
    while nodes.is_kind(node, "category") and node["input"] in fixed:
        node = nodes.options_of(node).get(str(fixed[node["input"]]), node.get("default"))
    edges = _binning(label, node)
    axes = [Axis(edges.get(name, np.array([-np.inf, np.inf])), name) for name in free]
    if not axes:
        raise ConfigError(f'{label}: "fixed" leaves no input to look a track up by. Give the number as the factor.')
    if sorted(edges) == sorted(free) and not any(isinstance(item, dict) for item in node["content"]):
        values = np.array(node["content"], float).reshape([len(bins) - 1 for bins in edges.values()])
        return Grid(label, axes, values.transpose([list(edges).index(name) for name in free]), warnings=warnings)

    def evaluator(*trees: nodes.Content) -> _Evaluator:
        texts = [_as_file(correction | {"data": tree}) for tree in trees]
        for text in texts:
            _compiled(text)
        return _Evaluator(label, texts, kinds, dict(fixed))

    content = digest(_as_file(correction), sorted(fixed.items()))
    curve = Curve(label, axes, evaluator(nodes.clamped(node)), content, warnings=warnings)
    flows = _flows_within(node, axes, fixed)
    if flows:
        curve.beyond_inner_bins = evaluator(*nodes.outside_markers(node))
    if any(flow != "error" for flow in flows):
        curve.misread_before = "the flow of an inner binning decided, and not efficiency_policy"
    return curve


def _as_file(correction: dict[str, Any]) -> str:
    return json.dumps({"schema_version": 2, "corrections": [correction]}, sort_keys=True)


def _check_fixed_keys(label: str, tree: nodes.Content, fixed: Mapping[str, Any]) -> tuple[str, ...]:
    """Gives a warning for each key that falls to a category's default, since a misspelt one does so too."""
    warnings = []
    is_certain = True  # that every track comes to this node
    for node in nodes.reachable(tree, fixed):
        if not (nodes.is_kind(node, "category") and node["input"] in fixed):
            is_certain = False
            continue
        options = nodes.options_of(node)
        key = str(fixed[node["input"]])
        if key in options:
            continue
        if node.get("default") is not None:
            warnings.append(f'{label} has no {node["input"]} "{key}", so its default is used.{suggest(key, options)}')
        elif is_certain:
            raise ConfigError(f'{label}: {node["input"]} cannot be "{key}".{suggest(key, options)}')
    return tuple(dict.fromkeys(warnings))


def _flows_within(tree: nodes.Content, axes: list[Axis], fixed: Mapping[str, Any]) -> list[Any]:
    """The `flow` of each binning that a point within the axes can miss."""
    ranges = {axis.name: (axis.edges[0], axis.edges[-1]) for axis in axes}
    reached = list(nodes.reachable(tree, fixed))
    transformed = {node["input"] for node in reached if nodes.is_kind(node, "transform")}
    flows = []
    for node in reached:
        for name, edges in nodes.binnings_of(node).items():
            low, high = nodes.limits(edges)
            if name in fixed:
                is_covered = low <= float(fixed[name]) < high
            else:
                is_covered = node is tree or (low <= ranges[name][0] and ranges[name][1] <= high)
            if not is_covered or (name in transformed and node is not tree):
                flows.append(node["flow"])
    return flows


def _binning(label: str, node: nodes.Content) -> dict[str, Array]:
    """The edges of the outermost binning, by input."""
    binnings = nodes.binnings_of(node)
    check_size(label, [bins["n"] if isinstance(bins, dict) else len(bins) - 1 for bins in binnings.values()])
    edges = {}
    for name, bins in binnings.items():
        if isinstance(bins, dict):
            edges[name] = checked_edges(tidy_edges(np.linspace(bins["low"], bins["high"], bins["n"] + 1)), label)
        else:
            edges[name] = checked_edges(bins, label)
    return edges


@functools.cache
def _compiled(text: str) -> Any:
    corrections = import_extra("correctionlib", "correctionlib").CorrectionSet.from_string(text)
    return next(iter(corrections.values()))


@dataclass
class _Evaluator:
    """The sum of the corrections in `texts`."""

    label: str
    texts: list[str]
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
            return np.sum([_compiled(text).evaluate(*arguments) for text in self.texts], axis=0)
        except (RuntimeError, IndexError, ValueError) as error:
            raise DataError(f"{self.label} has no value for a selected track: {reason(error)}.") from error
