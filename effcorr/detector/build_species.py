"""Builds the species of a config, and refuses combinations for which no valid correction is known."""

import math
from dataclasses import replace
from typing import Any

from effcorr.config import Config
from effcorr.config.schema.species_keys import FactorSettings
from effcorr.detector.build_factors import build_factor
from effcorr.detector.factors import ValueFactor
from effcorr.detector.products import Product, Role
from effcorr.detector.responses.binomial import Binomial
from effcorr.detector.responses.confusion import Confusion
from effcorr.detector.responses.given import EFFICIENCY, GivenCumulants
from effcorr.detector.responses.interface import Response
from effcorr.detector.responses.nested import Nested
from effcorr.detector.responses.poisson import Poisson
from effcorr.detector.responses.splitting import Splitting
from effcorr.detector.species import Species
from effcorr.errors import ConfigError
from effcorr.expressions.parsing.resolver import Resolver
from effcorr.expressions.syntax import Syntax
from effcorr.maps.readers import MapReader


def build_species(resolver: Resolver, reader: MapReader) -> dict[str, Species]:
    """Every species of the resolver's config, with its maps read."""
    built = {name: _species(name, resolver, reader) for name in resolver.config.settings.species}
    return {name: _with_whole_response(species, built) for name, species in built.items()}


def plain_losses(name: str, ancestors: tuple[str, ...]) -> Response[Any]:
    """The response of a species whose particles are found once, or lost."""
    return Nested(name, ancestors) if ancestors else Binomial(name)


def _species(name: str, resolver: Resolver, reader: MapReader) -> Species:
    config = resolver.config
    settings = config.settings.species[name]
    path = ("species", name)
    select = tuple(resolver.expression(cut.text, *path, "select", cut.key) for cut in settings.select)
    response = _named_response(name, resolver)

    def product(factors: list[FactorSettings], role: Role, *other: str) -> Product:
        unbounded = role == "efficiency" and response.efficiency_is_mean
        empty = Product((), role, unbounded, config.locate(*path, role, *other))
        built = [
            build_factor(each, (*path, role, *other, place), resolver, reader, empty.may_be_zero)
            for place, each in enumerate(factors)
        ]
        return _checked(replace(empty, factors=tuple(built)), config)

    species = Species(
        name,
        select,
        resolver.expression(settings.count, *path, "count") if settings.count else None,
        product(settings.efficiency or [], "efficiency"),
        product(settings.purity, "purity") if settings.purity else None,
        {other: product(factors, "contamination", other) for other, factors in sorted(settings.contamination.items())},
        response,
        _ancestors(name, config),
        _group(name, config),
    )
    _check_combination(species, config)
    return species


def _named_response(name: str, resolver: Resolver) -> Response[Any]:
    """The model that the key `response` names."""
    settings = resolver.config.settings.species[name].response
    if settings is None or settings.binomial:
        return Binomial(name)
    if settings.xi is not None:
        return _given_cumulants(name, settings.xi, resolver)
    if settings.poisson:
        return Poisson(name)
    assert settings.split is not None, "every kind of response has its branch here"
    split = resolver.expression(settings.split, "species", name, "response", "split")
    if split.constant is not None and not 0 <= split.constant <= 1:
        raise ConfigError(f"{split.location}: {split.constant:g} is no probability.")
    return Splitting(name, split)


def _with_whole_response(species: Species, built: dict[str, Species]) -> Species:
    """The models that follow from how the species relate to each other."""
    if species.ancestors:
        return replace(species, response=Nested(species.name, species.ancestors))
    if species.can_be_confused:
        probabilities = {name: {name: built[name].efficiency} | built[name].contamination for name in species.group}
        return replace(species, response=Confusion(species.name, probabilities))
    return species


def _given_cumulants(name: str, texts: list[str], resolver: Resolver) -> GivenCumulants:
    settings = resolver.config.settings
    path = ("species", name, "response", "xi")
    order = max([settings.order, *map(settings.mixed_order, settings.mixed)])
    if len(texts) < order:
        location = resolver.config.locate(*path)
        raise ConfigError(f"{location}: order {order} needs {order} coefficients, and there are {len(texts)}.")
    given = {"eff": Syntax("column", value=EFFICIENCY)}
    xi = tuple(resolver.expression(text, *path, place, given=given) for place, text in enumerate(texts[:order]))
    for expression in xi:
        others = [branch for branch in expression.syntax.branches if branch != EFFICIENCY]
        if others:
            raise ConfigError(f'{expression.location}: xi can depend on "eff" and constants, but not on "{others[0]}".')
    return GivenCumulants(name, xi)


def _checked(product: Product, config: Config) -> Product:
    """Catch before the event loop what is wrong for every track."""
    values = [factor for factor in product.factors if isinstance(factor, ValueFactor) and factor.condition is None]
    known = [factor.value.constant for factor in values if factor.value.constant is not None]
    policy = config.settings.efficiency_policy
    for value in known:
        if not (0 <= value < math.inf) or (value == 0 and not product.may_be_zero):
            raise ConfigError(f"{product.location}: a factor of {value:g} is no {product.role}.")
    if known and len(known) == len(product.factors):
        value = math.prod(known)
        most = 1 + 1e-12 if policy.above_one == "error" else 2
        if value > most and not product.unbounded:
            hint = "It looks like percent: give a fraction." if value > 2 else "See efficiency_policy.above_one."
            raise ConfigError(f"{product.location}: the {product.role} {value:g} is above 1. {hint}")
        if value <= policy.minimum and not product.may_be_zero:
            raise ConfigError(f"{product.location}: {value:g} is not above efficiency_policy.minimum.")
    return product


def _ancestors(name: str, config: Config) -> tuple[str, ...]:
    chain = [name]
    outer = config.settings.species[name].within
    while outer is not None:
        if outer in chain:
            raise ConfigError(f'{config.locate("species", name, "within")}: "within" goes in a circle.')
        chain.insert(0, outer)
        outer = config.settings.species[outer].within
    return tuple(chain[:-1])


def _group(name: str, config: Config) -> tuple[str, ...]:
    links = [{own, *species.contamination} for own, species in config.settings.species.items()]
    group = {name}
    while True:
        wider = group.union(*(link for link in links if link & group))
        if wider == group:
            return tuple(sorted(group))
        group = wider


def _check_combination(species: Species, config: Config) -> None:
    all_species = config.settings.species
    location = config.locate("species", species.name)
    nested = bool(species.ancestors) or any(other.within == species.name for other in all_species.values())
    features = {
        "within": nested,
        "contamination": species.can_be_confused,
        "purity": species.purity is not None,
        "a response other than binomial": not species.response.has_plain_losses,
    }
    used = [feature for feature, present in features.items() if present]
    if len(used) > 1 and used != ["contamination", "purity"]:
        raise ConfigError(
            f"{location}: {used[0]} cannot be combined with {used[1]}, as the config does not say how the two act "
            "together on one particle."
        )
    for other in (*species.ancestors, *species.group):
        if (all_species[other].count is None) != (species.count is None):
            raise ConfigError(f'{location}: this species and "{other}" must both have tracks, or both have a count.')
