"""A synthetic archive, for the demo, the tests and the notebooks."""

from collections.abc import Sequence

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
    leads: Sequence[float] = (),
    places: bool = False,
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
    leads
        Evenly spaced lead times in hours. Each pair then has a case for each of them. Skill falls
        with the lead time, and the members' rain comes somewhat late. The totals follow each other
        at that spacing, so ``days`` counts those.
    places
        Scatter the stations over a hilly region. The members' bias then varies smoothly over it,
        and with the height.
    seed
        The same seed gives the same archive.

    Returns
    -------
    EnsembleData

    Examples
    --------
    >>> data = be.simulate(days=30, stations=4, leads=[24, 48])
    >>> len(data), data.lead_times
    (240, (24.0, 48.0))
    """
    if min(days, stations, members) < 1:
        raise InputError("Ask for at least one day, one station and one member.")
    if not 0 <= station_bias <= 1:
        raise InputError(f"station_bias is {station_bias}. Give a number from 0 to 1.")
    if (
        np.ndim(leads) != 1
        or not all(0 < lead < np.inf for lead in leads)
        or len(set(leads)) < len(leads)
    ):
        raise InputError(f"leads is {leads}. Give distinct hours above 0, such as [24, 48].")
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

    hours = np.array(leads, dtype=float)
    step = np.diff(np.unique(hours)).min() if np.unique(hours).size > 1 else 24.0
    spread, forecasts = np.r_[0.1, np.full(members - 1, 0.25)], []
    for steps in hours / step if hours.size else [0.0]:
        late = steps / (steps + 5)
        centre = (1 - late) * predictable + late * np.roll(predictable, 1, axis=0)
        centre += 0.2 + 0.15 * (1 + steps / 3) * regional_noise()
        noise = spread * (1 + steps / 6) * rng.normal(size=(days, stations, members))
        forecasts.append(rain(centre[..., None] + noise))
    where = _places(stations, rng) if places else {}
    if places:
        bias = np.exp(0.1 + station_bias * _smooth_field(where, rng))[:, None]
    else:
        bias = rng.lognormal(0.1, station_bias, (stations, 1))
    count = days * len(forecasts)
    dates = np.datetime64("2020-01-01") + (3600 * step * np.arange(days)).astype("timedelta64[s]")
    return EnsembleData.from_arrays(
        (np.stack(forecasts, axis=1) * bias).reshape(-1, members).round(3),
        obs.repeat(len(forecasts), axis=0).ravel(),
        dates=dates.repeat(len(forecasts) * stations),
        stations=np.tile([f"synthetic-{i + 1}" for i in range(stations)], count),
        members=["CTR", *(f"P{i}" for i in range(1, members))],
        leads=np.tile(hours.repeat(stations), days) if hours.size else None,
        extras={name: np.tile(values, count) for name, values in where.items()},
    )


def _places(count: int, rng: np.random.Generator) -> dict[str, Floats]:
    north, east = rng.random((2, count))
    hill = np.exp(-((north - 0.4) ** 2 + (east - 0.6) ** 2) / 0.08)
    return {
        "latitude": np.round(46 + 4 * north, 3),
        "longitude": np.round(6 + 6 * east, 3),
        "elevation": np.round(200 + 1200 * hill),
    }


def _smooth_field(where: dict[str, Floats], rng: np.random.Generator) -> Floats:
    """A few long waves, and less at height, where models miss rain. Its variance is about 1."""
    degrees = np.column_stack([where["latitude"], where["longitude"]])
    waves = np.cos(degrees @ rng.normal(0, 0.9, (2, 8)) + rng.uniform(0, 2 * np.pi, 8))
    return 0.42 * waves.sum(axis=1) - (where["elevation"] - 500) / 600
