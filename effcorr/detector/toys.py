"""The species of a toy of `resample_maps`: those of the nominal analysis, with their maps' cells drawn anew."""

from collections.abc import Iterable
from dataclasses import replace

from effcorr.detector.factors import MapFactor, ValueFactor
from effcorr.detector.products import Product
from effcorr.detector.responses.confusion import Confusion
from effcorr.detector.species import Species
from effcorr.errors import ConfigError
from effcorr.expressions.parsing.look_ups import look_ups_in
from effcorr.maps.grid import Grid


def in_toy(species: Species, toy: str) -> Species:
    """`toy` names the draw. The maps themselves are shared with `species`."""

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


def require_map_errors(species: Iterable[Species], origin: str) -> list[str]:
    """Raise ConfigError unless the maps can be resampled, as `origin` asks. Gives warnings of what toys leave out."""
    products = [product for each in species for product in each.products()]
    warnings = []
    for product in products:
        for factor in product.factors:
            if isinstance(factor, ValueFactor):
                warnings += [
                    f'resample_maps does not draw the look-up "{table.name}" in {product.location}. '
                    "If its errors matter, make it a factor with the key map."
                    for table in look_ups_in([factor.value.syntax])
                ]
            elif not factor.is_exact:
                _require_errors(factor, product.location)
    if not any(product.error_fingerprints for product in products):
        raise ConfigError(f"{origin}: no species has a map with errors, so there is nothing to resample.")
    return warnings


def _require_errors(factor: MapFactor, location: str) -> None:
    for map_ in factor.maps:
        lack = "it is a function"
        if isinstance(map_, Grid):
            if map_.errors.variances is not None:
                continue
            lack = map_.errors.lack
        raise ConfigError(
            f"{location}: resample_maps needs the errors of {map_.name}, and it has none: {lack}. "
            "To take this map as exact, give its factor errors: none."
        )
