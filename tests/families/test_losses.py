"""One battery for the kernels of every family, against the family's own distribution."""

import numpy as np
import pytest

from bayes_emos.estimators.emos import EMOS
from bayes_emos.families.logistic import LogisticFamily
from bayes_emos.presets.catalogue import MODELS

FAMILIES = {name: kind().family(1.0) for name, kind in MODELS.items() if issubclass(kind, EMOS)}
RNG = np.random.default_rng(0)
OBS = RNG.gamma(1, 3, 40) * (RNG.random(40) < 0.6)


def parameters_of(family):
    """Positive, and small enough in the last place to be a GEV's shape."""
    count = len(family.link(dict.fromkeys(family.predictors, 1.0)))
    return RNG.uniform(0.5, 1.5, (count, OBS.size)) * np.array([[2.0], [2.0], [0.1]])[:count]


@pytest.mark.parametrize(
    ("name", "score"), [(name, score) for name, own in FAMILIES.items() for score in own.scores]
)
def test_a_kernel_has_the_loss_and_the_gradient_of_its_distribution(name, score):
    assert FAMILIES[name].gradient_error(score, parameters_of(FAMILIES[name]), OBS) < 1e-6


def test_a_wrong_gradient_is_noticed(monkeypatch):
    family = LogisticFamily()
    kernel, slip = family.loss("log"), np.array([[1.0], [1.0], [1.01]])
    monkeypatch.setattr(family, "loss", lambda score: lambda *given: slip * kernel(*given))
    assert family.gradient_error("log", parameters_of(family), OBS) > 1e-3
