from itertools import product

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from bayes_emos.kernels import csg, elementary
from bayes_emos.kernels.compiler import kernel
from bayes_emos.kernels.incomplete_gamma import gamma_ratio

FAMILIES = [(0.001, 20), (0.05, 6), (1, 3), (2, 0.4), (12, 5), (150, 0.2), (3000, 0.01)]
CASES = [
    (*pair, *rest) for pair, rest in product(FAMILIES, [(1e-4, 0), (8, 0), (0.7, 29), (2, 90)])
]


def assert_close(actual, expected):
    expected = np.array(expected, dtype=float)
    assert np.all(np.abs(actual - expected) <= 1e-9 * np.maximum(1, np.abs(expected)))


def run(function, *case):
    return function(np.array(case[:3], dtype=float)[:, None], np.array([case[3]], dtype=float))[
        :, 0
    ]


def lower(k, x):
    if x > k:
        return 1 - mp.gammainc(k, x, regularized=True)
    return mp.gammainc(k, 0, x, regularized=True)


def negative_log_cdf(k, theta, delta, y):
    return -mp.log(lower(k, (y + delta) / theta))


def log_loss(k, theta, delta, y):
    z = (y + delta) / theta
    wet = z + mp.loggamma(k) + mp.log(theta) - (k - 1) * mp.log(z)
    return wet if y else negative_log_cdf(k, theta, delta, y)


def crps(k, theta, delta, y):
    """The paper's form with its misprints mended, which is not the form that the kernel uses."""
    z, c = (y + delta) / theta, delta / theta
    pair = k / mp.pi * mp.beta(0.5, k + 0.5) * (1 - lower(2 * k, 2 * c))
    rest = 1 + 2 * lower(k, c) * lower(k + 1, c) - lower(k, c) ** 2 - 2 * lower(k + 1, z)
    return theta * (z * (2 * lower(k, z) - 1) - pair + k * rest - c * lower(k, c) ** 2)


@pytest.mark.parametrize("exact", [log_loss, negative_log_cdf, crps])
@pytest.mark.parametrize("case", CASES)
def test_values_and_gradients_against_mpmath(exact, case):
    with mp.workdps(40):
        at, y = np.array([mp.mpf(x) for x in case[:3]]), case[3]
        steps = np.eye(3) * 1e-14
        slopes = [(exact(*(at + h), y) - exact(*(at - h), y)) / 2e-14 for h in steps]
        assert_close(run(getattr(csg, exact.__name__), *case), [exact(*at, y), *slopes])


@pytest.mark.parametrize("case", [(0.8, 3, 0.7, 2), (0.05, 6, 0.1, 0), (12, 5, 0, 30)])
def test_crps_against_quadrature(case):
    k, theta, delta, y = case
    below = mp.quad(lambda x: lower(k, (x + delta) / theta) ** 2, [0, y])
    above = mp.quad(lambda x: (1 - lower(k, (x + delta) / theta)) ** 2, [y, y + 1, y + 50, 2000])
    assert_close(run(csg.crps, *case)[0], below + above)


def test_exceedance_keeps_its_digits_in_the_tail():
    expected = float(mp.gammainc(0.8, 200, regularized=True))
    assert_allclose(run(csg.probabilities, 0.8, 3, 1, 599)[1], expected, rtol=1e-11)


def test_reference_table(archives):
    table = np.loadtxt(archives.parent / "reference/csg.csv", delimiter=",", skiprows=1).T.copy()
    assert_close(csg.probabilities(table[:3], table[3])[0], table[4])
    assert_close(-csg.log_loss(table[:3], table[3]), table[6:10])
    assert_close(csg.crps(table[:3], table[3]), table[10:])


@pytest.mark.parametrize("name", ["log", "exp"])
def test_elementary_functions_against_numpy(name):
    function = kernel(getattr(elementary, name).py_func)
    rng = np.random.default_rng(0)
    x = np.r_[0, np.inf, -np.inf, np.nan, 5e-324, rng.uniform(-700, 700, 500), rng.random(500)]
    with np.errstate(all="ignore"):
        assert_allclose([function(value) for value in x], getattr(np, name)(x), rtol=1e-15)


@pytest.mark.parametrize("shape", [201.0, 5e3, 1e6, 1e10])
def test_a_huge_shape_keeps_its_digits(shape):
    x = shape + np.sqrt(shape) * np.array([-5.5, -1, 0, 0.5, 3, 12])
    ratio, slope = gamma_ratio(np.full(x.size, shape), x)

    def moment(at, power):
        side = (1 if at >= shape else -1) / np.sqrt(shape) * np.array([0, 1, 3, 10, 30])
        return mp.quad(lambda s: s**power * mp.exp(shape * s - at * mp.expm1(s)), side)

    with mp.workdps(40):
        expected = [[-float(moment(at, power)) for at in x] for power in (0, 1)]
    assert_allclose([ratio, slope], expected, rtol=1e-12)
    cdf = csg.probabilities(np.array([[shape], [1], [1.0]]).repeat(6, axis=1), x - 1)[0]
    assert_allclose(cdf, special.gammainc(shape, x), atol=1e-15 * shape)


@pytest.mark.parametrize(
    "parameters", [(0.05, 6, 0.01), (2, 0.4, 8), (40, 1, 0.3), (3000, 0.01, 1)]
)
@pytest.mark.parametrize("y", [0.0, 0.254, 2.54, 29.0, 400.0])
def test_the_rounded_likelihood_far_in_both_tails(parameters, y):
    def loss(k, theta, delta):
        low, high = (0, delta) if y == 0 else (delta + (y - 0.127) * (y > 0.3), delta + y + 0.127)
        a, b = low / theta, high / theta
        mass = (
            mp.gammainc(k, a) - mp.gammainc(k, b)
            if a > k
            else mp.gammainc(k, 0, b) - mp.gammainc(k, 0, a)
        )
        return -mp.log(mass / mp.gamma(k) / (0.254 if y else 1))

    with mp.workdps(40):
        at = tuple(map(mp.mpf, parameters))
        expected = [
            float(mp.diff(loss, at, n)) for n in ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1))
        ]
    found = csg.rounded_log_loss(np.array([*parameters, 0.254])[:, None], np.array([y]))[:, 0]
    assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
