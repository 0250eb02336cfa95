"""Builds the species of a config and of its toys, and refuses combinations for which no valid correction is known."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from effcorr.config import Config
from effcorr.config.schema.species_keys import FactorSettings
from effcorr.detector import Species
from effcorr.detector.factors import Factor, MapFactor, ValueFactor
from effcorr.detector.products import PERCENT_LIKE, ROUNDED_ONE, Product, Role
from effcorr.detector.responses import Response
from effcorr.detector.responses.binomial import Binomial
from effcorr.detector.responses.confusion import Confusion
from effcorr.detector.responses.given import GivenCumulants
from effcorr.detector.responses.nested import Nested
from effcorr.detector.responses.poisson import Poisson
from effcorr.detector.responses.splitting import Splitting
from effcorr.detector.responses.weighted import Weighted
from effcorr.errors import ConfigError
from effcorr.expressions.look_ups import look_ups_in
from effcorr.expressions.resolver import Resolver, resolve_maps
from effcorr.files.text.yaml import KeyPath
from effcorr.maps import ABOVE_ZERO, Grid
from effcorr.maps.readers import MapReader


def build_species(resolver: Resolver, reader: MapReader) -> dict[str, Species]:
    """Return every species of the resolver's config by name, with its maps read."""
    built = {name: _species(name, resolver, reader) for name in resolver.config.settings.species}
    return {name: _with_relatives(species, built) for name, species in built.items()}


def plain_losses(name: str, ancestors: tuple[str, ...]) -> Response[Any]:
    """Return the response of a species whose particles are found once, or lost."""
    return Nested(name, ancestors) if ancestors else Binomial(name)


def _named_response(name: str, resolver: Resolver) -> Response[Any]:
    """Return the model that the species' key `response` names."""
    settings = resolver.config.settings.species[name].response
    if settings is None or settings.binomial:
        return Binomial(name)
    if settings.poisson:
        return Poisson(name)
    if settings.split is not None:
        return Splitting.from_config(name, settings.split, resolver)
    assert settings.xi is not None, "every kind of response has its branch here"
    return GivenCumulants.from_config(name, settings.xi, resolver)


def _with_relatives(species: Species, built: dict[str, Species]) -> Species:
    """Return the species with the response that `within`, `sweight` or `contamination` implies, if any does."""
    if species.ancestors:
        return replace(species, response=Nested(species.name, species.ancestors))
    if species.sweight:
        return replace(species, response=Weighted(species.name, species.group))
    if species.can_be_confused:
        probabilities = {name: {name: built[name].efficiency} | built[name].contamination for name in species.group}
        return replace(species, response=Confusion(species.name, probabilities))
    return species


def _species(name: str, resolver: Resolver, reader: MapReader) -> Species:
    config = resolver.config
    settings = config.settings.species[name]
    path = ("species", name)
    select = tuple(resolver.expression(cut.text, *path, "select", cut.key) for cut in settings.select)
    response = _named_response(name, resolver)

    def product(listed: list[FactorSettings], role: Role, *true_species: str) -> Product:
        key = (*path, role, *true_species)
        factors = tuple(_factor(factor, (*key, index), role, resolver, reader) for index, factor in enumerate(listed))
        unbounded = role == "sweight" or (role == "efficiency" and response.efficiency_is_mean)
        built = Product(factors, role, unbounded, config.locate(*key))
        _check_constants(built, config)
        return built

    contamination = sorted(settings.contamination.items())
    species = Species(
        name=name,
        select=select,
        count=resolver.expression(settings.count, *path, "count") if settings.count else None,
        efficiency=product(settings.efficiency or [], "efficiency"),
        purity=product(settings.purity, "purity") if settings.purity else None,
        sweight=product(settings.sweight, "sweight") if settings.sweight else None,
        contamination={other: product(factors, "contamination", other) for other, factors in contamination},
        response=response,
        ancestors=_ancestors(name, config),
        group=_group(name, config),
        location=config.locate(*path),
    )
    _check_combination(species, config)
    return species


def _factor(settings: FactorSettings, path: KeyPath, role: Role, resolver: Resolver, reader: MapReader) -> Factor:
    """Return the factor that stands at `path` in the config."""
    condition = resolver.expression(settings.where, *path, "where") if settings.where else None
    if settings.value is not None:
        return ValueFactor(resolver.expression(settings.value, *path, "value"), condition)
    # A cell of 0 is a hole in an efficiency map, but an ordinary value of a purity or a contamination.
    least = {"efficiency": ABOVE_ZERO, "sweight": -math.inf}.get(role, 0.0)
    map_set, axes, pick_by = resolve_maps(settings, path, resolver, reader, least)
    if settings.errors == "none":
        return MapFactor(map_set, axes, pick_by, condition, is_exact=True)
    errors = None if role == "sweight" else map_set.error_fingerprint  # no toy draws the weights
    return MapFactor(map_set, axes, pick_by, condition, errors=errors)


def _check_constants(product: Product, config: Config) -> None:
    """Raise ConfigError, before the event loop, for constant factors that are wrong for every track."""
    constants = [factor.constant for factor in product.factors if factor.constant is not None]
    for value in constants:
        is_too_low = (value < 0 and product.role != "sweight") or (value == 0 and not product.may_be_zero)
        if is_too_low or not math.isfinite(value):
            raise ConfigError(f"{product.location}: a factor of {value:g} is no {product.role}.")
    if not constants or len(constants) < len(product.factors):
        return
    value = math.prod(constants)
    policy = config.settings.efficiency_policy
    limit = ROUNDED_ONE if policy.above_one == "error" else PERCENT_LIKE
    if value > limit and not product.unbounded:
        hint = "It looks like percent: give a fraction." if value > PERCENT_LIKE else "See efficiency_policy.above_one."
        raise ConfigError(f"{product.location}: the {product.role} {value:g} is above 1. {hint}")
    if value <= policy.minimum and not product.may_be_zero:
        raise ConfigError(f"{product.location}: {value:g} is not above efficiency_policy.minimum.")


def _ancestors(name: str, config: Config) -> tuple[str, ...]:
    """Return the species that this one lies within, outermost first."""
    chain = [name]
    outer = config.settings.species[name].within
    while outer is not None:
        if outer in chain:
            raise ConfigError(f'{config.locate("species", name, "within")}: "within" goes in a circle.')
        chain.insert(0, outer)
        outer = config.settings.species[outer].within
    return tuple(chain[:-1])


def _group(name: str, config: Config) -> tuple[str, ...]:
    """Return the species that a chain of contaminations links to this one, itself included, sorted by name."""
    links = [{selected, *species.contamination} for selected, species in config.settings.species.items()]
    group = {name}
    while True:
        wider = group.union(*(link for link in links if link & group))
        if wider == group:
            return tuple(sorted(group))
        group = wider


def _check_combination(species: Species, config: Config) -> None:
    all_species = config.settings.species
    holds_another = any(other.within == species.name for other in all_species.values())
    features = {
        "within": bool(species.ancestors) or holds_another,
        "contamination": species.can_be_confused,
        "purity": species.purity is not None,
        "sweight": species.sweight is not None,
        "a response other than binomial": not species.response.has_plain_losses,
    }
    used = [feature for feature, present in features.items() if present]
    if len(used) > 1 and used != ["contamination", "purity"]:
        raise ConfigError(
            f"{species.location}: {used[0]} cannot be combined with {used[1]}, as the config does not say how the two "
            "act together on one particle."
        )
    for other in (*species.ancestors, *species.group):
        if (all_species[other].count is None) != (species.count is None):
            raise ConfigError(
                f'{species.location}: this species and "{other}" must both have tracks, or both have a count.'
            )


def in_toy(species: Species, toy: str) -> Species:
    """Return the species in one toy of `resample_maps`, whose name `toy` seeds the draws. The maps are not copied."""

    def drawn(products: dict[str, Product]) -> dict[str, Product]:
        return {name: replace(product, toy=toy) for name, product in products.items()}

    response = species.response
    if isinstance(response, Confusion):
        response = replace(response, probabilities={name: drawn(row) for name, row in response.probabilities.items()})
    return replace(
        species,
        efficiency=replace(species.efficiency, toy=toy),
        purity=species.purity and replace(species.purity, toy=toy),
        contamination=drawn(species.contamination),
        response=response,
    )


def require_map_errors(all_species: Iterable[Species], origin: str) -> list[str]:
    """Raise ConfigError unless toys can draw the maps, and return warnings about what they leave out.

    `origin` says where the config asks for the toys.
    """
    products = [product for species in all_species for product in species.products()]
    warnings = []
    for product in products:
        for factor in product.factors:
            if isinstance(factor, ValueFactor):
                warnings += [
                    f'resample_maps does not draw the look-up "{table.name}" in {product.location}. '
                    "If its errors matter, make it a factor with the key map."
                    for table in look_ups_in([factor.value.syntax])
                ]
            elif product.role == "sweight" and not factor.is_exact:
                warnings.append(
                    f"resample_maps does not draw the weights in {product.location}, as their cells are not "
                    "independent. Make variations with weights from other shapes, and give the factor errors: none."
                )
            elif not factor.is_exact:
                _require_errors(factor, product.location)
    if not any(product.error_fingerprints for product in products):
        raise ConfigError(f"{origin}: no species has a map with errors, so there is nothing to resample.")
    return warnings


def _require_errors(factor: MapFactor, location: str) -> None:
    for map_ in factor.maps:
        if isinstance(map_, Grid) and map_.errors.variances is not None:
            continue
        reason = map_.errors.lack if isinstance(map_, Grid) else "it is a function"
        raise ConfigError(
            f"{location}: resample_maps needs the errors of {map_.name}, and it has none: {reason}. "
            "To take this map as exact, give its factor errors: none."
        )
