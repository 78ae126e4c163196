from dataclasses import replace

import numpy as np
import pytest
from conftest import MODEL_NAMES, SHORT, unconverged
from numba.core import event
from numpy.testing import assert_allclose

import bayes_emos as be


@unconverged
@pytest.mark.parametrize("name", MODEL_NAMES)
def test_a_change_of_units_changes_nothing(name, synthetic, default_fit):
    inches = replace(synthetic, forecasts=synthetic.forecasts / 25.4, obs=synthetic.obs / 25.4)
    in_mm = default_fit(name).predict(synthetic[::5])
    in_inches = be.fit(inches, name, seed=1, **SHORT).predict(inches[::5])
    assert_allclose(
        in_inches.cdf(3 / 25.4), in_mm.cdf(3), atol=0.01 if in_mm.by_draw()[1:] else 1e-4
    )


def test_other_data_compile_nothing(posterior, point_fit):
    other = be.simulate(days=200, stations=2, members=1, seed=5)
    with event.install_recorder("numba:compile") as compilations:
        be.fit(other, "csg:crps")
        be.fit(other, "csg:bayes", quiet=True)
    assert not compilations.buffer


@unconverged
@pytest.mark.parametrize("name", MODEL_NAMES)
@pytest.mark.parametrize(
    "kind", ["all dry", "all wet", "no rain forecast", "equal members", "one member", "two cases"]
)
def test_thin_training_sets_give_finite_forecasts(kind, name, synthetic):
    few = synthetic[:40]
    train = {
        "all dry": replace(few, obs=0 * few.obs),
        "all wet": replace(few, obs=few.obs + 1),
        "no rain forecast": replace(few, forecasts=0 * few.forecasts),
        "equal members": replace(few, forecasts=few.forecasts[:, [0] * 6]),
        "one member": be.EnsembleData.from_arrays(few.forecasts[:, :1], few.obs, members=["CTR"]),
        "two cases": few[:2],
    }[kind]
    name = be.Stack(folds=2) if name == "stack" else name
    fit = be.fit(train, name, draws=50, tune=100, chains=1, quiet=True)
    assert np.isfinite([fit.train_crps, *fit.predict(few).quantile(0.9)]).all()


@unconverged
@pytest.mark.parametrize("name", MODEL_NAMES)
def test_gaps_of_every_kind_in_training_and_forecast(name, gappy):
    data = gappy[np.arange(200)]
    data.obs[:9], data.forecasts[20:22], data.forecasts[30:120, 0] = np.nan, np.nan, np.nan
    fit = be.fit(data, name, draws=50, tune=100, chains=1, quiet=True)
    assert fit.record.training_cases == 189
    assert "forecast: 11." in fit.record.notes[0]
    assert list(np.flatnonzero(~np.isfinite(fit.predict(data).quantile(0.9)))) == [20, 21]
