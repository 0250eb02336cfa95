"""The code that is written for one program, against the kernel that runs any."""

import numpy as np
import pytest

from effcorr.maths.series import basis_of
from effcorr.selection.events import Grouping
from effcorr.sums import fill as filling
from effcorr.sums.event_terms import EventTerms, ScaledRows
from effcorr.sums.running import Sums


@pytest.mark.parametrize(
    ("variables", "order", "first_order_only", "parts", "blocks", "weighted"),
    [(1, 6, False, 2, 1, False), (1, 6, True, 1, 7, False), (1, 3, False, 1, 3, True), (2, 3, False, 3, 2, False)],
)
def test_both_give_the_same_sums(monkeypatch, lanes, variables, order, first_order_only, parts, blocks, weighted):
    rng, events = np.random.default_rng(order), 500
    weights = rng.uniform(0.5, 2, events) if weighted else None
    grouping = Grouping(events, np.arange(events), rng.geometric(0.2, events), rng.integers(0, blocks, events), weights)
    rows = basis_of(variables, 1 if first_order_only else order).size
    terms = EventTerms([ScaledRows(list(rng.normal(3, 1, (rows, events))), rng.random(rows)) for _ in range(parts)])

    def filled_twice():
        sums = Sums.empty(variables, order, blocks, weighted)
        for _ in range(2):
            filling.fill(sums, grouping, terms)
        return sums

    with monkeypatch.context() as patch:
        patch.setattr(filling, "_LONGEST_CODE", 0)
        by_kernel = filled_twice()
    monkeypatch.delattr(filling, "_add_by_kernel")
    by_code = filled_twice()
    assert by_code.events.sum() == 2 * events
    for name, expected in by_kernel.arrays().items():
        np.testing.assert_allclose(by_code.arrays()[name], expected, rtol=1e-10, atol=1e-10)
