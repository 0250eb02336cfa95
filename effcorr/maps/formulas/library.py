"""The C++ functions that a formula may call."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from effcorr.maps.formulas import shapes
from effcorr.maps.formulas.grammar import CType


class CFunction(NamedTuple):
    """A function that formulas may call, with the fewest and the most arguments that it takes."""

    compute: Callable[..., Any]
    fewest: int = 1
    most: int = 1
    #: the type of the result, from those of the arguments
    ctype: Callable[..., CType] = lambda *_: CType.DOUBLE


def _constant(value: float) -> CFunction:
    return CFunction(lambda: value, 0, 0)


def _promoted(*ctypes: CType) -> CType:
    return max(CType.INT, *ctypes)


def _rounded_away_from_zero(x: Any) -> Any:
    whole = np.trunc(x)
    return whole + np.trunc(2 * (x - whole))


def _atan2(y: Any, x: Any) -> Any:
    return np.where(x != 0, np.arctan2(y, x), np.select([y == 0, y > 0], [0, math.pi / 2], -math.pi / 2))


#: by their names in TMath; the standard library has them in lower case
_IN_BOTH = {
    **{name: CFunction(getattr(np, name.lower())) for name in ("Sqrt", "Exp", "Log", "Log2", "Log10", "Floor", "Ceil")},
    **{name: CFunction(getattr(np, name.lower())) for name in ("Sin", "Cos", "Tan", "SinH", "CosH", "TanH")},
    **{
        f"A{name}": CFunction(getattr(np, f"arc{name.lower()}"))
        for name in ("Sin", "Cos", "Tan", "SinH", "CosH", "TanH")
    },
    "Erf": CFunction(shapes.erf),
    "Erfc": CFunction(shapes.erfc),
    "Hypot": CFunction(np.hypot, 2, 2),
    "Abs": CFunction(np.abs, ctype=_promoted),
    "IsNaN": CFunction(np.isnan, ctype=lambda _: CType.BOOL),
}
_STANDARD = {
    **{name.lower(): function for name, function in _IN_BOTH.items()},
    **{name: CFunction(getattr(np, name)) for name in ("fabs", "cbrt", "exp2", "expm1", "log1p", "trunc", "rint")},
    **{name: CFunction(getattr(np, name), 2, 2) for name in ("fmod", "fmin", "fmax", "copysign")},
    "round": CFunction(_rounded_away_from_zero),
    "isfinite": CFunction(np.isfinite, ctype=lambda _: CType.BOOL),
    "pow": CFunction(np.power, 2, 2),
    "atan2": CFunction(np.arctan2, 2, 2),
    "min": CFunction(lambda a, b: np.where(b < a, b, a), 2, 2, max),
    "max": CFunction(lambda a, b: np.where(a < b, b, a), 2, 2, max),
}
_TMATH = {
    **_IN_BOTH,
    "Sq": CFunction(np.square),
    "Power": CFunction(np.power, 2, 2),
    "ATan2": CFunction(_atan2, 2, 2),
    "Min": CFunction(lambda a, b: np.where(a <= b, a, b), 2, 2, _promoted),
    "Max": CFunction(lambda a, b: np.where(a >= b, a, b), 2, 2, _promoted),
    "Sign": CFunction(np.copysign, 2, 2, lambda size, _: size),
    "Nint": CFunction(np.rint, ctype=lambda _: CType.INT),
    "FloorNint": CFunction(np.floor, ctype=lambda _: CType.INT),
    "CeilNint": CFunction(np.ceil, ctype=lambda _: CType.INT),
    "Finite": CFunction(np.isfinite, ctype=lambda _: CType.INT),
    "Freq": CFunction(shapes.normal_cdf),
    "Gaus": CFunction(shapes.gaus, 1, 4),
    "Landau": CFunction(shapes.landau, 1, 4),
    "BreitWigner": CFunction(lambda x, mean=0.0, width=1.0: shapes.breit_wigner(x, width, mean), 1, 3),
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
    **{f"Chebyshev{degree}": CFunction(shapes.chebyshev, degree + 2, degree + 2) for degree in range(11)},
    **{f"{name}_pdf": CFunction(shapes.normal_pdf, 1, 3) for name in ("normal", "gaussian")},
    **{f"{name}_cdf": CFunction(shapes.normal_cdf, 1, 3) for name in ("normal", "gaussian")},
    "erf": _IN_BOTH["Erf"],
    "erfc": _IN_BOTH["Erfc"],
    "landau_pdf": CFunction(lambda x, width=1.0, location=0.0: shapes.landau(x, location, width, 1.0), 1, 3),
    "breitwigner_pdf": CFunction(shapes.breit_wigner, 2, 3),
    "crystalball_function": CFunction(shapes.crystal_ball, 4, 5),
    "crystalball_pdf": CFunction(shapes.crystal_ball_pdf, 4, 5),
    "bigaussian_pdf": CFunction(shapes.bigaussian, 2, 7),
}

C_FUNCTIONS: dict[str, CFunction] = {
    **_STANDARD,
    **{f"std::{name}": function for name, function in _STANDARD.items()},
    **{f"TMath::{name}": function for name, function in _TMATH.items()},
    **{f"ROOT::Math::{name}": function for name, function in _ROOT_MATH.items()},
    "sq": _TMATH["Sq"],
    "sign": _TMATH["Sign"],
}
