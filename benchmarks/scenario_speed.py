"""A hundred scenarios from the copula, against a table of five quantiles."""

import warnings
from dataclasses import replace

import numpy as np
from measuring import timed

import bayes_emos as be

LEADS = [24 * day for day in range(1, 11)]


def one_run(stations):
    data = be.simulate(days=1, stations=stations, leads=LEADS, places=True)
    return replace(data, dates=data.dates + data.leads.astype("timedelta64[h]"))


warnings.simplefilter("ignore")
fit = be.fit(be.simulate(days=30, stations=2000, leads=LEADS, places=True), "csg-joint", quiet=True)
run = one_run(2000)
# The cost depends on the weather and on having a gauge, so both sizes are of one run at new places.
large = one_run(20_000)
many = replace(large, stations=large.stations + " new")
few = be.read(many[np.isin(many.stations, np.unique(many.stations)[::10])].to_dataframe())
levels = np.linspace(0.1, 0.9, 5)
be.scenarios(fit, run[:50], size=100)
table, _ = timed(lambda: be.forecast_table(fit, run, levels, [], jobs=1, quiet=True), 3)
small, _ = timed(lambda: be.scenarios(fit, run, size=100), 3)
new, _ = timed(lambda: be.scenarios(fit, few, size=100), 3)
tenfold, _ = timed(lambda: be.scenarios(fit, many, size=100))
print(f"five quantiles, 2,000 stations: {table:.2f} s")
print(f"100 scenarios, 2,000 stations: {small:.2f} s, {small / table:.1f} times that (target 20)")
print(f"100 scenarios, 2,000 new places: {new:.2f} s")
print(f"100 scenarios, 20,000 new places: {tenfold:.2f} s, {tenfold / new:.1f} times that (12)")
