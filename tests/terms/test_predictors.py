from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import network, run_of
from measuring import grib_message
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import bayes_emos as be
from bayes_emos.cli.main import main
from bayes_emos.diagnostics.effects import Effects
from bayes_emos.terms.smooth import Smooth
from bayes_emos.terms.term import TrainingSummary

pytestmark = pytest.mark.filterwarnings("ignore::bayes_emos.errors.DataWarning")

DATA = network(runs=300, stations=12)
CUT = "2020-07-01"


def by_date(count, seed=1):
    """Not the seed of the simulator, whose weather would be the first column."""
    days = np.unique(DATA.dates, return_inverse=True)[1]
    return np.random.default_rng(seed).normal(size=(count, days.max() + 1))[:, days]


def with_columns(columns, factor=1.0):
    return replace(DATA, obs=DATA.obs * factor, extras=DATA.extras | columns)


def fitted(data, **options):
    train, test = data.split(CUT)
    fit = be.fit(train, be.CSGJoint(**options), draws=100, quiet=True)
    assert fit.converged
    return fit, fit.predict(test[::3], draws=32).crps(test.obs[::3]).mean()


def test_noise_that_a_dates_cases_share_does_no_harm():
    data = with_columns({f"n{i}": own for i, own in enumerate(by_date(40))})
    (_, plain), (noisy, score) = fitted(data), fitted(data, predictors=["n*"])
    assert len(noisy.model.predictors) == 40
    assert score < 1.01 * plain
    assert fitted(data, predictors=["n*"], shrink_predictors=False)[1] > 1.05 * plain


def test_one_strong_predictor_among_forty_converges():
    weather = {f"n{i}": own for i, own in enumerate(by_date(40, seed=0))}
    assert (
        Effects.of(fitted(with_columns(weather), predictors=["n*"])[0]).predictors().columns[0]
        == "n0"
    )


def test_a_lone_predictor_keeps_most_of_its_slope():
    (cape,) = by_date(1)
    data = with_columns({"cape": cape}, np.exp(0.4 * cape))
    shrunk, free = (
        fitted(data, predictors="cape", shrink_predictors=own)[0].parameters["slope_mean[cape]"]
        for own in (True, False)
    )
    assert 0.7 * free < shrunk < 1.1 * free


def test_a_useful_predictor_is_found_among_noise_and_may_be_missing():
    cape, *noise = by_date(11)
    data = with_columns(
        {"cape": cape, **{f"n{i}": n for i, n in enumerate(noise)}}, np.exp(0.8 * cape)
    )
    (plain, before), (fit, after) = fitted(data), fitted(data, predictors="n*,cape")
    assert after < 0.92 * before
    assert Effects.of(fit).predictors().columns[0] == "cape"
    today = replace(data, extras=DATA.extras)["2020-08"]
    with pytest.warns(be.DataWarning, match="lack a predictor .n0"):
        without = fit.predict(today, draws=32).crps(today.obs).mean()
    assert without < 1.1 * plain.predict(today, draws=32).crps(today.obs).mean()


@pytest.mark.parametrize(
    "leak", [lambda y: y / 25.4, np.sqrt, lambda y: 1.0 * (y > 0), lambda y: -y]
)
def test_a_predictor_that_repeats_the_observation_is_refused(leak):
    with pytest.raises(be.InputError, match="'gauge' merely repeats the observation"):
        fitted(with_columns({"gauge": leak(DATA.obs)}), predictors=["gauge"])


def test_a_predictor_that_is_coded_in_another_unit_or_unused_is_warned_of():
    data = with_columns({"cape": by_date(1)[0]})[:2000]
    fit, today = (
        be.fit(data, be.CSGJoint(predictors="cape"), draws=50),
        run_of(data, "2020-01-10").to_dataframe(),
    )
    assert "lack a predictor" in fit.cautions(today.assign(cape=-9999))[0]
    assert "far outside its range" in fit.cautions(today.assign(cape=today.cape + 273))[0]
    assert not fit.cautions(today)
    with pytest.warns(be.DataWarning, match="predictors that were read are not used"):
        be.fit(be.read(data.to_dataframe(), predictors="cape"), "csg:crps")


def test_a_pattern_that_matches_nothing_is_refused():
    with pytest.raises(be.InputError, match="Did you mean cape"):
        fitted(with_columns({"cape": by_date(1)[0]}), predictors=["capes"])


def test_a_smooth_finds_a_bend_that_a_slope_cannot(tmp_path):
    x = np.random.default_rng(0).uniform(-2, 2, len(DATA))
    data = with_columns({"x": x}, np.exp(0.3 * (x**2 - 1.3)))
    fit, score = fitted(data, terms=[{"term": "smooth", "column": "x"}])
    assert score < 0.98 * fitted(data, predictors=["x"])[1]
    fit.save(tmp_path / "fit.nc")
    curve = Effects.of(be.load(tmp_path / "fit.nc")).curves()[-1]
    assert abs(curve.x[curve.amounts.mean(axis=0).argmin()]) < 0.5


def test_the_smooths_basis_is_scipys():
    term, x = Smooth(column="x"), np.linspace(0, 1, len(DATA))
    data = with_columns({"x": x})
    weights, indices = term.basis(data, TrainingSummary((), 1.0, term.learn(data)))
    dense = np.zeros((x.size, 9))
    dense[np.arange(x.size), indices] = weights
    assert_allclose(
        dense, BSpline.design_matrix(6 * x, np.arange(-3.0, 10), 3).toarray(), atol=1e-9
    )


def gridded():
    """Two runs of 6-hourly steps, with members, and a variable on two levels."""
    rng, dims = np.random.default_rng(0), ("time", "step", "number", "latitude", "longitude")
    shape = (2, 8, 5, 2, 3)
    return xr.Dataset(
        {
            "precipitation": (dims, rng.gamma(0.5, 2, shape).round(2), {"units": "mm"}),
            "cape": (dims, rng.gamma(2, 200, shape)),
            "t": (("level", *dims), rng.normal(280, 5, (2, *shape))),
            "omega": (dims[:2] + dims[3:], rng.normal(0, 1e-7, (2, 8, 2, 3))),
        },
        {
            "time": pd.date_range("2024-01-01", periods=2),
            "step": pd.to_timedelta(6 * np.arange(1, 9), "h"),
            "number": np.arange(5),
            "level": [850, 500],
            "latitude": [50.0, 51.0],
            "longitude": [7.0, 8.0, 9.0],
        },
    )


@pytest.mark.parametrize("apart", [False, True])
def test_variables_give_their_mean_and_spread_over_each_period(apart, tmp_path):
    whole = gridded()
    for name, own in ({n: whole[[n]] for n in whole} if apart else {"all": whole}).items():
        own.to_netcdf(tmp_path / f"{name}.nc", engine="h5netcdf")
    data = be.read(tmp_path, predictors="cape,t850*,om*", period="24h", point=(51, 8))
    names = {"cape", "cape_spread", "t850", "t850_spread", "omega"}
    assert names <= data.extras.keys() and "t500" not in data.extras  # noqa: PT018
    day = whole.sel(latitude=51, longitude=8).coarsen(step=4)
    assert_allclose(data.extras["omega"], day.mean().omega.to_numpy().ravel(), rtol=1e-6)
    assert_allclose(
        data.extras["t850"], day.mean().t.sel(level=850).mean("number").to_numpy().ravel()
    )
    spread = whole.cape.sel(latitude=51, longitude=8).std("number", ddof=1).coarsen(step=4).mean()
    assert_allclose(data.extras["cape_spread"], spread.to_numpy().ravel(), rtol=1e-6)


def test_grib_parameters_by_level_and_over_finer_steps_than_the_rains(tmp_path):
    issued, ones, messages = pd.Timestamp("2024-01-01"), np.ones((3, 4)), []
    for number in (1, 2):
        messages += [
            grib_message(number * end * ones, issued, (0, end), number=number) for end in (24, 48)
        ]
        for level, hour in ((level, hour) for level in (850, 500) for hour in (12, 24, 36, 48)):
            keys = {
                "paramId": 130,
                "typeOfLevel": "isobaricInhPa",
                "level": level,
                "number": number,
            }
            keys |= {"productDefinitionTemplateNumber": 1, "stepType": "instant"}
            messages.append(
                grib_message((level + hour + 2 * number) * ones, issued, (hour,), **keys)
            )
    (tmp_path / "f.grib").write_bytes(b"".join(messages))
    data = be.read(tmp_path / "f.grib", predictors="t850", point=(50, 1))
    assert_allclose(data.extras["t850"], [850 + 18 + 3, 850 + 42 + 3])
    assert_allclose(data.extras["t850_spread"], np.sqrt(2))
    assert "t500" not in data.extras


def test_check_suggests_predictors_and_an_archive_remembers_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    past, today = with_columns({"cape": by_date(1)[0]})[:"2020-02-10"].split("2020-02-10")
    past.to_dataframe().to_csv("past.csv", index=False)
    today.to_dataframe().to_csv("today.csv", index=False)
    assert main(["check", "past.csv"]) == 0
    assert "--predictors cape" in capsys.readouterr().err
    assert main(["add", "archive", "past.csv", "--predictors", "ca*"]) == 0
    assert main(["add", "archive", "today.csv"]) == 0
    assert main(["fit", "archive", "--model", "csg-joint", "--draws", "50"]) == 0
    assert be.load("fit.nc").model.predictors == ("cape",)
    assert not np.isnan(be.read("archive").extras["cape"]).any()
    assert main(["fit", "past.csv", "--model", "idr", "--predictors", "cape"]) == 2
