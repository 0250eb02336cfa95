"""The cumulants that a net number would have without correlations, or with those of baryon conservation alone.

Both baselines follow from two corrected means: C1 = <N+> - <N->, called `net` here, and Ntot = <N+> + <N->, `total`.
"""

import re
from collections.abc import Sequence

import numpy as np

from effcorr.arrays import Array
from effcorr.config.schema.settings import Settings
from effcorr.maths.conservation import canonical_cumulants
from effcorr.maths.quantities import quantities_of
from effcorr.maths.series import MAX_ORDER, basis_of

#: The expected cumulants, factorial cumulants, skewness, kurtosis and Ntot, by name.
Baseline = dict[str, float]

_ROUND_OFF = 1e-9
_RATIO = re.compile(r"(?P<top>\w+)(/(?P<bottom>\w+)(\^(?P<power>[0-9]+(\.[0-9]+)?))?)?")


def unit_weights(settings: Settings, observable: str) -> dict[str, float]:
    """Return the weight of each species if the observable counts every particle as 1 or -1, and otherwise nothing.

    Only for such an observable does a baseline follow from C1 and Ntot.
    """
    if observable not in settings.observables:
        return {}
    weights = settings.observables[observable].weights
    counts_twice = any(settings.species[name].within in weights for name in weights)
    if counts_twice or not set(weights.values()) <= {"1", "-1", "1.0", "-1.0"}:
        return {}
    return {name: float(weight) for name, weight in weights.items()}


def require_baryon_number(observable: str, weights: dict[str, float]) -> None:
    """Raise ValueError if an observable with these `unit_weights` is plainly not a net baryon number."""
    rule = "baryon conservation needs an observable that weighs baryons with 1 and antibaryons with -1"
    if not weights:
        raise ValueError(f'{rule}, which "{observable}" does not')
    for species, weight in weights.items():
        if weight > 0 and re.search(r"^anti|bar$", species.lower()):
            raise ValueError(f'{rule}, but "{observable}" weighs "{species}" with 1')


def independent_baseline(net: float, total: float) -> Baseline:
    """Return the baseline of independent Poisson particles and antiparticles: C_n = <N+> + (-1)^n <N->."""
    cumulants = [net if order % 2 else total for order in range(1, MAX_ORDER + 1)]
    # Factorial cumulants are reported only without antiparticles. Above K1 they are then 0, free of round-off.
    return _baseline(cumulants, total) | {f"K{order}": 0.0 for order in range(2, MAX_ORDER + 1)}


def conservation_baseline(net: float, total: float, baryons: float, antibaryons: float) -> Baseline:
    """Return the baseline for a fixed net baryon number, with these mean numbers in full phase space.

    It is empty if a measured mean is undefined. Raises ValueError if the means contradict each other.
    """
    if np.isnan(net + total):
        return {}
    accept_baryon = _acceptance("baryons", (total + net) / 2, baryons, total)
    accept_antibaryon = _acceptance("antibaryons", (total - net) / 2, antibaryons, total)
    cumulants = canonical_cumulants(baryons, antibaryons, accept_baryon, accept_antibaryon, MAX_ORDER)
    return _baseline(cumulants.tolist(), total)


def expected_values(baselines: Sequence[Baseline], quantity: str) -> Array:
    """Return the quantity in each baseline, with shape [baseline].

    The quantity is a name A, or a ratio A/B or A/B^power. Any other formula, and a division by 0, gives NaN.
    """
    ratio = _RATIO.fullmatch(quantity)
    if not ratio:
        return np.full(len(baselines), np.nan)
    values = np.array([baseline.get(ratio["top"], np.nan) for baseline in baselines])
    if ratio["bottom"]:
        divisors = np.array([baseline.get(ratio["bottom"], np.nan) for baseline in baselines])
        with np.errstate(all="ignore"):
            values = values / divisors ** float(ratio["power"] or 1)
    return np.where(np.isfinite(values), values, np.nan)


def _baseline(cumulants: list[float], total: float) -> Baseline:
    """Return the quantities that follow from C1, C2, ... and Ntot, by the definitions that the results use."""
    primaries = np.array([*cumulants, total])
    no_round_off = np.zeros_like(primaries)
    quantities = quantities_of(basis_of(1, MAX_ORDER), factorial=True)
    with np.errstate(all="ignore"):
        return {quantity.name: float(quantity.value(primaries, no_round_off)) for quantity in quantities}


def _acceptance(kind: str, accepted: float, in_full_phase_space: float, total: float) -> float:
    """Return the share of the baryons or antibaryons that lies in the acceptance."""
    if abs(accepted) <= _ROUND_OFF * total:
        return 0.0
    if not 0 <= accepted <= in_full_phase_space:
        raise ValueError(
            f"there are {accepted:.4g} {kind} in the acceptance, but the number must lie between 0 and the "
            f"{in_full_phase_space:g} in full phase space that metadata.{kind} gives"
        )
    return accepted / in_full_phase_space
