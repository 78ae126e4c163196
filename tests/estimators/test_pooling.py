from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import SHORT, unconverged
from measuring import as_table
from numpy.testing import assert_allclose, assert_array_equal

import bayes_emos as be
from bayes_emos.data.pools import clusters

FACTORS = np.array([0.4, 0.5, 0.45, 0.42, 1.8, 2.0, 1.9, 2.1])


@pytest.fixture(scope="module")
def network():
    """Four sheltered stations and four exposed ones."""
    data = be.simulate(days=160, stations=8, members=4, seed=3)
    # Dealing out each day's cases anew removes the simulator's differences between stations.
    dealt = data[np.random.default_rng(0).permuted(np.arange(1280).reshape(160, 8), axis=1).ravel()]
    return replace(
        dealt, stations=data.stations, obs=np.round(dealt.obs * np.tile(FACTORS, 160), 1)
    )


def at(data, station):
    return data[data.stations == station]


def twin_of(data):
    return replace(data, stations=data.stations + " twin")


def renamed(data, station):
    return replace(data, stations=np.full(len(data), station, dtype=object))


@pytest.mark.parametrize("name", ["csg:crps", "gev:crps", "bma:em"])
def test_local_is_each_station_alone_and_regional_elsewhere(name, network, tmp_path):
    be.fit(network, name, pooling="local", quiet=True).save(tmp_path / "fit.nc")
    fit, own = be.load(tmp_path / "fit.nc"), at(network, "synthetic-2")
    mixed_order = fit.predict(network).cdf(2)[network.stations == "synthetic-2"]
    assert_allclose(mixed_order, be.fit(own, name).predict(own).cdf(2))
    assert_allclose(
        fit.predict(renamed(own, "new")).cdf(2), be.fit(network, name).predict(own).cdf(2)
    )


def test_clusters_follow_the_climate(network):
    assert clusters(network, None, 6, seed=0) == [
        [f"synthetic-{i}" for i in own] for own in ("1234", "5678")
    ]
    fit = be.fit(network, be.GEV(method="crps", pooling="clustered", clusters=2), quiet=True)
    assert list(fit.parts) == ["regional", "cluster 1", "cluster 2"]
    assert fit.train_crps < 0.85 * be.fit(network, "gev:crps").train_crps


@unconverged
@pytest.mark.parametrize(
    ("model", "pooling"), [("csg:crps", "local"), ("csg", "clustered"), ("csg", "partial")]
)
def test_a_station_with_three_cases_or_none(model, pooling, network, tmp_path):
    train, test = network.split("2020-04-20")
    # Each station has a twin, which joined the network for three days.
    twins = train[np.isin(train.dates, train.dates[[0, 300, 600]])]
    both = pd.concat([as_table(train), as_table(twin_of(twins))])
    fit = be.fit(be.read(both), model, pooling=pooling, **SHORT)
    fit.save(tmp_path / "fit.nc")
    loaded, regional = be.load(tmp_path / "fit.nc"), be.fit(train, model, **SHORT)
    assert loaded.summary() == fit.summary()
    assert loaded.idata.identical(fit.idata)
    assert_array_equal(loaded.predict(test).quantile(0.9), fit.predict(test).quantile(0.9))

    def ratio(cases):
        own, shared = (f.predict(cases).crps(cases.obs).mean() for f in (fit, regional))
        return own / shared

    assert ratio(test) < 0.9
    thin, new = ratio(twin_of(test)), ratio(renamed(test, "new"))
    if pooling == "partial":  # three cases already tell something, and none beat the raw ensemble
        raw = be.scoring.crps(test.obs, test.forecasts).mean()
        assert thin < new < raw / regional.predict(test).crps(test.obs).mean()
    else:
        assert thin == new == pytest.approx(1, abs=0.01)


@unconverged
@pytest.mark.parametrize("family", ["csg", "gev"])
def test_partial_pooling_learns_the_spread_between_stations(family, network):
    fit = be.fit(network, family, pooling="partial", **SHORT)
    effects = fit.idata.posterior["u_forecast"].mean(("chain", "draw"))
    assert np.corrcoef(effects[:-1], np.log(FACTORS))[0, 1] > 0.95
    new = fit.idata.posterior["u_forecast"].sel(station="(new station)")
    assert float(new.std()) == pytest.approx(fit.parameters["tau_forecast"], rel=0.2)
    shuffled = replace(network, stations=np.random.default_rng(0).permutation(network.stations))
    alike = be.fit(shuffled, family, pooling="partial", **SHORT)
    assert alike.parameters["tau_forecast"] < 0.3 * fit.parameters["tau_forecast"]


def test_partial_pooling_is_refused_where_it_has_no_meaning(synthetic):
    for name in ("bma:bayes", "csg:crps"):
        with pytest.raises(be.InputError, match="no partial pooling"):
            be.fit(synthetic, name, pooling="partial")
    result = be.compare(synthetic, "csg,gev:crps", pooling="partial", quiet=True)
    assert [fit.model.pooling for fit in result.fits.values()] == ["partial", "regional"]
    assert "keep their own: gev:crps" in result.notes[0]


def test_point_fits_to_too_little_data_are_warned_of(network, recwarn):
    with pytest.warns(be.DataWarning, match="8 of 8 local fits have too few.*csg-joint"):
        be.fit(network[:400], "csg:crps", pooling="local")
    result = be.compare(network[:400], "csg:crps", pooling="local", quiet=True)
    assert any("too few cases" in note for note in result.notes)
    recwarn.clear()
    be.fit(network, "csg:crps", pooling="local")
    assert not recwarn.list
