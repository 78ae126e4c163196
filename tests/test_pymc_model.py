import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pymc.model.transform.conditioning import remove_value_transforms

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


@pytest.mark.parametrize("spec", [MODEL, be.CSGPlus(power=True), be.GEV(), be.BMA()])
def test_compiled_density_is_pymcs_with_every_kind_of_prior(spec, synthetic):
    training = Training.prepare(synthetic, spec)
    space, size = sampling_space(training), training.start.size
    model = be.pymc_model(synthetic, spec)
    model.rvs_to_initial_values = dict.fromkeys(model.free_RVs)
    pymc_logp = remove_value_transforms(model).compile_logp(mode="FAST_COMPILE")

    def density(position):
        gradient = np.empty(size)
        return log_posterior(training.loss)(training.problem, space, position, gradient), gradient

    def pymc_point(position):
        own = dict(zip(training.coefficients, constrain(space, position)[0], strict=True))
        return {
            c.label + "_ratio" * bool(c.parent): v / own.get(c.parent, 1) for c, v in own.items()
        }

    offsets, steps = [], 1e-5 * np.eye(size)
    for position in np.random.default_rng(0).normal(size=(4, size)):
        moves = [
            np.subtract(*(list(pymc_point(position + s).values()) for s in (h, -h))) for h in steps
        ]
        log_jacobian = np.linalg.slogdet(moves)[1]
        offsets.append(density(position)[0] - log_jacobian - pymc_logp(pymc_point(position)))
        rises = [density(position + h)[0] - density(position - h)[0] for h in 10 * steps]
        assert_allclose(density(position)[1], np.array(rises) / 2e-4, atol=1e-6)
    assert np.ptp(offsets) < 1e-8


def test_pymc_samples_the_same_posterior(synthetic):
    summary = be.fit(synthetic, MODEL, quiet=True).summary()
    with be.pymc_model(synthetic, MODEL):
        draws = pm.sample(1500, chains=2, random_seed=1, progressbar=False).posterior
    for name, sd in summary["parameter_sd"].items():
        assert abs(draws[name].mean() - summary["parameters"][name]) < 0.2 * sd
        assert_allclose(draws[name].std(), sd, rtol=0.15)
