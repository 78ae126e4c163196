from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist

import bayes_emos as be
from bayes_emos.data.layout import Layout
from bayes_emos.data.places import on_sphere
from bayes_emos.distributions.csg import CSGDistribution
from bayes_emos.distributions.tabulated import Tabulated
from bayes_emos.joint import learning
from bayes_emos.joint.copula import Copula, Decay, independent_noise

LEADS = [24, 48, 72, 96]


def correlation(decay, apart):
    return np.where(np.eye(len(apart)) > 0, 1.0, decay.at(apart))


def with_scores(truth, runs, stations, seed, places=True):
    """Cases whose normal scores have the true correlations, by a dense factor; 70% are dry."""
    rng = np.random.default_rng(seed)
    data = be.simulate(days=runs, stations=stations, members=2, leads=LEADS, places=places)
    points, hours = on_sphere(data[:stations]), np.array(LEADS, float)[:, None]
    km = np.nan_to_num(cdist(points, points), nan=np.inf)
    both = np.kron(correlation(truth.leads, cdist(hours, hours)), correlation(truth.places, km))
    z = (rng.normal(size=(runs, len(both))) @ np.linalg.cholesky(both).T).ravel()
    p_dry = rng.uniform(0.45, 0.95, z.size)
    dates = data.dates + data.leads.astype("timedelta64[h]")
    cdf = np.maximum(stats.norm.cdf(z), p_dry)
    return replace(data, dates=dates, obs=cdf - p_dry), cdf, km


@pytest.mark.parametrize(
    "truth",
    [
        Copula(Decay(0, 0.99, 35), Decay(0, 0.8, 150)),
        Copula(Decay(0.2, 0.3, 24), Decay(0.3, 0.4, 60)),
        Copula(Decay(), Decay(0.45)),
    ],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_the_correlations_are_found_though_most_days_are_dry(truth, seed):
    data, cdf, km = with_scores(truth, 600, 30, seed, places=truth.places.share > 0)
    assert 0.68 < (data.obs == 0).mean() < 0.72
    found, lags = learning.learn_copula(data, cdf.take), np.array([24.0, 48, 72])
    assert_allclose(found.leads.at(lags), truth.leads.at(lags), atol=0.05)
    apart = np.quantile(km[km > 0], [0.02, 0.1, 0.5, 0.9], method="nearest")
    assert_allclose(found.places.at(apart), truth.places.at(apart), atol=0.05)


def test_the_order_of_the_rows_does_not_change_what_is_learnt():
    data, cdf, _ = with_scores(Copula(Decay(0, 0.9, 30), Decay(0, 0.8, 150)), 150, 20, 0)
    order = np.random.default_rng(1).permutation(len(data))
    assert learning.learn_copula(data[order], cdf[order].take) == learning.learn_copula(
        data, cdf.take
    )


def test_the_pair_likelihood_is_scipys():
    z = np.array([[0.3, 0.8, -0.4, 0.5, 1.9], [1.2, -0.2, 0.9, 1.1, 0.2]])
    is_dry = np.array([[0, 1, 0, 1, 1], [0, 0, 1, 1, 1]], bool)
    found = learning.log_likelihoods(z, is_dry)
    for row, rho in zip(found[:-1], np.sin(learning._ANGLES), strict=False):
        joint, sd = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]), np.sqrt(1 - rho**2)
        expected = [
            joint.logpdf(z[:, 0]) - stats.norm.logpdf(z[1, 0]) + np.log(2 * np.pi) / 2,
            stats.norm.logcdf(0.8, rho * -0.2, sd),
            stats.norm.logcdf(0.9, rho * -0.4, sd),
            *joint.logcdf(z[:, 3:].T),
        ]
        assert_allclose(row, expected, atol=1e-3)


def test_the_draws_have_the_copulas_correlations_also_at_coinciding_and_unknown_places():
    copula, hours = Copula(Decay(0.1, 0.6, 30), Decay(0.1, 0.7, 120)), np.array([[6.0], [12], [48]])
    points = on_sphere(be.simulate(days=1, stations=60, places=True))
    points[1], points[2] = points[0], np.nan
    draw = copula.sampler(points, hours[:, 0])
    z = draw(independent_noise(40_000, np.random.default_rng(0))).reshape(180, -1)
    km = np.nan_to_num(cdist(points, points), nan=np.inf)
    expected = np.kron(
        correlation(copula.places, km), correlation(copula.leads, cdist(hours, hours))
    )
    assert_allclose(np.cov(z), expected, atol=0.03)


def test_a_runs_ranks_do_not_depend_on_the_other_runs_and_differ_from_theirs():
    data = be.simulate(days=3, stations=4, places=True)
    copula = Copula(places=Decay(0, 0.8, 100))
    ranks = copula.ranks(Layout.of(data), 50, 0)
    assert_array_equal(copula.ranks(Layout.of(data[4:8]), 50, 0), ranks[4:8])
    assert (ranks[:4] != ranks[4:8]).mean() > 0.9


def some_gammas(count=300):
    rng = np.random.default_rng(0)
    return CSGDistribution(*np.exp(rng.uniform([-4, -1, -5], [4, 3, 1], (count, 3)).T))


def test_interpolated_quantiles_are_at_their_levels():
    exact = some_gammas()
    levels = np.linspace(0.001, 0.999, 200)[:, None] + np.zeros(len(exact))
    reached = exact.probabilities(Tabulated.like(exact).quantile(levels))[0]
    assert_allclose(reached, np.maximum(levels, exact.p_dry()), atol=1e-3)
    assert_allclose(Tabulated.like(exact).mean(), exact.mean(), rtol=2e-3, atol=1e-6)


def test_a_distribution_from_samples_keeps_their_chances_and_has_a_tail_beyond_them():
    exact = some_gammas()
    samples = exact.quantile((np.arange(2048)[:, None] + 0.5) / 2048 + np.zeros(len(exact))).T
    made = Tabulated.of_samples(samples)
    for level in (0.0, 0.3, 0.9, 0.99):
        y = exact.quantile(np.full(len(exact), level))
        assert_allclose(made.probabilities(y)[0], exact.probabilities(y)[0], atol=3e-3)
    assert (made.probabilities(1.2 * samples.max(axis=1))[1] > 0).all()
