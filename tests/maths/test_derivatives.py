"""The derivatives of the operations in formulas, on which their delta errors rest."""

import numpy as np
import pytest

from effcorr.maths.quantities import RULES


@pytest.mark.parametrize("operation", RULES)
def test_derivatives_match_central_differences(operation):
    rule, step = RULES[operation], 1e-6
    first = -1.7 if operation == "abs" else 1.7
    point = np.array([first, 0.6][: rule.value.nin])
    shifts = step * np.eye(len(point))
    expected = [(rule.value(*(point + shift)) - rule.value(*(point - shift))) / (2 * step) for shift in shifts]
    assert list(rule.derivatives(*point)) == pytest.approx(expected, rel=1e-7)
