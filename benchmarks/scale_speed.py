"""Time whole commands on a synthetic network of stations, and on a synthetic grid."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from measuring import COMMAND, as_table, run

import bayes_emos as be


def networks(scratch):
    models = {
        "csg-joint": ["--model", "csg-joint"],
        "local csg:crps": ["--model", "csg:crps", "--pooling", "local"],
    }
    run(COMMAND, "compile", "--quiet", "--models", "csg-joint,csg:crps,csg:bayes")
    seconds = {}
    for stations in (2200, 22_000):
        table = as_table(be.simulate(days=46, stations=stations, members=9))
        table.to_parquet(archive := scratch / "network.parquet")
        for name, options in models.items():
            rest = ["--groups", "distinct", "--quiet", "--out", scratch / "fit.nc"]
            elapsed, gib, _ = run(COMMAND, "fit", archive, *options, *rest)
            seconds[name, stations] = elapsed
            print(f"{name}, {stations:,} stations of 46 cases: {elapsed:.1f} s, {gib:.2f} GiB")
    joint = seconds["csg-joint", 22_000]
    print(
        f"csg-joint takes {joint / seconds['local csg:crps', 22_000]:.2f} of the local fits' time "
        f"(target 0.5), and {joint / seconds['csg-joint', 2200]:.1f} times that of 2,200 (11)"
    )


def grid_forecasts(scratch):
    data = be.simulate(days=1000, stations=1000, members=51)
    degrees = np.arange(1000) / 50
    xr.Dataset(
        {
            "tp": (
                ("latitude", "longitude", "member"),
                data.forecasts.reshape(1000, 1000, 51).astype("f4"),
            )
        },
        {"latitude": 40 + degrees, "longitude": degrees, "member": list(data.members)},
    ).to_netcdf(grid := scratch / "grid.nc", engine="h5netcdf")
    columns = ["--quantiles", "0.1,0.25,0.5,0.75,0.9", "--thresholds", "0,1,5,10,25"]
    for model, target in {"csg:crps": 10, "csg:bayes": 120, "csg-joint": 120}.items():
        be.fit(data[::500], model, quiet=True).save(fit := scratch / "fit.nc")
        be.load(fit).predict(data[:9]).quantile(0.9)  # so that no compiling is timed
        seconds, gib, _ = run(
            COMMAND, "predict", fit, grid, *columns, "--quiet", "--out", scratch / "out.nc"
        )
        print(
            f"A million points of 51 members, {model}: {seconds:.1f} s, {gib:.2f} GiB (targets: "
            f"{target} s, 2 GiB)",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with TemporaryDirectory() as folder:
        networks(Path(folder))
        grid_forecasts(Path(folder))
