import os
from pathlib import Path

import pytest
from hypothesis import settings

import bayes_emos as be

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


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
