"""Use each dependency of a plain install that the demo does not, in an empty folder."""

import warnings

import numpy as np
import pymc as pm
import xarray as xr

import bayes_emos as be

warnings.simplefilter("ignore")
data = be.simulate(days=40, stations=5, members=3, leads=[24, 48], places=True)
table = data.to_dataframe()

table.to_parquet("archive.parquet")
table.assign(station=table.station + "é").to_csv("archive.csv", index=False, encoding="cp1252")
for name in ("archive.parquet", "archive.csv"):
    assert np.allclose(be.read(name).forecasts, data.forecasts)
in_inches = data.to_xarray()
in_inches["precipitation"].attrs["units"] = "inch"
in_inches.to_netcdf("archive.nc", engine="h5netcdf")
assert np.allclose(be.read("archive.nc", trust_units=True).forecasts, 25.4 * data.forecasts)

try:
    be.fit(data, "csg:crps", dependence="dates")
except be.InputError:
    pass
else:
    raise AssertionError("A model's options are not checked when they are replaced.")

fit = be.fit(data, "csg-joint", quiet=True)
be.write_forecast(be.forecast_table(fit, data, quiet=True), "forecast.nc")
assert xr.load_dataset("forecast.nc")["p_gt_5"].count() == len(data)
assert np.isfinite(be.loo(fit, data).elpd)
with be.to_pymc(data, "csg"):
    assert pm.sample_prior_predictive(5)["prior_predictive"]["obs"].min() >= 0
print("The plain install works.")
