import numpy as np
import pytest

from effcorr.maths.response import xi
from effcorr.selection.cutflow import CutFlow, Treatment
from effcorr.selection.events import Grouping
from effcorr.sums.kernels import xi_sums
from effcorr.sums.statefile import cutflow_from, tallies_of

ONE_EVENT = Grouping(1, np.array([0]), np.array([0]), np.array([0]), None)


def test_xi_up_to_a_high_order():
    # With p = 2, log(1 + p (exp(t) - 1)) has the cumulants 2 (-1)^(r-1) times the ordered Bell numbers.
    bell = [1, 1, 3, 13, 75, 541, 4683, 47293, 545835, 7087261, 102247563, 1622632573]
    sums = xi_sums(np.array([0.5]), 1.0, np.array([0, 1]), ONE_EVENT, 12)
    assert sums[:, 0].tolist() == [2 * (-1) ** r * number for r, number in enumerate(bell)]


@pytest.mark.parametrize("counts", [[0, 0], [3], [40, 0, 1, 2] * 5 + [1], [1] * 8 + [0, 9, 0]])
def test_each_event_gets_the_xi_of_its_own_tracks(counts):
    rng = np.random.default_rng(1)
    efficiency, starts = rng.uniform(0.3, 1, sum(counts)), np.cumsum([0, *counts])
    selected = np.flatnonzero(np.arange(len(counts)) != 1)
    grouping = Grouping(len(counts), selected, rng.integers(0, 3, len(selected)), 0 * selected, None)
    of_tracks = xi(5, 1 / (0.9 * efficiency))
    expected = [of_tracks[:, starts[event] : starts[event + 1]].sum(axis=1) for event in grouping.events]
    np.testing.assert_allclose(xi_sums(efficiency, 0.9, starts, grouping, 5).T, expected, rtol=1e-13)


def test_the_stored_names_of_a_cut_flow():
    flow = CutFlow()
    flow.events.read, flow.tracks.after_cut[1], flow.species["K/pi"].selected = 7, 5, 3
    flow.species["K/pi"].treated[Treatment.CLIPPED] = 2
    stored = {"events/read": 7, "species/K/pi/clipped": 2, "species/K/pi/selected": 3, "tracks/cut/1": 5}
    assert tallies_of(flow) == stored
    assert cutflow_from(stored) == flow
