"""The C++ functions that a formula may call, with ROOT's order of arguments and its special cases."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from effcorr.maps.formulas.grammar import CType

erf = np.vectorize(math.erf, otypes=[float])
erfc = np.vectorize(math.erfc, otypes=[float])
_SQRT_TWO_PI = math.sqrt(2 * math.pi)

# The rational approximations of K. S. Koelbig and B. Schorr, Comput. Phys. Commun. 31 (1984) 97, which ROOT uses.
# Under the upper end of each interval are the coefficients of the numerator and of the denominator.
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
    """Return the Landau density with location 0 and width 1."""

    def ratio(upper_end: int, at: Any) -> Any:
        numerator, denominator = _LANDAU_RATIOS[upper_end]
        return polyval(at, numerator) / polyval(at, denominator)

    u = np.exp(v + 1)
    left_factor = np.exp(-1 / u) / np.sqrt(u)
    right_variable = 1 / (v - v * np.log(v) / (v + 1))
    pieces = [
        (u < 1e-10, 0.0),
        (v < -5.5, 0.3989422803 * left_factor * polyval(u, _LANDAU_LEFT_TAIL)),
        (v < -1, left_factor * ratio(-1, v)),
        *((v < end, ratio(end, v)) for end in (1, 5)),
        *((v < end, ratio(end, 1 / v) / v**2) for end in (12, 50, 300)),
    ]
    conditions, values = zip(*pieces, strict=True)
    return np.select(conditions, values, right_variable**2 * polyval(right_variable, _LANDAU_RIGHT_TAIL))


def _landau(x: Any, location: Any = 0.0, width: Any = 1.0, normalised: Any = 0.0) -> Any:
    """Return TMath::Landau, which is a density only if `normalised` is not 0."""
    density = _standard_landau((x - location) / width)
    return np.where(width <= 0, 0.0, np.where(normalised != 0, density / width, density))


def _gaus(x: Any, mean: Any = 0.0, sigma: Any = 1.0, normalised: Any = 0.0) -> Any:
    """Return TMath::Gaus, which has height 1 if `normalised` is 0."""
    peak = np.exp(-0.5 * ((x - mean) / sigma) ** 2)
    return np.where(sigma == 0, 1e30, np.where(normalised != 0, peak / (_SQRT_TWO_PI * sigma), peak))


def _normal_pdf(x: Any, sigma: Any = 1.0, mean: Any = 0.0) -> Any:
    return np.exp(-0.5 * ((x - mean) / sigma) ** 2) / (_SQRT_TWO_PI * abs(sigma))


def _normal_cdf(x: Any, sigma: Any = 1.0, mean: Any = 0.0) -> Any:
    return erfc((mean - x) / (sigma * math.sqrt(2))) / 2


def _breitwigner_pdf(x: Any, width: Any, mean: Any = 0.0) -> Any:
    return width / (2 * math.pi * ((x - mean) ** 2 + width**2 / 4))


def _crystalball_function(x: Any, alpha: Any, power: Any, sigma: Any, mean: Any = 0.0) -> Any:
    """Return a Gaussian of height 1 that turns into a power law on one side, `alpha` sigmas from the mean."""
    pull = np.where(alpha < 0, mean - x, x - mean) / sigma
    tail_scale = power / abs(alpha)
    tail = np.exp(-0.5 * alpha**2) * (tail_scale / (tail_scale - abs(alpha) - pull)) ** power
    return np.where(sigma < 0, 0.0, np.where(pull > -abs(alpha), np.exp(-0.5 * pull**2), tail))


def _crystalball_pdf(x: Any, alpha: Any, power: Any, sigma: Any, mean: Any = 0.0) -> Any:
    tail_area = power / abs(alpha) / (power - 1) * np.exp(-0.5 * alpha**2)
    area = sigma * (tail_area + _SQRT_TWO_PI * _normal_cdf(abs(alpha)))
    density = _crystalball_function(x, alpha, power, sigma, mean) / area
    return np.where(sigma < 0, 0.0, np.where(power <= 1, np.nan, density))


def _bigaussian_pdf(
    x: Any, y: Any, sigma_x: Any = 1.0, sigma_y: Any = 1.0, rho: Any = 0.0, mean_x: Any = 0.0, mean_y: Any = 0.0
) -> Any:
    pull_x, pull_y = (x - mean_x) / sigma_x, (y - mean_y) / sigma_y
    one_minus_rho2 = 1 - rho**2
    chi2 = (pull_x**2 - 2 * rho * pull_x * pull_y + pull_y**2) / one_minus_rho2
    return np.exp(-chi2 / 2) / (2 * math.pi * sigma_x * sigma_y * np.sqrt(one_minus_rho2))


def _chebyshev(x: Any, *coefficients: Any) -> Any:
    """Return the sum of c_n T_n(x), with T_0 = 1, T_(-1) = x and T_(n+1) = 2 x T_n - T_(n-1)."""
    total = 0.0
    current = 1.0
    previous = x
    for coefficient in coefficients:
        total = total + coefficient * current
        current, previous = 2 * x * current - previous, current
    return total


class CFunction(NamedTuple):
    """A function that formulas may call."""

    compute: Callable[..., Any]
    min_arguments: int = 1
    max_arguments: int = 1
    #: This returns the C++ type of the result, given the types of the arguments.
    result_type: Callable[..., CType] = lambda *_: CType.DOUBLE


def _constant(value: float) -> CFunction:
    return CFunction(lambda: value, 0, 0)


def _at_least_int(*ctypes: CType) -> CType:
    return max(CType.INT, *ctypes)


def _rounded_away_from_zero(x: Any) -> Any:
    whole = np.trunc(x)
    return whole + np.trunc(2 * (x - whole))


def _tmath_atan2(y: Any, x: Any) -> Any:
    return np.where(x != 0, np.arctan2(y, x), np.select([y == 0, y > 0], [0, math.pi / 2], -math.pi / 2))


_ANGULAR = ("Sin", "Cos", "Tan", "SinH", "CosH", "TanH")
#: These have their names from TMath. The standard library has the same names in lower case.
_IN_TMATH_AND_STD = {
    **{name: CFunction(getattr(np, name.lower())) for name in ("Sqrt", "Exp", "Log", "Log2", "Log10", "Floor", "Ceil")},
    **{name: CFunction(getattr(np, name.lower())) for name in _ANGULAR},
    **{f"A{name}": CFunction(getattr(np, f"arc{name.lower()}")) for name in _ANGULAR},
    "Erf": CFunction(erf),
    "Erfc": CFunction(erfc),
    "Hypot": CFunction(np.hypot, 2, 2),
    "Abs": CFunction(np.abs, result_type=_at_least_int),
    "IsNaN": CFunction(np.isnan, result_type=lambda _: CType.BOOL),
}
_STD = {
    **{name.lower(): function for name, function in _IN_TMATH_AND_STD.items()},
    **{name: CFunction(getattr(np, name)) for name in ("fabs", "cbrt", "exp2", "expm1", "log1p", "trunc", "rint")},
    **{name: CFunction(getattr(np, name), 2, 2) for name in ("fmod", "fmin", "fmax", "copysign")},
    "round": CFunction(_rounded_away_from_zero),
    "isfinite": CFunction(np.isfinite, result_type=lambda _: CType.BOOL),
    "pow": CFunction(np.power, 2, 2),
    "atan2": CFunction(np.arctan2, 2, 2),
    "min": CFunction(lambda a, b: np.where(b < a, b, a), 2, 2, max),
    "max": CFunction(lambda a, b: np.where(a < b, b, a), 2, 2, max),
}
_TMATH = {
    **_IN_TMATH_AND_STD,
    "Sq": CFunction(np.square),
    "Power": CFunction(np.power, 2, 2),
    "ATan2": CFunction(_tmath_atan2, 2, 2),
    "Min": CFunction(lambda a, b: np.where(a <= b, a, b), 2, 2, _at_least_int),
    "Max": CFunction(lambda a, b: np.where(a >= b, a, b), 2, 2, _at_least_int),
    "Sign": CFunction(np.copysign, 2, 2, lambda first_type, _: first_type),
    "Nint": CFunction(np.rint, result_type=lambda _: CType.INT),
    "FloorNint": CFunction(np.floor, result_type=lambda _: CType.INT),
    "CeilNint": CFunction(np.ceil, result_type=lambda _: CType.INT),
    "Finite": CFunction(np.isfinite, result_type=lambda _: CType.INT),
    "Freq": CFunction(_normal_cdf),
    "Gaus": CFunction(_gaus, 1, 4),
    "Landau": CFunction(_landau, 1, 4),
    "BreitWigner": CFunction(lambda x, mean=0.0, width=1.0: _breitwigner_pdf(x, width, mean), 1, 3),
    "Pi": _constant(math.pi),
    "TwoPi": _constant(2 * math.pi),
    "PiOver2": _constant(math.pi / 2),
    "PiOver4": _constant(math.pi / 4),
    "InvPi": _constant(1 / math.pi),
    "DegToRad": _constant(math.pi / 180),
    "RadToDeg": _constant(180 / math.pi),
    "E": _constant(math.e),
    "Sqrt2": _constant(math.sqrt(2)),
    "Ln10": _constant(math.log(10)),
    "LogE": _constant(math.log10(math.e)),
}
_ROOT_MATH = {
    **{f"Chebyshev{degree}": CFunction(_chebyshev, degree + 2, degree + 2) for degree in range(11)},
    **{f"{name}_pdf": CFunction(_normal_pdf, 1, 3) for name in ("normal", "gaussian")},
    **{f"{name}_cdf": CFunction(_normal_cdf, 1, 3) for name in ("normal", "gaussian")},
    "erf": _IN_TMATH_AND_STD["Erf"],
    "erfc": _IN_TMATH_AND_STD["Erfc"],
    "landau_pdf": CFunction(lambda x, width=1.0, location=0.0: _landau(x, location, width, 1.0), 1, 3),
    "breitwigner_pdf": CFunction(_breitwigner_pdf, 2, 3),
    "crystalball_function": CFunction(_crystalball_function, 4, 5),
    "crystalball_pdf": CFunction(_crystalball_pdf, 4, 5),
    "bigaussian_pdf": CFunction(_bigaussian_pdf, 2, 7),
}

C_FUNCTIONS: dict[str, CFunction] = {
    **_STD,
    **{f"std::{name}": function for name, function in _STD.items()},
    **{f"TMath::{name}": function for name, function in _TMATH.items()},
    **{f"ROOT::Math::{name}": function for name, function in _ROOT_MATH.items()},
    "sq": _TMATH["Sq"],
    "sign": _TMATH["Sign"],
}
