"""The quantum numbers of PDG codes, against a table that was written from the particles' quarks."""

import numpy as np
import pytest

from effcorr.expressions.functions import OPERATIONS

#: name: code, charge, baryon number, strangeness
WITH_ANTIPARTICLE = {
    "electron": (11, -1, 0, 0),
    "mu-": (13, -1, 0, 0),
    "W+": (24, 1, 0, 0),
    "u": (2, 2 / 3, 1 / 3, 0),
    "s": (3, -1 / 3, 1 / 3, -1),
    "su diquark": (3201, 1 / 3, 2 / 3, -1),
    "pi+": (211, 1, 0, 0),
    "a0(980)+": (9000211, 1, 0, 0),
    "K+": (321, 1, 0, 1),
    "K0": (311, 0, 0, 1),
    "K*(892)0": (313, 0, 0, 1),
    "K1(1400)+": (20323, 1, 0, 1),
    "K0*(700)+": (9000321, 1, 0, 1),
    "D0": (421, 0, 0, 0),
    "Ds+": (431, 1, 0, 1),
    "B+": (521, 1, 0, 0),
    "Bs0": (531, 0, 0, -1),
    "proton": (2212, 1, 1, 0),
    "neutron": (2112, 0, 1, 0),
    "Delta++": (2224, 2, 1, 0),
    "N(1520)0": (1214, 0, 1, 0),
    "Lambda": (3122, 0, 1, -1),
    "Lambda(1405)": (13122, 0, 1, -1),
    "Sigma-": (3112, -1, 1, -1),
    "Xi0": (3322, 0, 1, -2),
    "Xi-": (3312, -1, 1, -2),
    "Omega-": (3334, -1, 1, -3),
    "Lambda_c+": (4122, 1, 1, 0),
    "Omega_c0": (4332, 0, 1, -2),
    "hydrogen": (1000010010, 1, 1, 0),
    "deuteron": (1000010020, 1, 2, 0),
    "helium-3": (1000020030, 2, 3, 0),
    "excited carbon": (1000060121, 6, 12, 0),
    "lead": (1000822080, 82, 208, 0),
    "hypertriton": (1010010030, 1, 3, -1),
    "double-Lambda helium-6": (1020020060, 2, 6, -2),
}
#: gluon, photon, pi0, eta, eta', phi, f2'(1525), f0(980), J/psi, K0S and K0L
ALL_ZERO = [21, 22, 111, 221, 331, 333, 335, 9010221, 443, 310, 130]


def numbers(codes):
    return np.transpose([OPERATIONS[f"pdg_{name}"](np.array(codes)) for name in ("charge", "baryon", "strangeness")])


@pytest.mark.parametrize("sign", [1, -1, 1.0])
def test_particles_and_antiparticles(sign):
    for name, (code, *expected) in WITH_ANTIPARTICLE.items():
        assert numbers([sign * code])[0].tolist() == [sign * number for number in expected], name


def test_hidden_strangeness_and_mixtures_have_none():
    assert numbers(ALL_ZERO).tolist() == [[0, 0, 0]] * len(ALL_ZERO)


def test_what_a_code_does_not_tell_is_nan():
    assert np.isnan(numbers([0, 2212.5, np.nan, np.inf, 1000030020])).all()
    string, pentaquark, squark = 92, 9221132, 1000003
    assert np.isnan(numbers([string, pentaquark, squark])[:, 1:]).all()
