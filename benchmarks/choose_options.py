"""The validation behind the defaults of csg-plus. It sees no test period.

Each candidate changes one option. Its figure is the change in mean CRPS against csg-plus, in per
cent, on synthetic climates and, with BAYES_EMOS_DATA, inside the archives' training periods.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from loky import get_reusable_executor
from measuring import ARCHIVES

import bayes_emos as be

CANDIDATES = {
    "csg-plus": be.CSGPlus(),
    "power": be.CSGPlus(power=True),
    "no wet share": be.CSGPlus(wet_share=False),
    "no mean difference": be.CSGPlus(spread_terms=()),
    "no seasons": be.CSGPlus(harmonics=0),
    "no rounding": be.CSGPlus(rounding=0),
    "no shrinkage": be.CSGPlus(shrinkage=0),
    "shrinkage 20": be.CSGPlus(shrinkage=20),
    "regional": be.CSGPlus(pooling="regional"),
    "one station effect": be.CSGPlus(station_effects=("forecast",)),
    "three station effects": be.CSGPlus(station_effects=("forecast", "mean", "spread")),
    "squared-mean link": be.CSGPlus(variance_link="squared-mean"),
    "gibbs": be.CSGPlus(method="gibbs"),
    "csg:bayes": be.CSG(),
    "gev:crps": be.GEV(method="crps"),
}
# Training days, stations, members, wetness, skill, tail, gauge resolution.
CLIMATES = {
    "arid": (730, 4, 20, -1.0, 0.8, 1.8, 0.1),
    "monsoon": (400, 6, 11, 0.6, 0.6, 2.0, 0.5),
    "long lead": (60, 25, 20, 0.0, 0.35, 1.6, 0.1),
    "3-day totals": (500, 1, 50, 1.2, 0.85, 1.4, 0.1),
    "short": (40, 1, 10, 0.1, 0.85, 1.6, 0.2),
}


def climate(days, stations, members, wetness, skill, tail, resolution, seed):
    """A synthetic training and test set. Rain is a power of a censored Gaussian state."""
    rng, total = np.random.default_rng(seed), days + (365 if days > 300 else 60)
    season = np.cos(2 * np.pi * np.arange(total) / 365.25)[:, None]
    signal, error, drift = 0.6 * rng.normal(size=(3, total, 1)) + 0.8 * rng.normal(
        size=(3, total, stations)
    )
    spread = np.sqrt(1 - skill**2) * rng.lognormal(0, 0.25, (total, stations))
    centre = wetness + 0.4 * season + skill * signal
    truth = np.maximum(centre + rng.normal(0, 0.15, stations) + spread * error, 0) ** tail
    obs = 5 * truth * rng.lognormal(0, 0.2, stations) * rng.lognormal(0, 0.2, truth.shape)
    states = (centre + 0.25 + 0.1 * season + 0.2 * drift)[..., None]
    states = states + 0.7 * spread[..., None] * rng.normal(size=(total, stations, members))
    data = be.EnsembleData.from_arrays(
        (5 * np.maximum(states, 0) ** (0.85 * tail)).reshape(-1, members).round(2),
        resolution * np.round(obs.ravel() / resolution),
        dates=np.repeat(np.datetime64("2020-01-01") + np.arange(total), stations),
        stations=np.tile(np.arange(stations), total),
        members=["CTR", *(f"P{i}" for i in range(1, members))],
    )
    return data[: days * stations], data[days * stations :]


def trials():
    sets = {
        name: [climate(*c, seed) for seed in range(8 if name == "short" else 2)]
        for name, c in CLIMATES.items()
    }
    if ARCHIVES:
        december = be.read(f"{ARCHIVES}/uwme.csv").split("2002-12-31")[0]
        blocks = (np.isin(december.dates, d) for d in np.array_split(np.unique(december.dates), 4))
        sets["UWME"] = [(december[~block], december[block]) for block in blocks]
        early = be.read(f"{ARCHIVES}/frankfurt.csv").split("2015-01-01")[0]
        sets["Frankfurt"] = [early.split("2012-01-01"), early.split("2010-01-01")[::-1]]
        sets["Frankfurt, 60 days"] = [
            (early[i : i + 60], early[i + 61 : i + 120]) for i in range(0, 2700, 180)
        ]
    return sets


def summed_crps(model, pairs):
    with warnings.catch_warnings(action="ignore"):
        quick = {"chains": 1, "draws": 400, "tune": 150, "target_accept": 0.8, "quiet": True}
        return sum(
            be.fit(a, model, **quick).predict(b, draws=100).crps(b.obs).sum() for a, b in pairs
        )


def main(candidates):
    sets, workers = trials(), get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    futures = {
        name: [workers.submit(summed_crps, model, pairs) for pairs in sets.values()]
        for name, model in candidates.items()
    }
    rows = {}
    for name, own in futures.items():
        rows[name] = [future.result() for future in own]
        print(f"Done: {name}", file=sys.stderr)
    table = pd.DataFrame(rows, index=list(sets)).T
    change = 100 * (table / table.iloc[0] - 1)
    print(change.assign(mean=change.mean(axis=1)).round(2).to_string())


if __name__ == "__main__":
    main(CANDIDATES)
