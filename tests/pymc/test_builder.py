"""One battery holds the PyMC graph and the kernels equal, for every term and prior."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from conftest import network
from numpy.testing import assert_allclose
from pymc.model.transform.conditioning import remove_value_transforms

import bayes_emos as be
from bayes_emos.kernels.posterior import add_log_prior
from bayes_emos.presets.csg import VARIANCE_LINKS
from bayes_emos.terms import TERMS

UNCOMPILED = pytensor.compile.Mode(linker="py", optimizer=None)
P = be.priors
EVERY_PRIOR = [
    P.HalfNormal(3),
    P.TruncatedNormal(0.3, 0.5),
    P.Exponential(2),
    P.Gamma(3, 4),
    P.LogNormal(-0.5, 0.4),
]
NEEDS = {
    "covariates": {"columns": ["height"]},
    "shrunk-covariates": {"columns": ["height", "latitude"]},
    "smooth": {"column": "height"},
    "upgrades": {"dates": ["2020-01-02", "2020-01-04"]},
}
PLACES = {True: ("forecast", "spread"), False: ("ensemble",)}
MODELS = {
    **{f"link {link}": be.CSG(variance_link=link) for link in VARIANCE_LINKS},
    **{
        f"prior {type(prior).__name__}": be.CSGPlus(
            power=True, priors=dict.fromkeys(["a0", "a[CTR]", "q", "tau_mean"], prior)
        )
        for prior in EVERY_PRIOR
    },
    **{
        f"term {term} in {family.__name__}": family(
            terms=[{"term": term, "on": on} | NEEDS.get(term, {}) for on in PLACES[kind.is_factor]]
        )
        for term, kind in TERMS.items()
        for family in (be.CSG, be.GEV)
    },
    "csg-joint": be.CSGJoint(harmonics=2, nearby_stations=True, absent_systems=True),
    "prior Normal": be.GEV(
        pooling="partial", priors={"xi": P.Normal(0, 1), "u_forecast[synthetic-2]": P.Normal(1, 2)}
    ),
    "bma": be.BMA(),
    "bma with priors": be.BMA(priors={"w[CTR]": P.HalfNormal(0.2)}),
}


@pytest.fixture(scope="module")
def cases():
    """With all that any term reads, missing members, and cases that name no station."""
    rng, data = np.random.default_rng(0), network(runs=12, stations=6, members=6, step=12)
    return replace(
        data,
        forecasts=np.where(rng.random(data.forecasts.shape) < 0.05, np.nan, data.forecasts),
        stations=np.where(np.arange(len(data)) % 17, data.stations, ""),
        extras=data.extras | {"height": rng.normal(300, 50, len(data))},
    )


def compiled(model, coefficients, direction=None):
    """The model's log density as a function of the kernel's vector, with its derivatives."""
    model, vector = remove_value_transforms(model), pt.dvector()
    parents = coefficients.prior_arrays.parents
    ratios = vector / pt.switch(parents < 0, 1.0, vector[parents])
    given = {}
    for value in model.value_vars:
        label = value.name.removesuffix("_ratio").removesuffix("_raw")
        if label in coefficients.labels:
            own = coefficients.labels.index(label)
        elif label in coefficients.slices:
            own = coefficients.slices[label]
        else:  # the coefficients of a variable that share a kind of prior
            name, kind = value.name.rsplit("_", 1)
            variable = coefficients.variables[name.removesuffix("_ratio").removesuffix("_raw")]
            first = coefficients.slices[variable.name].start
            own = [first + i for i, p in enumerate(variable.prior) if type(p).__name__ == kind]
        given[value] = value.type.filter_variable(ratios[own])
    logp = (
        pytensor.graph.graph_replace(sum(own.sum() for own in model.logp(sum=False)), given)
        - pt.log(vector[parents[parents >= 0]]).sum()
    )
    outputs = [logp, pt.grad(logp, vector)]
    outputs += [] if direction is None else [pt.grad((outputs[1] * direction).sum(), vector)]
    return pytensor.function([vector], outputs, mode=UNCOMPILED)


def kernel_density(objective, values):
    gradient = np.empty(values.size)
    loss = objective.loss(objective.arrays, values, gradient)
    gradient *= -1
    return add_log_prior(objective.coefficients.prior_arrays, values, gradient) - loss, gradient


def points(coefficients, count):
    steps = np.random.default_rng(1).uniform(0, 0.2, (count, coefficients.size))
    return coefficients.start + coefficients.step_scale * steps


def assert_same_density(built, objective, total_of=lambda values: (0.0, 0.0)):
    function, offsets = compiled(built, objective.coefficients), []
    for values in points(objective.coefficients, 3):
        (logp, gradient), (expected, slopes) = function(values), kernel_density(objective, values)
        extra, extra_slopes = total_of(values)
        offsets.append(logp + extra - expected)
        assert_allclose(gradient + extra_slopes, slopes, rtol=1e-9, atol=1e-8, equal_nan=False)
    assert np.ptp(offsets) < 1e-8  # the kernel leaves out the priors' constants


@pytest.mark.parametrize("name", MODELS)
def test_the_graph_has_the_kernels_density_and_gradient(name, cases):
    model = MODELS[name]

    def total_of(values):
        """Under the flat prior only the kernel holds the sum of BMA's weights near 1."""
        sizes = np.array([1, 5, 0, 0])
        total = values @ sizes
        return -len(cases) * (total - 1 - np.log(total)), -len(cases) * (1 - 1 / total) * sizes

    objective = model.adapted(cases).objective(cases)
    assert_same_density(be.to_pymc(cases, model), objective, *[total_of] * (name == "bma"))


@pytest.mark.parametrize("name", [n for n in MODELS if n.startswith(("prior", "bma"))])
def test_so_has_the_model_of_scalars(name, cases):
    built = be.pymc_model(cases, MODELS[name])
    built.rvs_to_initial_values = dict.fromkeys(built.free_RVs)
    assert_same_density(built, MODELS[name].adapted(cases).objective(cases))


@pytest.mark.parametrize("build", [be.to_pymc, be.pymc_model])
@pytest.mark.parametrize("prior", EVERY_PRIOR)
def test_a_prior_is_cut_to_its_coefficients_range(build, prior, cases):
    q = build(cases, be.CSG(variance_link="power", priors={"q": prior}))["q"]
    logp = pm.logp(q, np.array([-0.1, 0.5, 2.1])).eval(mode="FAST_COMPILE")
    assert_allclose(logp, [-np.inf, prior.log_density(0.5, (0, 2)), -np.inf])


@pytest.mark.parametrize("name", ["link mean", "prior Gamma", "prior Normal", "bma with priors"])
def test_the_hessian_against_differences_of_the_kernels_gradient(name, cases):
    objective = MODELS[name].adapted(cases).objective(cases)
    (values,) = points(objective.coefficients, 1)
    direction = objective.coefficients.step_scale * np.random.default_rng(2).normal(
        size=values.size
    )
    up, down = (kernel_density(objective, values + h * direction)[1] for h in (1e-5, -1e-5))
    found = compiled(be.to_pymc(cases, MODELS[name]), objective.coefficients, direction)(values)[2]
    assert_allclose(found, (up - down) / 2e-5, rtol=1e-5, atol=1e-4, equal_nan=False)
