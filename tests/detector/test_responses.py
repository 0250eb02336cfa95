"""Each model's series, by its defining property: over all fates of one particle, the mean of Y is exp(a t)."""

import math

import numpy as np
import pytest

from effcorr.detector.responses import Particles, TrackParameters
from effcorr.detector.responses.binomial import Binomial
from effcorr.detector.responses.confusion import Confusion, ConfusionParameters, _Columns
from effcorr.detector.responses.nested import Nested, NestedParameters
from effcorr.detector.responses.poisson import Poisson
from effcorr.detector.responses.splitting import Splitting, SplittingParameters
from effcorr.maths.response import cgf_of_cumulants
from effcorr.maths.series import basis_of

ORDER = 5
NOTHING = np.zeros(ORDER + 2)
EVEN_NUMBERS = (np.arange(1000) + 0.5) / 1000


def particle(visible=1.0, **weights):
    return Particles(basis_of(1, ORDER), 1, [weights], [visible], tuple(weights))


def arrays(**numbers):
    return {name: np.array([value]) for name, value in numbers.items()}


def assert_unbiased(fates, weight):
    """Each fate is its probability and its log Y, whose last entry is Ntot."""
    mean, n_total = np.zeros(ORDER + 1), 0.0
    for probability, series in fates:
        *log_y, total = np.ravel(series)
        y = sum(np.polynomial.Polynomial(log_y) ** k / math.factorial(k) for k in range(ORDER + 1))
        mean += probability * np.append(y.coef, NOTHING)[: ORDER + 1]
        n_total += probability * total
    assert mean == pytest.approx([weight**r / math.factorial(r) for r in range(ORDER + 1)], rel=1e-9, abs=1e-12)
    assert n_total == pytest.approx(abs(weight))


@pytest.mark.parametrize("visible", [1, 0.5])
def test_binomial(visible):
    series = Binomial("p").series(TrackParameters(**arrays(efficiency=0.6)), particle(visible, p=-2))
    assert_unbiased([(0.6 * visible, series), (1 - 0.6 * visible, NOTHING)], -2)


def test_purity_acts_as_a_higher_efficiency():
    series = Binomial("p").series(TrackParameters(**arrays(efficiency=0.6, purity=0.8)), particle(p=3))
    assert_unbiased([(0.75, series), (0.25, NOTHING)], 3)


def test_without_a_correction_a_track_is_a_particle():
    assert_unbiased([(1, Poisson("p").uncorrected_series(particle(p=-2)))], -2)


def test_poisson():
    series = Poisson("p").series(TrackParameters(**arrays(efficiency=1.3)), particle(p=-2))
    assert_unbiased([(math.exp(-1.3) * 1.3**n / math.factorial(n), n * series) for n in range(40)], -2)


def test_splitting():
    series = Splitting("p", None).series(SplittingParameters(**arrays(efficiency=0.6, split=0.25)), particle(p=2))
    assert_unbiased([(0.4, NOTHING), (0.45, series), (0.15, 2 * series)], 2)


def test_given_cumulants():
    """A particle gives no track or three, equally often."""
    cumulants = [np.array([3.0**r * xi]) for r, xi in enumerate([1 / 2, 1 / 4, 0, -1 / 8, 0], 1)]
    series = particle(p=-1).behind_tracks("p", cgf_of_cumulants(cumulants))
    assert_unbiased([(0.5, NOTHING), (0.5, 3 * series)], -1)


def test_nested():
    both = particle(charged=1, proton=2)
    outer = Binomial("charged").series(TrackParameters(**arrays(efficiency=0.8)), both)
    parameters = NestedParameters(**arrays(efficiency=0.5, outer_efficiency=[0.8]))
    model = Nested("proton", ("charged",))
    assert_unbiased([(0.2, NOTHING), (0.3, outer), (0.5, outer + model.series(parameters, both))], 3)
    assert_unbiased([(0.5, NOTHING), (0.5, model.series(parameters, particle(proton=2)))], 2)
    assert_unbiased([(1, model.uncorrected_series(both))], 2)


def confusion(selected_as):
    """The model and the parameters of one track, for R = [[0.6, 0.2], [0.1, 0.5]]."""
    column, of_inverse = {"k": ([0.6, 0.1], [0.5, -0.1]), "p": ([0.2, 0.5], [-0.2, 0.6])}[selected_as]
    columns = _Columns(np.array([column]), np.array([of_inverse]) / 0.28)
    parameters = ConfusionParameters(**arrays(efficiency=1.0, kind=0), by_kind=columns)
    return Confusion(selected_as, {"k": {}, "p": {}}), parameters


def test_confusion():
    as_k, as_p = (model.series(parameters, particle(k=2, p=-1)) for model, parameters in map(confusion, "kp"))
    assert_unbiased([(0.3, NOTHING), (0.6, as_k), (0.1, as_p)], 2)
    assert_unbiased([(0.3, NOTHING), (0.2, as_k), (0.5, as_p)], -1)


@pytest.mark.parametrize(
    ("model", "parameters", "mean_tracks", "largest_scale"),
    [
        (Binomial("k"), TrackParameters(**arrays(efficiency=0.6)), {"k": 0.6}, 1 / 0.6),
        (Poisson("k"), TrackParameters(**arrays(efficiency=1.3)), {"k": 1.3}, math.inf),
        (Splitting("k", None), SplittingParameters(**arrays(efficiency=0.6, split=0.25)), {"k": 0.75}, 1 / 0.6),
        (*confusion("k"), {"k": 0.6, "p": 0.1}, 1 / 0.7),
    ],
)
def test_simulated_particles_give_the_mean_number_of_tracks(model, parameters, mean_tracks, largest_scale):
    parameters = parameters.take(np.zeros(len(EVEN_NUMBERS), int))
    chances = model.chances(parameters)
    drawn = model.draw(parameters, chances, EVEN_NUMBERS, np.random.default_rng(1))
    assert {name: tracks.mean() for name, tracks in drawn.items()} == pytest.approx(mean_tracks, rel=0.07)
    assert model.largest_scale(chances) == pytest.approx(largest_scale)
