"""Rewrites the tree of a correctionlib correction, so that `efficiency_policy` decides in place of each `flow`."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

#: a number, or a dict with a "nodetype", as in the JSON
Content = Any


def is_kind(node: Content, *kinds: str) -> bool:
    """Whether the node has one of these values of "nodetype"."""
    return isinstance(node, dict) and node["nodetype"] in kinds


def binnings_of(node: Content) -> dict[str, Any]:
    """The node's own edges as the file has them, by input. Empty for a node that is no binning."""
    if is_kind(node, "binning"):
        return {node["input"]: node["edges"]}
    if is_kind(node, "multibinning"):
        return dict(zip(node["inputs"], node["edges"], strict=True))
    return {}


def limits(edges: Any) -> tuple[float, float]:
    """The first and last edge of a list of edges, or of even bins."""
    if isinstance(edges, dict):
        return float(edges["low"]), float(edges["high"])
    return float(edges[0]), float(edges[-1])


def options_of(category: Content) -> dict[str, Content]:
    """What a category holds under each key, with the key as text."""
    return {str(item["key"]): item["value"] for item in category["content"]}


def reachable(node: Content, fixed: Mapping[str, Any]) -> Iterator[Content]:
    """The node and those below it, without the options of a category that `fixed` rules out."""
    if not isinstance(node, dict):
        return
    yield node
    children = []
    if binnings_of(node):
        children = node["content"]
    elif is_kind(node, "transform"):
        yield from reachable(node["rule"], fixed)
        fixed = {name: value for name, value in fixed.items() if name != node["input"]}
        children = [node["content"]]
    elif is_kind(node, "category") and node["input"] in fixed:
        children = [options_of(node).get(str(fixed[node["input"]]), node.get("default"))]
    elif is_kind(node, "category"):
        children = [*options_of(node).values(), node.get("default")]
    for child in children:
        yield from reachable(child, fixed)


def clamped(node: Content) -> Content:
    """The same tree, in which every binning gives its nearest bin."""
    if is_kind(node, "transform"):
        return node | {"rule": clamped(node["rule"]), "content": clamped(node["content"])}
    return _with_children(node, clamped)


def outside_markers(node: Content) -> list[Content]:
    """Trees of which at least one gives 1 for a point that is outside a binning on its way. All give 0 for others."""
    transforms = [each for each in reachable(node, {}) if is_kind(each, "transform")]
    binned = [each for each in transforms if any(map(binnings_of, reachable(each["rule"], {})))]
    return [_marker(node, transform) for transform in (None, *binned)]


def _marker(node: Content, transform: Content) -> Content:
    """Follows the way to the value, but turns off into the rule of this one `transform`."""
    if is_kind(node, "transform"):
        if node is transform or any(each is transform for each in reachable(node["rule"], {})):
            return _marker(node["rule"], transform)
        return node | {"rule": clamped(node["rule"]), "content": _marker(node["content"], transform)}
    if not is_kind(node, "binning", "multibinning", "category"):
        return 0.0
    marker = _with_children(node, lambda child: _marker(child, transform))
    for name, edges in binnings_of(node).items():
        low, high = limits(edges)
        # The last bin includes its upper edge, as in every map. JSON has no infinity.
        inside = [max(low, -sys.float_info.max), min(math.nextafter(high, math.inf), sys.float_info.max)]
        marker = {"nodetype": "binning", "input": name, "edges": inside, "content": [marker], "flow": 1.0}
    return marker


def _with_children(node: Content, change: Callable[[Content], Content]) -> Content:
    if binnings_of(node):
        return node | {"content": [change(child) for child in node["content"]], "flow": "clamp"}
    if not is_kind(node, "category"):
        return node
    changed = node | {"content": [item | {"value": change(item["value"])} for item in node["content"]]}
    if node.get("default") is not None:
        changed["default"] = change(node["default"])
    return changed
