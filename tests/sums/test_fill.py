import numpy as np
import pytest

from effcorr.selection.cutflow import CutFlow, Treatment
from effcorr.selection.grouping import Grouping
from effcorr.sums.fill import xi_sums
from effcorr.sums.tallies import cutflow_from, tallies_of

ONE_EVENT = Grouping(1, np.array([0]), np.array([0]), np.array([0]), None)


def test_xi_in_both_passes_of_the_kernel():
    # With p = 2, log(1 + p (exp(t) - 1)) has the cumulants 2 (-1)^(r-1) times the ordered Bell numbers.
    bell = [1, 1, 3, 13, 75, 541, 4683, 47293, 545835, 7087261, 102247563, 1622632573]
    sums = xi_sums(np.array([0.5]), 1.0, np.array([0, 1]), ONE_EVENT, 12)
    assert sums[:, 0].tolist() == [2 * (-1) ** r * number for r, number in enumerate(bell)]


def test_xi_beyond_the_kernel_is_refused():
    with pytest.raises(ValueError, match="up to order 12"):
        xi_sums(np.array([0.5]), 1.0, np.array([0, 1]), ONE_EVENT, 13)


def test_the_stored_names_of_a_cut_flow():
    flow = CutFlow()
    flow.events.read, flow.tracks.after_cut[1], flow.species["K/pi"].selected = 7, 5, 3
    flow.species["K/pi"].treated[Treatment.CLIPPED] = 2
    stored = {"events/read": 7, "species/K/pi/clipped": 2, "species/K/pi/selected": 3, "tracks/cut/1": 5}
    assert tallies_of(flow) == stored
    assert cutflow_from(stored) == flow
