"""`centrality.weight`: how much more a fine bin counts in its class. It needs the config, and no event or file."""

import math
import re

import numpy as np

from effcorr.arrays import Array
from effcorr.config import Config
from effcorr.config.schema.section import defined_name
from effcorr.errors import ConfigError
from effcorr.events.chunk import Chunk, Column, ColumnType
from effcorr.expressions.evaluation.evaluate import per_event
from effcorr.expressions.evaluation.scope import ChunkScope
from effcorr.expressions.parsing.resolver import Resolver
from effcorr.expressions.parsing.typer import Typer
from effcorr.expressions.tree import Expression

BIN = "bin"


def bin_weight_of(config: Config) -> Expression | None:
    """The weight as a typed expression, which equals another if they compute the same."""
    centrality = config.settings.centrality
    if centrality is None or centrality.weight is None:
        return None
    _require_usable_definitions(config, centrality.weight)
    weight = Resolver(config).expression(centrality.weight, "centrality", "weight")
    for branch in weight.syntax.branches:
        if branch != BIN:
            raise ConfigError(
                f'{weight.location}: the weight of a fine bin can depend on "{BIN}", its lower edge, but not on '
                f'"{branch}". For a weight of each event, use the top-level key "weight".'
            )
    if weight.constant is not None and not 0 < weight.constant < math.inf:
        raise ConfigError(f"{weight.location}: a constant weight must be finite and above 0.")
    return Typer({BIN: ColumnType("float64")}).typed(weight)


def weights_at(weight: Expression, edges: Array) -> Array:
    """The weight of the fine bins with these lower edges. Raises ConfigError for one that is negative or not finite."""
    columns = {BIN: Column(edges.astype(float))}
    with ChunkScope(Chunk(columns, np.arange(len(edges)), len(edges), weight.location)) as scope:
        value = per_event(scope, weight)
    weights = value.data.astype(float)
    undefined = ~np.isfinite(weights)
    if value.non_finite is not None:
        undefined |= value.non_finite
    for bad, fault in ((undefined, "rests on NaN or infinity"), (weights < 0, "is negative")):
        if bad.any():
            raise ConfigError(f'{weight.location}: "{weight.text}" {fault} at {BIN} = {edges[bad][0]:g}.')
    return weights


def _require_usable_definitions(config: Config, text: str) -> None:
    location = config.locate("centrality", "weight")
    unvisited = {defined_name(key): value for key, value in config.settings.define.items()}
    texts = [text]
    while texts:
        for name in re.findall(r"[\w.]+", texts.pop()):
            if name not in unvisited:
                continue
            value = unvisited.pop(name)
            if name == BIN:
                raise ConfigError(f'{location}: "{BIN}" is the fine bin\'s lower edge here. Rename define.{BIN}.')
            if isinstance(value, dict) or str(value).startswith("@"):
                raise ConfigError(
                    f'{location}: "{name}" comes from a file, but this weight is applied to saved sums, where no file '
                    f"is at hand. Write its numbers into the config, as in values[bin_of({BIN}, edges)]."
                )
            texts.append(str(value))
