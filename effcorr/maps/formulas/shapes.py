"""The peaks and distributions of TMath and ROOT::Math, with ROOT's order of arguments and its special cases."""

import math
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

erf = np.vectorize(math.erf, otypes=[float])
erfc = np.vectorize(math.erfc, otypes=[float])
_ROOT_OF_TWO_PI = math.sqrt(2 * math.pi)

# The rational approximations of K. S. Koelbig and B. Schorr, Comput. Phys. Commun. 31 (1984) 97, which ROOT uses.
# By the upper end of each interval: the coefficients of the numerator, and those of the denominator.
_LANDAU_RATIOS = {
    -1: (
        (0.4259894875, -0.1249762550, 0.03984243700, -0.006298287635, 0.001511162253),
        (1, -0.3388260629, 0.09594393323, -0.01608042283, 0.003778942063),
    ),
    1: (
        (0.1788541609, 0.1173957403, 0.01488850518, -0.001394989411, 0.0001283617211),
        (1, 0.7428795082, 0.3153932961, 0.06694219548, 0.008790609714),
    ),
    5: (
        (0.1788544503, 0.09359161662, 0.006325387654, 0.00006611667319, -0.000002031049101),
        (1, 0.6097809921, 0.2560616665, 0.04746722384, 0.006957301675),
    ),
    12: (
        (0.9874054407, 118.6723273, 849.2794360, -743.7792444, 427.0262186),
        (1, 106.8615961, 337.6496214, 2016.712389, 1597.063511),
    ),
    50: (
        (1.003675074, 167.5702434, 4789.711289, 21217.86767, -22324.94910),
        (1, 156.9424537, 3745.310488, 9834.698876, 66924.28357),
    ),
    300: (
        (1.000827619, 664.9143136, 62972.92665, 475554.6998, -5743609.109),
        (1, 651.4101098, 56974.73333, 165917.4725, -2815759.939),
    ),
}
_LANDAU_LEFT_TAIL = (1, 0.04166666667, -0.01996527778, 0.02709538966)
_LANDAU_RIGHT_TAIL = (1, -1.845568670, -4.284640743)


def _standard_landau(v: Any) -> Any:
    def ratio(upper_end: int, at: Any) -> Any:
        numerator, denominator = _LANDAU_RATIOS[upper_end]
        return polyval(at, numerator) / polyval(at, denominator)

    rise = np.exp(v + 1)
    edge = np.exp(-1 / rise) / np.sqrt(rise)
    far = 1 / (v - v * np.log(v) / (v + 1))
    pieces = [
        (rise < 1e-10, 0.0),
        (v < -5.5, 0.3989422803 * edge * polyval(rise, _LANDAU_LEFT_TAIL)),
        (v < -1, edge * ratio(-1, v)),
        *((v < end, ratio(end, v)) for end in (1, 5)),
        *((v < end, ratio(end, 1 / v) / v**2) for end in (12, 50, 300)),
    ]
    conditions, values = zip(*pieces, strict=True)
    return np.select(conditions, values, far**2 * polyval(far, _LANDAU_RIGHT_TAIL))


def landau(x: Any, location: Any = 0.0, width: Any = 1.0, normalised: Any = 0.0) -> Any:
    """TMath::Landau."""
    density = _standard_landau((x - location) / width)
    return np.where(width <= 0, 0.0, np.where(normalised != 0, density / width, density))


def gaus(x: Any, mean: Any = 0.0, sigma: Any = 1.0, normalised: Any = 0.0) -> Any:
    """TMath::Gaus."""
    peak = np.exp(-0.5 * ((x - mean) / sigma) ** 2)
    return np.where(sigma == 0, 1e30, np.where(normalised != 0, peak / (_ROOT_OF_TWO_PI * sigma), peak))


def normal_pdf(x: Any, sigma: Any = 1.0, mean: Any = 0.0) -> Any:
    """ROOT::Math::normal_pdf."""
    return np.exp(-0.5 * ((x - mean) / sigma) ** 2) / (_ROOT_OF_TWO_PI * abs(sigma))


def normal_cdf(x: Any, sigma: Any = 1.0, mean: Any = 0.0) -> Any:
    """ROOT::Math::normal_cdf."""
    return erfc((mean - x) / (sigma * math.sqrt(2))) / 2


def breit_wigner(x: Any, width: Any, mean: Any = 0.0) -> Any:
    """ROOT::Math::breitwigner_pdf."""
    return width / (2 * math.pi * ((x - mean) ** 2 + width**2 / 4))


def crystal_ball(x: Any, alpha: Any, power: Any, sigma: Any, mean: Any = 0.0) -> Any:
    """ROOT::Math::crystalball_function: a Gaussian of height 1 with a power law for one tail."""
    pull = np.where(alpha < 0, mean - x, x - mean) / sigma
    reach = power / abs(alpha)
    tail = np.exp(-0.5 * alpha**2) * (reach / (reach - abs(alpha) - pull)) ** power
    return np.where(sigma < 0, 0.0, np.where(pull > -abs(alpha), np.exp(-0.5 * pull**2), tail))


def crystal_ball_pdf(x: Any, alpha: Any, power: Any, sigma: Any, mean: Any = 0.0) -> Any:
    """ROOT::Math::crystalball_pdf."""
    tail_area = power / abs(alpha) / (power - 1) * np.exp(-0.5 * alpha**2)
    area = sigma * (tail_area + _ROOT_OF_TWO_PI * normal_cdf(abs(alpha)))
    density = crystal_ball(x, alpha, power, sigma, mean) / area
    return np.where(sigma < 0, 0.0, np.where(power <= 1, np.nan, density))


def bigaussian(
    x: Any, y: Any, sigma_x: Any = 1.0, sigma_y: Any = 1.0, rho: Any = 0.0, mean_x: Any = 0.0, mean_y: Any = 0.0
) -> Any:
    """ROOT::Math::bigaussian_pdf."""
    pull_x, pull_y = (x - mean_x) / sigma_x, (y - mean_y) / sigma_y
    unexplained = 1 - rho**2
    distance = (pull_x**2 - 2 * rho * pull_x * pull_y + pull_y**2) / unexplained
    return np.exp(-distance / 2) / (2 * math.pi * sigma_x * sigma_y * np.sqrt(unexplained))


def chebyshev(x: Any, *coefficients: Any) -> Any:
    """The series of Chebyshev polynomials of the first kind."""
    total = 0.0
    current = 1.0
    previous = x
    for coefficient in coefficients:
        total = total + coefficient * current
        current, previous = 2 * x * current - previous, current
    return total
