"""Reads maps from correctionlib's JSON. A plain binning becomes a Grid, and correctionlib evaluates anything else.

A correction is a tree of nodes. Each binning in it has a `flow`, which says what a point outside its edges gets. Here
`efficiency_policy` must decide that, so the tree is rewritten: one copy clamps every binning and gives the values,
and further copies tell whether a point was outside a binning on its way. The flow "wrap" stays, since a periodic
binning has no outside.
"""

import functools
import itertools
import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.errors import ConfigError, DataError, import_extra, reason, suggest
from effcorr.maps import Curve, Grid, Map, check_size
from effcorr.maps.axis import Axis, checked_edges, tidy_edges
from effcorr.maps.names import choose_map

#: A node is a number, or a dict with a "nodetype", as in the JSON.
_Node = Any


def corrections_in(path: str, text: str) -> dict[str, Any]:
    """Return the corrections in a file's text, by name. `path` names the file in messages."""
    try:
        return {correction["name"]: correction for correction in json.loads(text)["corrections"]}
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise ConfigError(f"{path} is not a correctionlib file: {type(error).__name__}: {reason(error)}.") from error


def read_correction(path: str, text: str, name: str | None, fixed: Mapping[str, Any]) -> Map:
    """Return one correction of a file, as a map whose axes are the inputs that are not `fixed`."""
    corrections = corrections_in(path, text)
    name = choose_map(path, name, corrections)
    label = f"{path}:{name}"
    try:
        return _as_map(label, corrections[name], fixed)
    except (ValueError, KeyError, TypeError, RuntimeError) as error:
        raise ConfigError(f"{label} is not a valid correction: {type(error).__name__}: {reason(error)}.") from error


def _as_map(label: str, correction: dict[str, Any], fixed: Mapping[str, Any]) -> Map:
    input_types = {variable["name"]: variable["type"] for variable in correction["inputs"]}
    for name in fixed:
        if name not in input_types:
            raise ConfigError(f'{label} has no input "{name}".{suggest(name, input_types)}')
    free = [name for name in input_types if name not in fixed]
    for name in free:
        if input_types[name] == "string":
            raise ConfigError(f'{label}: the input "{name}" is text. Choose it with fixed: {{{name}: ...}}.')
    tree = correction["data"]
    warnings = _check_fixed_keys(label, tree, fixed)
    while _is_fixed_category(tree, fixed):
        tree = _chosen_option(tree, fixed)
    edges = _outermost_edges(label, tree)
    if not free:
        raise ConfigError(f'{label}: "fixed" sets every input, so the map is one number. Give that as the factor.')
    if sorted(edges) == sorted(free) and not any(isinstance(item, dict) for item in tree["content"]):
        values = np.array(tree["content"], float).reshape([len(axis_edges) - 1 for axis_edges in edges.values()])
        axis_order = [list(edges).index(name) for name in free]
        axes = [Axis(edges[name], name, periodic=_wraps(tree)) for name in free]
        return Grid(label, axes, values.transpose(axis_order), warnings=warnings)
    limits = {} if _wraps(tree) else edges
    axes = [Axis(limits.get(name, np.array([-np.inf, np.inf])), name) for name in free]

    def evaluator(*trees: _Node) -> _Evaluator:
        texts = [_as_json(correction | {"data": data}) for data in trees]
        for text in texts:
            _compiled(text)  # This refuses a faulty correction before the first event is read.
        return _Evaluator(label, texts, input_types, dict(fixed))

    content = digest(_as_json(correction), sorted(fixed.items()))
    curve = Curve(label, axes, evaluator(_clamped(tree)), content, warnings=warnings)
    flows = _inner_flows(tree, axes, fixed)
    if flows:
        curve.beyond_inner_bins = evaluator(*_outside_trees(tree))
    if any(flow != "error" for flow in flows):
        curve.misread_before = "the flow of an inner binning decided, and not efficiency_policy"
    return curve


def _check_fixed_keys(label: str, tree: _Node, fixed: Mapping[str, Any]) -> tuple[str, ...]:
    """Return a warning for each fixed key that gets a category's default, since a misspelt key does so too."""
    warnings = []
    is_reached_by_all_tracks = True
    for node in _reachable(tree, fixed):
        if not _is_fixed_category(node, fixed):
            is_reached_by_all_tracks = False
            continue
        options = _options(node)
        key = str(fixed[node["input"]])
        if key in options:
            continue
        if node.get("default") is not None:
            warnings.append(f'{label} has no {node["input"]} "{key}", so its default is used.{suggest(key, options)}')
        elif is_reached_by_all_tracks:
            raise ConfigError(f'{label}: {node["input"]} cannot be "{key}".{suggest(key, options)}')
    return tuple(dict.fromkeys(warnings))


def _outermost_edges(label: str, tree: _Node) -> dict[str, Array]:
    """Return the edges of the binning at the top of the tree, by input."""
    binnings = _binnings(tree)
    check_size(label, [bins["n"] if isinstance(bins, dict) else len(bins) - 1 for bins in binnings.values()])
    edges = {}
    for name, bins in binnings.items():
        if isinstance(bins, dict):
            bins = tidy_edges(np.linspace(bins["low"], bins["high"], bins["n"] + 1))
        edges[name] = checked_edges(bins, label)
    return edges


def _inner_flows(tree: _Node, axes: list[Axis], fixed: Mapping[str, Any]) -> list[Any]:
    """Return the `flow` of each binning that a point can miss although it is within the map's axes."""
    ranges = {axis.name: (axis.edges[0], axis.edges[-1]) for axis in axes}
    nodes = list(_reachable(tree, fixed))
    transformed = {node["input"] for node in nodes if _is_type(node, "transform")}
    flows = []
    for node in itertools.filterfalse(_wraps, nodes):
        for name, bins in _binnings(node).items():
            low, high = _outer_edges(bins)
            if name in fixed:
                is_covered = low <= float(fixed[name]) < high
            else:
                is_covered = node is tree or (low <= ranges[name][0] and ranges[name][1] <= high)
            if not is_covered or (name in transformed and node is not tree):
                flows.append(node["flow"])
    return flows


def _as_json(correction: dict[str, Any]) -> str:
    return json.dumps({"schema_version": 2, "corrections": [correction]}, sort_keys=True)


@functools.cache
def _compiled(text: str) -> Any:
    corrections = import_extra("correctionlib", "correctionlib").CorrectionSet.from_string(text)
    return next(iter(corrections.values()))


@dataclass
class _Evaluator:
    """The sum of some corrections as a function of the free inputs. It holds their JSON, which can be pickled."""

    label: str
    texts: list[str]
    input_types: dict[str, str]
    fixed: dict[str, Any]

    def __call__(self, *coordinates: Array) -> Array:
        free = iter(coordinates)
        arguments = []
        for name, input_type in self.input_types.items():
            if name in self.fixed:
                convert = {"string": str, "int": int, "real": float}[input_type]
                arguments.append(convert(self.fixed[name]))
            else:
                values = next(free)
                arguments.append(np.rint(values).astype(np.int64) if input_type == "int" else values)
        try:
            return np.sum([_compiled(text).evaluate(*arguments) for text in self.texts], axis=0)
        except (RuntimeError, IndexError, ValueError) as error:
            raise DataError(f"{self.label} has no value for a selected track: {reason(error)}.") from error


def _is_type(node: _Node, *node_types: str) -> bool:
    return isinstance(node, dict) and node["nodetype"] in node_types


def _wraps(node: _Node) -> bool:
    return isinstance(node, dict) and node.get("flow") == "wrap"


def _is_fixed_category(node: _Node, fixed: Mapping[str, Any]) -> bool:
    return _is_type(node, "category") and node["input"] in fixed


def _options(category: _Node) -> dict[str, _Node]:
    return {str(item["key"]): item["value"] for item in category["content"]}


def _chosen_option(category: _Node, fixed: Mapping[str, Any]) -> _Node:
    return _options(category).get(str(fixed[category["input"]]), category.get("default"))


def _binnings(node: _Node) -> dict[str, Any]:
    """Return the node's bins by input: a list of edges, or a dict for even bins. Other nodes have none."""
    if _is_type(node, "binning"):
        return {node["input"]: node["edges"]}
    if _is_type(node, "multibinning"):
        return dict(zip(node["inputs"], node["edges"], strict=True))
    return {}


def _outer_edges(bins: Any) -> tuple[float, float]:
    if isinstance(bins, dict):
        return float(bins["low"]), float(bins["high"])
    return float(bins[0]), float(bins[-1])


def _reachable(node: _Node, fixed: Mapping[str, Any]) -> Iterator[_Node]:
    """Yield the node and those below it, without the options of a category that `fixed` rules out."""
    if not isinstance(node, dict):
        return
    yield node
    children = []
    if _binnings(node):
        children = node["content"]
    elif _is_type(node, "transform"):
        yield from _reachable(node["rule"], fixed)
        fixed = {name: value for name, value in fixed.items() if name != node["input"]}
        children = [node["content"]]
    elif _is_fixed_category(node, fixed):
        children = [_chosen_option(node, fixed)]
    elif _is_type(node, "category"):
        children = [*_options(node).values(), node.get("default")]
    for child in children:
        yield from _reachable(child, fixed)


def _clamped(node: _Node) -> _Node:
    """Return a copy of the tree in which every binning that does not wrap gives its nearest bin."""
    if _is_type(node, "transform"):
        return node | {"rule": _clamped(node["rule"]), "content": _clamped(node["content"])}
    return _rewrite_children(node, _clamped)


def _outside_trees(tree: _Node) -> list[_Node]:
    """Return trees whose sum is positive for a point that is outside a binning on its way, and 0 for other points.

    One tree follows the way to the value. The rule of a transform is a way of its own, and gets another tree.
    """
    trees = [_outside_tree(tree, None)]
    for node in _reachable(tree, {}):
        if _is_type(node, "transform") and any(map(_binnings, _reachable(node["rule"], {}))):
            trees.append(_outside_tree(tree, node))
    return trees


def _outside_tree(node: _Node, transform: _Node) -> _Node:
    """Return a tree that gives 1 outside a binning and else 0. At `transform` it follows the rule, not the content."""
    if _is_type(node, "transform"):
        if node is transform or any(inner is transform for inner in _reachable(node["rule"], {})):
            return _outside_tree(node["rule"], transform)
        return node | {"rule": _clamped(node["rule"]), "content": _outside_tree(node["content"], transform)}
    if not _is_type(node, "binning", "multibinning", "category"):
        return 0.0
    tree = _rewrite_children(node, lambda child: _outside_tree(child, transform))
    if _wraps(node):
        return tree
    for name, bins in _binnings(node).items():
        low, high = _outer_edges(bins)
        # The last bin includes its upper edge, as in every map. JSON has no infinity.
        edges = [max(low, -sys.float_info.max), min(math.nextafter(high, math.inf), sys.float_info.max)]
        tree = {"nodetype": "binning", "input": name, "edges": edges, "content": [tree], "flow": 1.0}
    return tree


def _rewrite_children(node: _Node, rewrite: Callable[[_Node], _Node]) -> _Node:
    """Return a copy of a binning or category with each child rewritten. A binning clamps, unless it wraps."""
    if _binnings(node):
        flow = "wrap" if _wraps(node) else "clamp"
        return node | {"content": [rewrite(child) for child in node["content"]], "flow": flow}
    if not _is_type(node, "category"):
        return node
    copy = node | {"content": [item | {"value": rewrite(item["value"])} for item in node["content"]]}
    if node.get("default") is not None:
        copy["default"] = rewrite(node["default"])
    return copy
