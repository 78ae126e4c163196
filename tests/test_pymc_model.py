import numpy as np
import pymc as pm
from numpy.testing import assert_allclose

import bayes_emos as be
from bayes_emos.inference.geometry import sampling_space
from bayes_emos.inference.training import Training
from bayes_emos.kernels.posterior import constrain, log_posterior

MODEL = be.CSG(
    priors={
        "a0": be.priors.Exponential(2.0),
        "a[CTR]": be.priors.TruncatedNormal(0.3, 0.1),
        "b0": be.priors.Gamma(3.0, 4.0),
        "delta": be.priors.LogNormal(-0.5, 0.4),
    }
)


def test_compiled_density_is_pymcs_with_every_kind_of_prior(synthetic):
    training = Training.prepare(synthetic, MODEL)
    space, size = sampling_space(training), training.start.size
    model = be.pymc_model(synthetic, MODEL)
    pymc_logp = model.compile_logp(jacobian=False)

    def density(position):
        gradient = np.empty(size)
        return log_posterior(training.loss)(training.problem, space, position, gradient), gradient

    offsets = []
    for position in np.random.default_rng(0).normal(size=(5, size)):
        values, slope, _ = constrain(space, position)
        point = {v.name: x for v, x in zip(model.value_vars, np.log(values), strict=True)}
        offsets.append(density(position)[0] - np.log(slope).sum() - pymc_logp(point))
        rises = [density(position + h)[0] - density(position - h)[0] for h in 1e-4 * np.eye(size)]
        assert_allclose(density(position)[1], np.array(rises) / 2e-4, atol=1e-6)
    assert np.ptp(offsets) < 1e-8


def test_pymc_samples_the_same_posterior(synthetic):
    summary = be.fit(synthetic, MODEL, quiet=True).summary()
    with be.pymc_model(synthetic, MODEL):
        draws = pm.sample(1500, chains=2, random_seed=1, progressbar=False).posterior
    for name, sd in summary["parameter_sd"].items():
        assert abs(draws[name].mean() - summary["parameters"][name]) < 0.2 * sd
        assert_allclose(draws[name].std(), sd, rtol=0.15)
