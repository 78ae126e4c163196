import mpmath
import numpy as np
import scoringrules
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import bayes_emos as be
from bayes_emos.distributions.gev import GEVDistribution
from bayes_emos.kernels import gev

shapes = st.floats(-0.27, 0.9) | st.sampled_from([0.0, 1e-12, -1e-7, 1e-3])


gev_parameters = st.tuples(st.floats(-10, 30), st.floats(0.1, 8), shapes)


amounts = st.just(0.0) | st.floats(0.01, 80)


def censored_gev(values):
    return be.Forecast(GEVDistribution(*np.array(values)[:, None]))


def test_gev_reference_table(archives):
    table = np.genfromtxt(archives.parent / "reference/gev.csv", delimiter=",", names=True)
    forecast = be.Forecast(GEVDistribution(table["location"], table["scale"], table["shape"]))
    assert_allclose(forecast.cdf(table["y"]), table["cdf"], rtol=0, atol=1e-8)
    assert_allclose(forecast.crps(table["y"]), table["crps"], rtol=0, atol=1e-8)


@given(gev_parameters, amounts)
def test_gev_against_scipy(values, y):
    location, scale, shape = values
    shape = round(shape, 14)  # SciPy loses its digits at subnormal shapes
    forecast = censored_gev((location, scale, shape))
    expected = stats.genextreme(-shape, location, scale)
    assert_allclose(forecast.cdf(y), expected.cdf(y), atol=1e-12)
    assert_allclose(forecast.exceedance(y), expected.sf(y), rtol=1e-9, atol=1e-300)
    assert_allclose(forecast.quantile(0.9), max(expected.ppf(0.9), 0), atol=1e-9)
    log_density = expected.logpdf(y) if y else expected.logcdf(0)
    assert_allclose(forecast.log_score(y), -log_density, rtol=1e-9, atol=1e-11)


@given(gev_parameters, amounts)
def test_gev_crps_against_scheuerers_formula_in_mpmath(values, y):
    with mpmath.workdps(80):
        m, scale, xi = mpmath.mpf(values[0]), mpmath.mpf(values[1]), values[2] + mpmath.mpf("1e-30")
        supports = [1 + xi * (x - m) / scale for x in (0, y)]
        t0, ty = (min(u ** (-1 / xi), 1e5) if u > 0 else 1e5 * (xi > 0) for u in supports)
        f0, fy = mpmath.exp(-t0), mpmath.exp(-ty)
        expected = (y - m) * (2 * fy - 1) + m * f0**2
        expected += scale / xi * (1 - f0**2 - 2**xi * mpmath.gammainc(1 - xi, 0, 2 * t0))
        expected -= 2 * scale / xi * (1 - fy - mpmath.gammainc(1 - xi, 0, ty))
    assert_allclose(censored_gev(values).crps(y), float(expected), rtol=1e-10, atol=1e-10)


@given(gev_parameters, amounts)
def test_gev_crps_gradient_on_and_off_the_support(values, y):
    def at(change):
        return gev.crps((np.array(values) + change)[:, None], np.array([y]))[:, 0]

    slopes = [(at(h)[0] - at(-h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert_allclose(at(0)[1:], slopes, rtol=1e-5, atol=1e-5)


def test_gev_far_from_zero_is_the_uncensored_one_of_scoringrules():
    expected = scoringrules.crps_gev(52.0, 0.2, location=50.0, scale=3.0, backend="numpy")
    assert_allclose(censored_gev((50.0, 3.0, 0.2)).crps(52.0), expected)
