"""What a user of pandas and xarray tries first."""

import multiprocessing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import MARKUP, network, unconverged
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be
from bayes_emos.execution import runner


def test_cases_are_picked_by_position_date_and_label():
    data = network(runs=70, stations=2)
    assert_array_equal(data[-1].forecasts, data.forecasts[-1:])
    assert (len(data["2020-01-05"]), len(data["2020-02"]), len(data[[0, 3]])) == (6, 174, 2)
    assert data["2020-01-30":"2020-02"].period == ("2020-01-30", "2020-02-29")
    assert data[pd.Timestamp("2020-03-09") :].period == ("2020-03-09", "2020-03-10")
    assert len(data.sel(station="synthetic-2", lead=[24, 72], date="2020-01")) == 62
    for key, message in (("1999", "They run from 2020-01-01"), ("obs", "to_dataframe")):
        with pytest.raises(be.InputError, match=message):
            data[key]


def test_a_forecast_keeps_its_labels(any_fit, synthetic):
    forecast = any_fit.predict(synthetic[:40], draws=5)
    table, one = (
        forecast.to_dataframe([0.9], [5]),
        forecast.sel(station="synthetic-2")["2020-01-03"],
    )
    assert (table.date[9], table.station[9]) == (pd.Timestamp("2020-01-03"), "synthetic-2")
    in_dataset = forecast.to_xarray([0.9], [5])["q0.9"].sel(
        time="2020-01-03", station="synthetic-2"
    )
    assert_allclose(
        [table["q0.9"][9], in_dataset, forecast[9].quantile(0.9)[0]], one.quantile(0.9)[0]
    )
    assert "synthetic-2" in repr(one)


def test_three_levels_for_three_cases(point_fit, synthetic):
    forecast, levels = point_fit.predict(synthetic[:3]), [0.1, 0.5, 0.9]
    assert_array_equal(forecast.quantiles(levels), [forecast.quantile(level) for level in levels])
    assert_array_equal(forecast.quantile(levels), np.diag(forecast.quantiles(levels)))
    assert_array_equal(forecast.exceedances([0, 1, 5])[2], forecast.exceedance(5))


@pytest.mark.parametrize("form", ["path", "frame", "dataset"])
def test_data_may_be_a_path_a_frame_or_a_dataset(form, tmp_path, saved):
    data = network(runs=30, stations=2, members=6)
    data.to_dataframe().to_csv(tmp_path / "a.csv", index=False)
    given = {"path": tmp_path / "a.csv", "frame": data.to_dataframe(), "dataset": data.to_xarray()}[
        form
    ]
    fit = be.fit(given, "csg:crps")
    assert_allclose(fit.predict(given).mean(), be.fit(data, "csg:crps").predict(data).mean())
    assert_allclose(*(be.compare(own, "idr", quiet=True).scores.crps for own in (given, data)))
    assert (
        len(be.forecast_table(saved, given, quiet=True)) == len(be.scenarios(saved, given)) == 180
    )


def test_first_tries_end_in_a_message(point_fit, synthetic):
    forecast = point_fit.predict(synthetic)
    for attempt, message in [
        (lambda: be.fit("csg", synthetic), "Give the data first"),
        (lambda: be.fit(synthetic.forecasts), "from_arrays"),
        (lambda: be.fit(synthetic.split("2020-03-01")), "Unpack"),
        (lambda: be.fit(synthetic, "csg-jiont"), "Did you mean csg-joint"),
        (lambda: be.forecast_table(synthetic, point_fit), "where the fit belongs"),
        (lambda: be.compare(point_fit), "A fit stands where the data belong"),
        (lambda: be.loo(point_fit, synthetic.to_dataframe()), "method bayes"),
        (lambda: be.uncertainty.credible_bands(point_fit), "Fit.predict"),
        (lambda: be.write_report(point_fit, "nowhere"), "what compare"),
        (lambda: be.scoring.crps(forecast, synthetic.obs), "shape|no array"),
    ]:
        with pytest.raises(be.InputError, match=message):
            attempt()


@unconverged
def test_objects_show_themselves_and_speak_of_no_flags(synthetic):
    data = replace(
        synthetic,
        stations=np.where(synthetic.stations == "synthetic-1", MARKUP, synthetic.stations),
    )
    fit = be.fit(data, draws=20, tune=20, quiet=True)
    study = be.compare(data, {MARKUP: "csg:crps"}, quiet=True)
    shown = {
        "600 cases and 6 members": data,
        "tune=2000": fit,
        "p_gt_5": fit.predict(data),
        "has the lowest mean CRPS": study,
        "elbow": be.window_study(data, lengths=[100, 120], most_dates=2, quiet=True),
        "3 resamples": be.uncertainty.bootstrap(data, resamples=3, quiet=True),
    }
    for part, thing in shown.items():
        assert part in repr(thing)
        assert part in thing._repr_html_()
        assert "<img" not in thing._repr_html_()
    assert "--" not in " ".join([*fit.warnings, *study.notes])


def fit_with_workers(data):
    runner._SECONDS_WORTH_WORKERS = 0
    return be.fit(data, "csg:laplace", pooling="local", jobs=2, draws=20, quiet=True).parameters


@unconverged
def test_a_fit_inside_a_pools_worker(synthetic, default_fit):
    default_fit("csg:laplace")  # so that the worker compiles nothing
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        found = pool.apply(fit_with_workers, (synthetic,))
    assert (
        found == be.fit(synthetic, "csg:laplace", pooling="local", draws=20, quiet=True).parameters
    )
