import os
import signal
import threading
import time

import arviz as az
import numpy as np
import pytest
from conftest import unconverged
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import bayes_emos as be
from bayes_emos.engines import chain_statistics, nutpie_sampler
from bayes_emos.engines.convergence import diagnosed


def test_the_seed_alone_decides_the_draws(synthetic, posterior):
    def draws(**options):
        return be.fit(synthetic, quiet=True, **options).idata.posterior["a"]

    assert_array_equal(draws(seed=1, jobs=1), posterior.idata.posterior["a"])
    assert not np.array_equal(draws(seed=2), posterior.idata.posterior["a"])


def test_a_short_run_says_what_to_try(synthetic):
    with pytest.warns(be.ConvergenceWarning):
        fit = be.fit(synthetic, draws=30, chains=1, quiet=True)
    assert not fit.converged
    assert any("Try more `draws`" in warning for warning in fit.warnings)


@unconverged
def test_an_unconverged_run_is_repeated_with_smaller_steps(synthetic):
    short, full = (
        be.fit(synthetic[:40], target_accept=0.5, draws=n, quiet=True) for n in (450, 500)
    )
    assert full.diagnostics["divergences"] < short.diagnostics["divergences"] / 10


@pytest.mark.parametrize(("chains", "length"), [(4, 1000), (2, 301), (3, 40)])
def test_rhat_and_ess_are_those_of_arviz(chains, length):
    noise = np.random.default_rng(length).standard_t(3, size=(chains, length))
    series = [lfilter([1], [1, -memory], noise) for memory in (-0.6, 0, 0.5, 0.9)]
    shifts = np.arange(chains)[:, None]
    draws = np.stack([*series, noise.round(), noise + 0.2 * shifts, noise * (1 + shifts)], axis=-1)
    tree = az.from_dict({"posterior": {"x": draws}})
    assert_allclose(chain_statistics.rhat(draws), az.rhat(tree)["x"], rtol=1e-10)
    assert_allclose(chain_statistics.bulk_ess(draws), az.ess(tree)["x"], rtol=1e-10)


def test_disagreement_and_divergences_are_named():
    draws = np.random.default_rng(0).normal(size=(4, 500, 1)) + np.arange(4)[:, None, None]
    text = " ".join(diagnosed(draws, {"diverging": np.eye(4, 500, dtype=bool)}).warnings)
    assert "chains disagree" in text
    assert "4 of the draws diverged" in text


def test_a_nutpie_without_the_internals_gives_a_note_and_the_same_posterior(
    synthetic, posterior, monkeypatch, capsys
):
    monkeypatch.delattr(nutpie_sampler._extension(), "LogpFunc")
    nutpie_sampler._note_fallback.cache_clear()
    fit = be.fit(synthetic, seed=1, quiet=True)
    assert "sampling is slower" in capsys.readouterr().err
    for name, sd in posterior.parameter_sd.items():
        assert abs(fit.parameters[name] - posterior.parameters[name]) < 0.2 * sd


@pytest.mark.parametrize("way", ["sample_directly", "sample_through_python"])
def test_an_interrupt_stops_the_sampler(way, synthetic, posterior, monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    wait = nutpie_sampler._wait

    def interrupted_soon(*arguments):
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        return wait(*arguments)

    monkeypatch.setattr(nutpie_sampler, "_wait", interrupted_soon)
    monkeypatch.setattr(nutpie_sampler, "sample_directly", getattr(nutpie_sampler, way))
    # A notebook keeps the traceback, and with it the sampler.
    with pytest.raises(KeyboardInterrupt) as kept:
        be.fit(synthetic, draws=500_000, quiet=True)
    start = time.process_time()
    time.sleep(0.5)
    assert time.process_time() - start < 0.1
    assert kept.traceback
