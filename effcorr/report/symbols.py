"""How quantities and scan points are shown in figures and publications."""

import re

_SPECIAL = {"skewness": "S", "kurtosis": r"\kappa", "Ntot": r"\langle N_{\mathrm{tot}}\rangle"}
_ALSO_KNOWN_AS = {"C2/C1": r"\sigma^2/M", "C3/C2": r"S\sigma", "C4/C2": r"\kappa\sigma^2"}


def symbol(quantity: str, with_alias: bool = False) -> str | None:
    """LaTeX mathematics, or None for a name that is no quantity of ours.

    >>> symbol("C4/C2"), symbol("C1_1")
    ('C_{4}/C_{2}', 'C_{1,1}')
    """
    parts = []
    for part in quantity.split("/"):
        match = re.fullmatch(r"([CK])([0-9]+(?:_[0-9]+)*)", part)
        if match:
            parts.append(f"{match[1]}_{{{match[2].replace('_', ',')}}}")
        elif part in _SPECIAL:
            parts.append(_SPECIAL[part])
        else:
            return None
    text = "/".join(parts)
    if with_alias and quantity in _ALSO_KNOWN_AS:
        text += f" = {_ALSO_KNOWN_AS[quantity]}"
    return text


def scan_number(label: str | None) -> tuple[str, float] | None:
    """The name and value of a scan point that sets one number.

    >>> scan_number("define.y_max=0.3")
    ('y_max', 0.3)
    """
    match = re.fullmatch(r"([^=]+)=([-+]?[0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?)", label or "")
    return (match[1].removeprefix("define."), float(match[2])) if match else None
