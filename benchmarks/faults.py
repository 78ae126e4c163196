"""Put each kind of fault into the real archives at random, and count those that are found.

A fault is costly if training on it raises the CRPS of its station by over 5%: that of csg-joint, on
the sound cases of the test period.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from measuring import SUITE, suite_archive

import bayes_emos as be
from bayes_emos.data.runs import issue_times
from bayes_emos.data.suspects import find_suspects, is_suspect

TRIALS = 6  # of each kind in each archive
KINDS = ("stuck", "unit", "day_off", "wild_reading", "zero_runs", "scale_change")


def with_fault(data, kind, rng, share=None):
    """The cases with one fault over some share of the dates, its station, and its cases."""
    dates = np.unique(data.dates)
    count = max(int(dates.size * (share or rng.uniform(0.2, 1.0))), 2)
    first = rng.integers(dates.size - count + 1)
    station = rng.choice(pd.unique(data.stations[data.obs > 0]))
    is_then = (data.dates >= dates[first]) & (data.dates <= dates[first + count - 1])
    obs, forecasts, hit = (
        data.obs.copy(),
        data.forecasts.copy(),
        is_then & (data.stations == station),
    )
    if kind == "stuck":
        obs[hit] *= 0
    elif kind == "unit":
        obs[hit] = np.minimum(obs[hit] * rng.choice([1 / 25.4, 0.1, 10]), 5000)
    elif kind == "day_off":
        own = data.sel(station=station)
        readings = pd.Series(own.obs, own.dates).groupby(level=0).first()
        shift = np.timedelta64(rng.choice([-1, 1]), "D")
        obs[hit] = readings.reindex(data.dates[hit] + shift)
    elif kind == "wild_reading":
        hit = (data.stations == station) & (data.dates == dates[first])
        obs[hit] = rng.uniform(300, 900)
    elif kind == "zero_runs":
        runs = np.where(np.isnan(data.leads), data.dates.astype(float), issue_times(data))
        chosen = np.unique(runs[is_then])
        forecasts[hit := np.isin(runs, chosen[: max(chosen.size // 3, 1)])] *= 0
    else:
        hit = data.dates >= dates[int(dates.size * rng.uniform(0.3, 0.7))]
        forecasts[hit] *= rng.choice([1 / 1.8, 1.8])
    return replace(data, obs=obs, forecasts=forecasts), station, hit


def is_found(faulty, kind, hit, known=()):
    """Whether the new suspects cover half of the fault's cases."""
    new = [own for own in find_suspects(faulty) if own[:2] not in [old[:2] for old in known]]
    hit = hit & faulty.is_verifiable
    if kind == "scale_change":  # it is the other cases that are then left out
        return any(own.kind == kind for own in new) and is_suspect(faulty, new)[hit].mean() < 0.5
    return bool(hit.any() and is_suspect(faulty, new)[hit].mean() >= 0.5)


def crps(train, test):
    return be.fit(train, "csg-joint", draws=50, quiet=True).predict(test, draws=10).crps(test.obs)


def trials(name):
    train, test = suite_archive(name)
    rng, known = np.random.default_rng(0), find_suspects(train)
    print(f"{name}, as it is: {[own[:2] for own in known]}", flush=True)
    test = test[test.is_verifiable]
    sound = crps(train, test)
    for kind in KINDS * TRIALS:
        faulty, station, hit = with_fault(train, kind, rng)
        here = test.stations == station
        cost = crps(faulty, test[here]).sum() / sound[here].sum() - 1 if here.any() else 0.0
        yield {
            "archive": name,
            "kind": kind,
            "costly": cost > 0.05,
            "found": is_found(faulty, kind, hit, known),
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table = pd.DataFrame(row for name in sys.argv[1:] or [*SUITE][:8] for row in trials(name))
    for key in ("kind", "archive"):
        every, costly = (own.groupby(key)["found"] for own in (table, table[table.costly]))
        print(
            pd.concat(
                {"all": every.agg(["sum", "size"]), "costly": costly.agg(["sum", "size"])}, axis=1
            )
        )
    print(f"Found of all: {table.found.mean():.0%}")
    print(f"Found of the costly: {table.found[table.costly].mean():.0%}")
