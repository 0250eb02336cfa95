"""The cumulants that a net number would have without correlations, or with those of baryon conservation alone.

Both baselines follow from two corrected means: C1 = <N+> - <N->, called `net` here, and Ntot = <N+> + <N->, `total`.

Exact baryon conservation follows arXiv:2007.02463.
Full phase space holds n antibaryons and n + B baryons, with a probability proportional to y^n / (n! (n + B)!), where
y = z^2. Each is accepted on its own, so the accepted net number has the cumulant series

    K(t) = B log u + K_n(log u + log v),    u = 1 + p (exp(t) - 1),    v = 1 + pbar (exp(-t) - 1).

The cumulants of n are of the size of n, but are differences of its powers. So they are found with many digits.
"""

import decimal
import itertools
import math
import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from effcorr.arrays import Array
from effcorr.config.schema.settings import Settings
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


#: the work grows with the root of the number of antibaryons
MAX_BARYONS = 1e7

_SPARE_DIGITS = 30
_NEWTON_TOLERANCE = Decimal("1e-20")


def canonical_cumulants(
    baryons: float, antibaryons: float, accept_baryon: float, accept_antibaryon: float, order: int
) -> Array:
    """Return C1 to C`order` of the accepted net baryon number, from the full phase space's means and the acceptances.

    >>> canonical_cumulants(8, 0, 0.5, 0, 4).round(9).tolist()  # a binomial distribution
    [4.0, 2.0, 0.0, -1.0]
    """
    if not 0 <= antibaryons <= baryons <= MAX_BARYONS:
        raise ValueError(f"expected 0 <= antibaryons <= baryons <= {MAX_BARYONS:g}")
    if not (0 <= accept_baryon <= 1 and 0 <= accept_antibaryon <= 1):
        raise ValueError("an acceptance must be from 0 to 1")
    basis = basis_of(1, order)
    log_u = basis.log(accept_baryon * basis.exp_linear([1]))
    log_v = basis.log(accept_antibaryon * basis.exp_linear([-1]))
    net = baryons - antibaryons
    of_pairs = np.array([0, *_pair_cumulants(net, antibaryons, order)]) / basis.factorials
    series = net * log_u + basis.compose(of_pairs, log_u + log_v)
    return (series * basis.factorials)[1:] + 0.0


def _pair_cumulants(net_baryons: float, mean: float, order: int) -> list[float]:
    """Return the cumulants of n. They follow from <n (n + B)> = y, as each is the last one's derivative by log y."""
    if mean == 0:
        return [0.0] * order
    digits = _SPARE_DIGITS + math.ceil((order + 1) * math.log10(net_baryons + 2 * mean + 2))
    with decimal.localcontext(decimal.Context(prec=digits)):
        net = Decimal(net_baryons)
        y = _pair_weight(net, Decimal(mean), digits)
        cumulants = [_mean_pairs(net, y, digits)]
        for k in range(order - 1):
            square = sum(math.comb(k, j) * cumulants[j] * cumulants[k - j] for j in range(k + 1))
            cumulants.append(y - square - net * cumulants[k])
    return [float(cumulant) for cumulant in cumulants]


def _pair_weight(net: Decimal, wanted: Decimal, digits: int) -> Decimal:
    """Return the y for which n has the `wanted` mean, by Newton's method in log y."""
    y = wanted * (wanted + net + 1)  # exact for a Poisson n, and otherwise a little high
    while True:
        mean = _mean_pairs(net, y, digits)
        variance = y - mean * (mean + net)
        step = (wanted - mean) / variance
        y *= step.exp()
        if abs(step) < _NEWTON_TOLERANCE:
            return y


def _mean_pairs(net: Decimal, y: Decimal, digits: int) -> Decimal:
    """Return <n> = z I_(B+1)(2z) / I_B(2z), from the continued fraction y / (B + 1 + y / (B + 2 + ...))."""
    tolerance = Decimal(10) ** (3 - digits)
    denominator = upper = net + 1
    lower = Decimal(0)
    for k in itertools.count(2):  # Lentz's method
        upper = net + k + y / upper
        lower = 1 / (net + k + y * lower)
        denominator *= upper * lower
        if abs(upper * lower - 1) < tolerance:
            break
    return y / denominator
