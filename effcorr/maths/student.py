"""Student's t distribution, for pulls whose errors come from a limited number of blocks."""

import math


def two_sided_tail(t: float, degrees: int) -> float:
    """The probability that |T| exceeds t, by the finite series for whole degrees of freedom."""
    angle = math.atan(t / math.sqrt(degrees))
    odd = degrees % 2
    term = math.cos(angle) if odd else 1.0
    total = 0.0
    for power in range(odd, degrees - 1, 2):
        total += term
        term *= (power + 1) / (power + 2) * math.cos(angle) ** 2
    inside = math.sin(angle) * total
    if odd:
        inside = 2 / math.pi * (angle + inside)
    return 1 - inside


def two_sided_limit(probability: float, degrees: int) -> float:
    """The t that |T| exceeds with this probability.

    >>> round(two_sided_limit(0.05, 10), 3)
    2.228
    """
    low, high = 0.0, 1e9
    for _ in range(100):
        middle = (low + high) / 2
        if two_sided_tail(middle, degrees) > probability:
            low = middle
        else:
            high = middle
    return high
