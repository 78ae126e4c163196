import json
from pathlib import Path
from unittest.mock import Mock

import arviz as az
import h5netcdf
import h5py
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayes_emos as be
from bayes_emos.storage import netcdf

STORED = Path(__file__).parent / "fit_files"


def test_round_trip(any_fit, synthetic, tmp_path):
    fit = any_fit
    fit.save(tmp_path / "fit.nc")
    loaded = be.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.summary()) == (fit.model, fit.summary())
    assert loaded.idata.identical(fit.idata)
    assert_array_equal(loaded.predict(synthetic).cdf(1), fit.predict(synthetic).cdf(1))


def test_arviz_opens_a_posterior(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    table = az.summary(az.from_netcdf(tmp_path / "fit.nc"), round_to="none")
    assert table["mean"].to_dict() == pytest.approx(posterior.parameters)
    assert table["ess_bulk"].min() == pytest.approx(posterior.summary()["min_ess_bulk"])
    assert table["r_hat"].max() == pytest.approx(posterior.summary()["max_rhat"])


@pytest.mark.parametrize("group", ["point_estimate", "posterior"])
def test_format_1_still_opens(group):
    path = STORED / f"synthetic-format-1-{group}.nc"
    fit = be.load(path)
    assert fit.record.groups == (("CTR",), ("P1", "P2"))
    assert fit.record.training_period == ("2020-01-01", "2020-02-19")
    assert fit.model.priors == {"delta": be.priors.Gamma(2, 3)}
    with h5py.File(path) as file:
        a0, a, b0, b1, delta = (file[group][name][()] for name in ("a0", "a", "b0", "b1", "delta"))
    mu, variance = a0 + a @ [1, 5], b0 + 2 * b1
    expected = stats.gamma.cdf(1 + delta, mu**2 / variance, scale=variance / mu).mean()
    case = be.EnsembleData.from_arrays([[1, 2, 3]], members=["CTR", "P1", "P2"])
    assert_allclose(fit.predict(case).cdf(1), expected)


@pytest.mark.parametrize(
    ("kind", "parameters", "as_written"),
    [
        ("csg-plus", 18, [0.5854073725, 0.6465737506]),
        ("local", 42, [0.4795904436, 0.5561570991]),
        ("leads", 14, [0.6098533758, 0.6614184183]),
        ("stack", 15, [0.6839212945, 0.6839212945]),
    ],
)
def test_format_2_forecasts_as_when_it_was_written(kind, parameters, as_written):
    fit = be.load(STORED / f"synthetic-format-2-{kind}.nc")
    cases = be.EnsembleData.from_arrays(
        [[1, 2, 3]] * 2,
        members=["CTR", "P1", "P2"],
        stations=["synthetic-2", "new"],
        leads=[48, 24],
    )
    assert len(fit.parameters) == parameters
    assert_allclose(fit.predict(cases).cdf(1), as_written, atol=1e-9)


def test_a_foreign_netcdf_file(posterior, tmp_path):
    posterior.idata.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    with pytest.raises(be.InputError, match="not a fit file"):
        be.load(tmp_path / "fit.nc")


@pytest.mark.parametrize("kept", [0, 100, 3000])
def test_truncated_file(saved, kept):
    saved.write_bytes(saved.read_bytes()[:kept])
    with pytest.raises(be.InputError, match="damaged"):
        be.load(saved)


def test_newer_format(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["bayes_emos_format"] = 99
    with pytest.raises(be.InputError, match="Upgrade"):
        be.load(saved)


@pytest.mark.parametrize(
    ("change", "missing"),
    [
        ({"family": "weibull"}, "family 'weibull'"),
        ({"method": "advi"}, "method 'advi'"),
        ({"terms": [{"term": "moon", "on": "mean"}]}, "term 'moon'"),
        ({"variance_link": "cubic"}, "variance_link 'cubic'"),
        ({"priors": {"a": {"distribution": "Cauchy"}}}, "prior 'Cauchy'"),
        ({"tails": "heavy"}, "key 'tails'"),
    ],
)
def test_a_sound_file_of_an_unknown_model_is_not_called_damaged(change, missing, saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["model"] = json.dumps(json.loads(file.attrs["model"]) | change)
    with pytest.raises(be.InputError, match=f"needs the {missing}, which this installation lacks"):
        be.load(saved)


def test_format_3_forecasts_as_when_it_was_written():
    fit = be.load(STORED / "synthetic-format-3-csg-joint.nc")
    cases = be.EnsembleData.from_arrays(
        [[1, 2, 3], [4, 0, 2], [1, 2, 3]],
        dates=["2020-03-01T12", "2020-03-02T00", "2020-03-01T12"],
        members=["CTR", "P1", "P2"],
        stations=["synthetic-2", "synthetic-2", "new"],
        leads=[12, 24, 12],
        extras={"latitude": [0, 0, 48], "longitude": [0, 0, 9], "elevation": [304, 304, 700]},
    )
    with pytest.warns(be.DataWarning, match="lack the neighbouring"):
        assert_allclose(
            fit.predict(cases).cdf(1), [0.6337627636, 0.6096271428, 0.6542226881], atol=1e-9
        )


@pytest.mark.parametrize("variables", [1, 40])
def test_a_file_that_claims_a_huge_size_is_refused_unread(variables, saved, monkeypatch):
    """The bound is on the whole file: each of forty variables alone would pass it."""
    values = 1000 * saved.stat().st_size // (8 * variables)
    with h5netcdf.File(saved, "a") as stored:
        group = stored.create_group("padding")
        group.dimensions = {"value": values}
        for i in range(variables):
            group.create_variable(f"unwritten_{i}", ("value",), float, chunks=(16,))
    assert 8 * values * variables > 100 * saved.stat().st_size > 8 * values * (variables > 1)
    monkeypatch.setattr(netcdf, "_read", read := Mock())
    with pytest.raises(be.InputError, match="damaged"):
        be.load(saved)
    read.assert_not_called()
