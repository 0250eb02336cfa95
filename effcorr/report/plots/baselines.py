"""What the quantities would be without correlations, or with those of baryon conservation alone."""

import re
from collections.abc import Sequence

import numpy as np

from effcorr.config import Config
from effcorr.errors import ConfigError
from effcorr.maths.conservation import canonical_cumulants
from effcorr.maths.quantities import stirling_first
from effcorr.maths.series import MAX_ORDER
from effcorr.report.plots.view import Origin, Point, remedy

#: cumulants, factorial cumulants and Ntot, by name
Expectation = dict[str, float]

_ROUND_OFF = 1e-9


def independent_name(point: Point, observable: str, wanted: bool | None) -> str | None:
    """What the baseline of independent particles is called, or None if none is drawn."""
    if wanted is False:
        return None
    if "K1" in point.rows:
        return "Poisson"
    if wanted or _unit_weights(point.origin, observable):
        return "Skellam"
    return None


def independent(point: Point) -> Expectation:
    """For independent Poisson particles and antiparticles, odd cumulants are C1 and even ones are Ntot."""
    mean, total = _measured(point, "C1"), _measured(point, "Ntot")
    expected = {"Ntot": total, "K1": mean}
    for order in range(1, MAX_ORDER + 1):
        expected[f"C{order}"] = mean if order % 2 else total
        expected.setdefault(f"K{order}", 0.0)
    return expected


def conserved(point: Point, observable: str) -> Expectation:
    """With the net baryon number fixed. The acceptances are the corrected means over those in full phase space."""
    origin = point.origin
    baryons = _in_full_phase_space(point, "baryons", origin.metadata.baryons)
    antibaryons = _in_full_phase_space(point, "antibaryons", origin.metadata.antibaryons)
    _require_baryon_number(origin, observable)
    mean, total = _measured(point, "C1"), _measured(point, "Ntot")
    if np.isnan(mean + total):
        return {}
    accepted = _acceptance(point, "baryons", (total + mean) / 2, baryons)
    anti_accepted = _acceptance(point, "antibaryons", (total - mean) / 2, antibaryons)
    try:
        cumulants = canonical_cumulants(baryons, antibaryons, accepted, anti_accepted, MAX_ORDER)
    except ValueError as error:
        raise ConfigError(f'{origin.name}, metadata of the class "{point.centrality}": {error}.') from error
    expected = {"Ntot": total}
    for n in range(1, MAX_ORDER + 1):
        expected[f"C{n}"] = cumulants[n - 1]
        expected[f"K{n}"] = sum(stirling_first(n, k) * cumulants[k - 1] for k in range(1, n + 1))
    return expected


def expected_values(expectations: Sequence[Expectation], quantity: str) -> np.ndarray:
    """The quantity at each point. NaN for one that is no cumulant, or ratio of them."""
    ratio = {"skewness": "C3/C2^1.5", "kurtosis": "C4/C2^2"}.get(quantity, quantity)
    match = re.fullmatch(r"(\w+)(?:/(\w+)(?:\^([0-9]+(?:\.[0-9]+)?))?)?", ratio)
    if not match:
        return np.full(len(expectations), np.nan)
    values = np.array([each.get(match[1], np.nan) for each in expectations])
    if match[2]:
        divisors = np.array([each.get(match[2], np.nan) for each in expectations])
        with np.errstate(all="ignore"):
            values = values / divisors ** float(match[3] or 1)
    return np.where(np.isfinite(values), values, np.nan)


def _measured(point: Point, quantity: str) -> float:
    row = point.rows.get(quantity)
    if row is None or row.value is None:
        return np.nan
    return row.value


def _unit_weights(origin: Origin, observable: str) -> dict[str, float]:
    """The weight of each species, if all are 1 or -1: only then does a baseline follow from C1 and Ntot."""
    if not origin.result.config:
        return {}
    settings = Config(origin.result.config, "the result's config").settings
    if observable not in settings.observables:
        return {}
    weights = settings.observables[observable].weights
    is_nested = any(settings.species[name].within in weights for name in weights)
    if is_nested or not set(weights.values()) <= {"1", "-1", "1.0", "-1.0"}:
        return {}
    return {name: float(weight) for name, weight in weights.items()}


def _require_baryon_number(origin: Origin, observable: str) -> None:
    rule = "baryon conservation needs an observable that weighs baryons with 1 and antibaryons with -1"
    weights = _unit_weights(origin, observable)
    if not weights:
        raise ConfigError(f'{origin.name}: {rule}, which "{observable}" does not.')
    for species, weight in weights.items():
        if weight > 0 and re.search(r"^anti|bar$", species.lower()):
            raise ConfigError(f'{origin.name}: {rule}, but "{observable}" weighs "{species}" with 1.')


def _in_full_phase_space(point: Point, key: str, stated: dict[str, float]) -> float:
    if point.centrality not in stated:
        raise ConfigError(
            f'{point.origin.name} does not state the {key} in full phase space for the class "{point.centrality}". '
            + remedy(point.origin, "metadata.baryons and metadata.antibaryons")
        )
    return stated[point.centrality]


def _acceptance(point: Point, key: str, accepted: float, full: float) -> float:
    if abs(accepted) <= _ROUND_OFF * _measured(point, "Ntot"):
        return 0.0
    if not 0 <= accepted <= full:
        raise ConfigError(
            f'{point.origin.name}: the class "{point.centrality}" has {accepted:.4g} {key} in the acceptance, '
            f"which is no part of the {full:g} in full phase space that metadata.{key} gives."
        )
    return accepted / full
