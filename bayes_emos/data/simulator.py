"""A synthetic archive, for the demo, the tests and the notebooks."""

import numpy as np

from bayes_emos.arrays import Floats, Seed
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.errors import InputError


def simulate(
    *,
    days: int = 540,
    stations: int = 6,
    members: int = 11,
    station_bias: float = 0.15,
    seed: Seed = 0,
) -> EnsembleData:
    """Make a synthetic archive of daily totals, starting on 2020-01-01.

    Rain is a power of a censored Gaussian weather state, so the truth is no CSG. The state has a
    season, persists from day to day and is partly shared between stations. The members know only
    part of it; they are too wet, too close together, and biased differently at each station.
    Gauges round to 0.1 mm.

    Parameters
    ----------
    days, stations
        The archive has a case for each pair.
    members
        One control, ``CTR``, and exchangeable members ``P1``, ``P2`` and so on.
    station_bias
        How much the members' bias differs between stations: the sd of its logarithm.
    seed
        The same seed gives the same archive.
    """
    if min(days, stations, members) < 1:
        raise InputError("Ask for at least one day, one station and one member.")
    if not 0 <= station_bias <= 1:
        raise InputError(f"station_bias is {station_bias}. Give a number from 0 to 1.")
    if isinstance(seed, int) and seed < 0:
        raise InputError(f"seed is {seed}. Give a whole number from 0 up.")
    rng = np.random.default_rng(seed)

    def regional_noise() -> Floats:
        return 0.7 * rng.normal(size=(days, 1)) + 0.71 * rng.normal(size=(days, stations))

    def rain(state: Floats) -> Floats:
        return 5.0 * np.maximum(state, 0.0) ** 1.6

    weather = regional_noise()
    for day in range(1, days):
        weather[day] = 0.5 * weather[day - 1] + 0.87 * weather[day]
    season = 0.3 * np.cos(2 * np.pi * np.arange(days) / 365.25)[:, None]
    predictable = 0.85 * weather + season + rng.normal(0.05, 0.15, stations)
    obs = np.round(rain(predictable + 0.5 * regional_noise()), 1)

    centre = predictable + 0.2 + 0.15 * regional_noise()
    spread = np.r_[0.1, np.full(members - 1, 0.25)]
    forecasts = rain(centre[..., None] + spread * rng.normal(size=(days, stations, members)))
    forecasts *= rng.lognormal(0.1, station_bias, (stations, 1))
    return EnsembleData.from_arrays(
        forecasts.reshape(-1, members).round(3),
        obs.ravel(),
        dates=np.repeat(np.datetime64("2020-01-01") + np.arange(days), stations),
        stations=np.tile([f"synthetic-{i + 1}" for i in range(stations)], days),
        members=["CTR", *(f"P{i}" for i in range(1, members))],
    )
