"""Time csg-joint on a synthetic network: its forecast, a refit, and a whole morning's commands.

With the path of another checkout as its argument, it also times that one's fit.
"""

import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from measuring import COMMAND, network, run, timed

import bayes_emos as be

QUANTILES, THRESHOLDS = [0.1, 0.25, 0.5, 0.75, 0.9], [0, 1, 5, 10, 25]


def forecast_and_refit():
    data = network(200)
    before = data.split(data.period[1])[0]
    earlier = be.fit(before, "csg-joint", quiet=True)
    cold, fit = timed(lambda: be.fit(data, "csg-joint", quiet=True))
    warm, refit = timed(lambda: be.fit(data, "csg-joint", start=earlier, quiet=True))
    chances = [own.predict(data[::50]).exceedances(THRESHOLDS) for own in (fit, refit)]
    print(
        f"200 stations: a fit takes {cold:.1f} s, and a refit {warm:.1f} s, which is "
        f"{warm / cold:.2f} of it (target 0.5). Probabilities differ by up to "
        f"{np.abs(np.subtract(*chances)).max():.4f} (0.01)."
    )
    point, joint = (
        timed(lambda f=f: be.forecast_table(f, data, QUANTILES, THRESHOLDS, jobs=1, quiet=True), 3)[
            0
        ]
        for f in (be.fit(data, "csg:crps", quiet=True), fit)
    )
    print(
        f"Its table takes {joint:.2f} s, and that of csg:crps {point:.2f} s: "
        f"{joint / point:.1f} times as long (target 6, goal 2).",
        flush=True,
    )


def show(work, *words):
    seconds, gib, _ = run(*words)
    print(f"{work}: {seconds:.1f} s, {gib:.2f} GiB", flush=True)


def morning(scratch, other_checkout):
    table = network(2000).to_dataframe()
    table.to_parquet(whole := scratch / "network.parquet")
    fit, archive = scratch / "fit.nc", scratch / "archive"
    joint = ["--model", "csg-joint", "--quiet", "--out", fit]
    if other_checkout:
        script = f"import sys; sys.path.insert(0, {other_checkout!r}); "
        script += "from bayes_emos.cli.main import run; run()"
        run(sys.executable, "-c", script, "compile", "--quiet", "--models", "csg-joint")
        show("The other checkout's fit", sys.executable, "-c", script, "fit", whole, *joint)
    show("check, a million cases", COMMAND, "check", whole, "--quiet")
    show("fit, a million cases", COMMAND, "fit", whole, *joint)
    print(f"Its file has {fit.stat().st_size / 1e6:.1f} MB (target 20).")

    issued = table.date - pd.to_timedelta(table.lead, "h")
    last = table.date.max() - pd.Timedelta("120h")
    be.Archive(archive).add(table[issued < last], quiet=True)
    table[issued == last].to_parquet(today := scratch / "today.parquet")
    show("A morning's add", COMMAND, "add", archive, today, "--quiet")
    show("its fit --start", COMMAND, "fit", archive, "--start", fit, *joint)
    outputs = ["--out", scratch / "forecast.parquet", "--page", scratch / "forecast.html"]
    show("its predict --page", COMMAND, "predict", fit, archive, "--latest", "--quiet", *outputs)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    be.fit(be.simulate(days=30), "csg-joint", quiet=True)  # so that no compiling is timed
    forecast_and_refit()
    with TemporaryDirectory() as folder:
        morning(Path(folder), "".join(sys.argv[1:]))
