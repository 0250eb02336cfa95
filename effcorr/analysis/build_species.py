"""Builds the species of a config, and refuses combinations for which no valid correction is known."""

import math
from dataclasses import replace

from effcorr.analysis.model import EFFICIENCY, Response, Species
from effcorr.config.species import FactorSettings
from effcorr.detector.factors import ValueFactor, build_factor
from effcorr.detector.policy import Product
from effcorr.errors import ConfigError
from effcorr.expressions.nodes import Node
from effcorr.expressions.scope import Scope
from effcorr.maps.readers import MapReader


def build_species(name: str, scope: Scope, reader: MapReader) -> Species:
    settings = scope.config.settings.species[name]
    path = ("species", name)
    select = tuple(scope.expression(text, *path, "select", place) for place, text in enumerate(settings.select))
    response = _response(name, scope)

    def product(factors: list[FactorSettings], *keys: str) -> Product:
        unbounded = keys[0] == "efficiency" and response is not None and response.split is None
        empty = Product((), keys[0], unbounded, scope.config.locate(*path, *keys))
        built = (
            build_factor(each, (*path, *keys, n), scope, reader, empty.may_be_zero) for n, each in enumerate(factors)
        )
        return _checked(replace(empty, factors=tuple(built)), scope)

    species = Species(
        name,
        select,
        scope.expression(settings.count, *path, "count") if settings.count else None,
        product(settings.efficiency or [], "efficiency"),
        product(settings.purity, "purity") if settings.purity else None,
        {other: product(factors, "contamination", other) for other, factors in sorted(settings.contamination.items())},
        response,
        _ancestors(name, scope),
        _group(name, scope),
    )
    _check_combination(species, scope)
    return species


def _checked(product: Product, scope: Scope) -> Product:
    """Catch before the event loop what is wrong for every track."""
    constants = [f.value.constant for f in product.factors if isinstance(f, ValueFactor) and f.where is None]
    known = [value for value in constants if value is not None]
    policy = scope.config.settings.efficiency_policy
    for value in known:
        if not (0 <= value < math.inf) or (value == 0 and not product.may_be_zero):
            raise ConfigError(f"{product.where}: a factor of {value:g} is no {product.role}.")
    if known and len(known) == len(product.factors):
        value = math.prod(known)
        if value > (1 + 1e-12 if policy.above_one == "error" else 2) and not product.unbounded:
            hint = "It looks like percent: give a fraction." if value > 2 else "See efficiency_policy.above_one."
            raise ConfigError(f"{product.where}: the {product.role} {value:g} is above 1. {hint}")
        if value <= policy.minimum and not product.may_be_zero:
            raise ConfigError(f"{product.where}: {value:g} is not above efficiency_policy.minimum.")
    return product


def _response(name: str, scope: Scope) -> Response | None:
    settings = scope.config.settings
    response, path = settings.species[name].response, ("species", name, "response")
    if response is None or response.binomial:
        return None
    order = max([settings.order, *map(settings.mixed_order, settings.mixed)])
    if response.xi is not None and len(response.xi) < order:
        where = scope.config.locate(*path, "xi")
        raise ConfigError(f"{where}: order {order} needs {order} coefficients, and there are {len(response.xi)}.")
    given = {"eff": Node("column", value=EFFICIENCY)}
    xi = tuple(
        scope.expression(text, *path, "xi", n, given=given) for n, text in enumerate((response.xi or [])[:order])
    )
    for expression in xi:
        if others := set(expression.node.columns) - {EFFICIENCY}:
            raise ConfigError(f'{expression.where}: xi can depend on "eff" and constants, but not on "{others.pop()}".')
    split = scope.expression(response.split, *path, "split") if response.split else None
    if split and split.constant is not None and not 0 <= split.constant <= 1:
        raise ConfigError(f"{split.where}: {split.constant:g} is no probability.")
    return Response(response.poisson, split, xi)


def _ancestors(name: str, scope: Scope) -> tuple[str, ...]:
    chain = [name]
    while (outer := scope.config.settings.species[chain[0]].within) is not None:
        if outer in chain:
            raise ConfigError(f'{scope.config.locate("species", name, "within")}: "within" goes in a circle.')
        chain.insert(0, outer)
    return tuple(chain[:-1])


def _group(name: str, scope: Scope) -> tuple[str, ...]:
    links = [{own, *species.contamination} for own, species in scope.config.settings.species.items()]
    group = {name}
    while group != (wider := group.union(*(link for link in links if link & group))):
        group = wider
    return tuple(sorted(group))


def _check_combination(species: Species, scope: Scope) -> None:
    all_species = scope.config.settings.species
    where = scope.config.locate("species", species.name)
    nested = bool(species.ancestors) or any(other.within == species.name for other in all_species.values())
    features = {
        "within": nested,
        "contamination": len(species.group) > 1,
        "purity": species.purity is not None,
        "a response other than binomial": species.response is not None,
    }
    used = [feature for feature, present in features.items() if present]
    if len(used) > 1 and used != ["contamination", "purity"]:
        raise ConfigError(
            f"{where}: {used[0]} cannot be combined with {used[1]}, as the config does not say how the two act "
            "together on one particle."
        )
    for other in (*species.ancestors, *species.group):
        if (all_species[other].count is None) != (species.count is None):
            raise ConfigError(f'{where}: this species and "{other}" must both have tracks, or both have a count.')
