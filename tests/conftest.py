import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import bayes_emos as be

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

MODELS = Path(__file__).parents[1] / "models"
MODEL_NAMES = [
    *(f"{family}:{method}" for family in ("csg", "gev") for method in ("crps", "ml", "bayes")),
    *(
        "bma:em",
        "bma:bayes",
        "csg:gibbs",
        "csg:laplace",
        "gev:laplace",
        "csg-plus",
        "csg-joint",
        "stack",
    ),
]


@pytest.fixture(scope="session")
def archives():
    if "BAYES_EMOS_DATA" not in os.environ:
        pytest.skip("BAYES_EMOS_DATA does not name the folder of real archives")
    return Path(os.environ["BAYES_EMOS_DATA"])


@pytest.fixture(scope="session")
def synthetic():
    return be.simulate(days=150, stations=4, members=6, seed=1)


@pytest.fixture(scope="session")
def posterior(synthetic):
    return be.fit(synthetic, "csg:bayes", seed=1, quiet=True)


@pytest.fixture(scope="session")
def point_fit(synthetic):
    return be.fit(synthetic, "csg:crps")


@pytest.fixture(scope="session", params=MODEL_NAMES)
def any_fit(request, synthetic):
    return be.fit(synthetic, request.param, seed=1, quiet=True)


@pytest.fixture(scope="session")
def gappy(synthetic):
    """A tenth of the member values are missing."""
    lost = np.random.default_rng(0).random(synthetic.forecasts.shape) < 0.1
    return replace(synthetic, forecasts=np.where(lost, np.nan, synthetic.forecasts))


def network(runs=40, stations=6, members=4, step=24, seed=0, **options):
    """A synthetic archive with three lead times, places and heights."""
    leads = [step, 2 * step, 3 * step]
    return be.simulate(
        days=runs,
        stations=stations,
        members=members,
        leads=leads,
        places=True,
        seed=seed,
        **options,
    )


@pytest.fixture
def saved(point_fit, tmp_path):
    point_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.fixture(scope="module")
def with_height(synthetic):
    return replace(synthetic, extras={"height": np.random.default_rng(0).normal(300, 50, 600)})
