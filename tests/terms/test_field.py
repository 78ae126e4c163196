from dataclasses import replace

import numpy as np
import pytest
from conftest import network, run_of
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be
from bayes_emos.terms import field
from bayes_emos.terms.term import TrainingSummary

TERM = field.SpatialField(on="mean")


def bound(data):
    return TrainingSummary(data.groups, 1.0, TERM.learn(data))


def correlation(data, summary):
    """Of the first cases, by the haversine's chord and the height."""
    north, east = (np.radians(data.extras[name]) for name in ("latitude", "longitude"))
    haversine = np.sin((north[:, None] - north) / 2) ** 2
    haversine += np.outer(np.cos(north), np.cos(north)) * np.sin((east[:, None] - east) / 2) ** 2
    height = data.extras.get("elevation", 0 * north) / 10
    distance = np.hypot(2 * 6371 * np.sqrt(haversine), height[:, None] - height)
    share = field._SPATIAL_SHARE
    return share * np.exp(-distance / summary.state["field_range_km"]) + (1 - share) * np.eye(
        north.size
    )


@pytest.mark.parametrize(("stations", "error"), [(9, 1e-4), (150, 0.15)])
def test_the_sparse_prior_has_the_fields_covariance(stations, error):
    data = network(runs=1, stations=stations)[:stations]
    data = data[np.argsort(data.stations)]
    precision = TERM.variable(summary := bound(data)).prior.precision
    assert precision.nnz < 80 * stations
    found = np.linalg.inv(precision.toarray())
    assert_allclose(found[:-1, :-1], correlation(data, summary), atol=error)
    assert_allclose(found[-1], np.arange(stations + 1) == stations, atol=1e-12)


@pytest.mark.parametrize("with_height", [True, False])
def test_a_new_place_is_kriged(with_height):
    data = network(runs=1, stations=7)[:7]
    summary = bound(data[:6])
    if not with_height:
        data = replace(data, extras={k: v for k, v in data.extras.items() if k != "elevation"})
    basis, weights = TERM.basis(data, summary), np.zeros((7, 7))
    np.add.at(weights, (np.arange(7), basis.indices), basis.weights)
    full = correlation(data, summary)
    kriged = np.linalg.solve(full[:6, :6], full[:6, 6])
    assert_allclose(weights[:6], np.eye(7)[:6])
    assert_allclose(weights[6], [*kriged, np.sqrt(1 - kriged @ full[:6, 6])], atol=1e-4)


def test_stations_that_share_a_place_or_have_none():
    data = network(runs=1, stations=8)[:8]
    for name in ("latitude", "longitude", "elevation"):
        data.extras[name][1], data.extras[name][2] = data.extras[name][0], np.nan
    covariance = np.linalg.inv(TERM.variable(bound(data)).prior.precision.toarray())
    assert covariance[0, 1] == pytest.approx(field._SPATIAL_SHARE)
    assert_allclose(covariance[2], np.arange(9) == 2, atol=1e-12)


def test_a_known_station_keeps_its_height_and_a_new_place_is_warned_of():
    data = network(runs=80)
    fit, run = be.fit(data, "csg-joint", draws=100, quiet=True), run_of(data, "2020-03-01")
    bare = run.to_dataframe().drop(columns="elevation")
    for other in (bare, bare.assign(elevation=500)):  # as that of a grid's cell would be
        assert_allclose(fit.predict(other).mean(), fit.predict(run).mean(), rtol=1e-6)
    assert not fit.cautions(bare)
    renamed = bare.replace({"station": {"synthetic-1": "new"}})
    assert "gauges' mean height: 3." in " ".join(fit.cautions(renamed))
    low, high = (fit.predict(renamed.assign(elevation=m)).mean() for m in (0, 2000))
    assert_array_equal(np.isclose(low, high), renamed["station"] != "new")
