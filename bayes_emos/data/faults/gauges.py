"""Gauges that are stuck, in another unit or a day off, and lone wild readings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_emos.arrays import Floats, Integers, Mask
from bayes_emos.data.dates import date_text
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.faults import DAY_OFF, OTHER_UNIT, STUCK, WILD_READING, Suspect
from bayes_emos.data.faults.network import Network, row_means

# A station's row, its first and last column, and the evidence in words.
type Stretch = tuple[int, int, int, str]

_FEWEST_WET = 10  # readings in the network, to learn what is usual
_FEWEST_ALIKE = 6
_LARGE_SHARE = 0.02  # of all readings: a stretch so long would itself sway what is usual
_SUREST = 0.95  # no chance of rain is taken as higher
_RAIN = 2.0  # mm: a forecast of this much is more than drizzle
_LEAST_FACTOR = 6.0  # units differ tenfold or more, and neighbouring climates seldom by this much
_CLEARLY_BETTER = 0.2  # in the correlation
_WILD = 3.0  # times all that speaks for the reading


def _enough(readings: Floats) -> float:
    """The evidence to ask for. Each reading could begin a stretch that looks faulty by chance."""
    return 6 + np.log1p(np.isfinite(readings).sum())


def _usual(wetness: Floats, values: Floats) -> Floats:
    """The mean of the values at each wetness, by isotonic regression on those that are known."""
    from scipy.optimize import isotonic_regression

    if not (known := ~np.isnan(wetness + values)).any():
        return np.full(wetness.shape, np.nan)
    count = int(np.clip(known.sum() // 8, 1, 100))
    edges = np.unique(np.quantile(wetness[known], np.arange(1, count) / count))
    bins = np.searchsorted(edges, wetness)
    sizes = np.bincount(bins[known], minlength=edges.size + 1) + 1e-9
    means = np.bincount(bins[known], values[known], edges.size + 1) / sizes
    return np.where(np.isnan(wetness), np.nan, isotonic_regression(means, weights=sizes).x[bins])


def _strongest_stretches(evidence: Floats) -> Iterator[tuple[int, int, int]]:
    """For each row, the columns over which the evidence sums highest, if that is enough."""
    sums = np.cumsum(np.nan_to_num(np.pad(evidence, ((0, 0), (1, 0)))), axis=1)
    gains = sums - np.minimum.accumulate(sums, axis=1)
    for row in np.flatnonzero(gains.max(axis=1) > _enough(evidence)):
        end = int(gains[row].argmax())
        yield int(row), end - int(sums[row, end::-1].argmin()), end - 1


def _chance_of_rain(wetness: Floats, obs: Floats, stretch: Integers) -> Floats:
    """That of each reading after a dry one, as learnt without its own stretch of equal readings."""
    sizes = np.bincount(stretch)
    is_wet = np.where(np.r_[np.nan, obs[:-1]] == 0, obs > 0, np.nan)  # dry spells persist
    chance = np.nan_to_num(_usual(wetness, is_wet))
    for i in np.flatnonzero(sizes >= max(_LARGE_SHARE * obs.size, _FEWEST_ALIKE)):
        own = stretch == i
        if np.nansum(is_wet[~own]) >= _FEWEST_WET / 2:
            chance[own] = _usual(wetness, np.where(own, np.nan, is_wet))[own]
        else:  # with nothing to learn from, the forecast is taken to be right a little too seldom
            chance[own] = 0.55 * (wetness[own] ** 2 > _RAIN)
    return np.minimum(chance, _SUREST)


def _stuck(network: Network) -> Iterator[Stretch]:
    """A stretch of equal readings is weighed by its chance, if the gauge were sound.

    For zeros, the days with little chance of rain count for nothing, as a dry season has so many.
    A station that is drier than the network on its other days is taken to be so here too.
    """
    rows, columns = np.nonzero(~np.isnan(network.obs))
    obs = network.obs[rows, columns]
    starts = np.r_[True, (np.diff(obs) != 0) | (np.diff(rows) != 0)]
    stretch, firsts = np.cumsum(starts) - 1, np.flatnonzero(starts)
    sizes, station = np.bincount(stretch), rows[firsts]
    chance = _chance_of_rain(network.wetness[rows, columns], obs, stretch)

    prior = 5.0  # wet days, observed and expected alike
    elsewhere = np.bincount(rows, chance)[station] - np.bincount(stretch, chance)
    chance *= np.minimum((np.bincount(rows, obs > 0)[station] + prior) / (elsewhere + prior), 1)[
        stretch
    ]
    dry = np.bincount(stretch, -np.log1p(-chance) * (chance > 1 / 4))

    codes = pd.factorize(obs)[0]
    alike = np.bincount(codes)[codes[firsts]] - sizes
    repeating = np.maximum((alike + 1) / (np.maximum((obs > 0).sum() - sizes, 0) + 10), 0.1)
    evidence = np.where(obs[firsts] == 0, dry, -(sizes - 1) * np.log(repeating) / 2)
    for i in np.flatnonzero((evidence > _enough(obs)) & (sizes >= _FEWEST_ALIKE)):
        own = slice(firsts[i], firsts[i] + sizes[i])
        text = f"{sizes[i]:,} readings in a row are {obs[firsts[i]]:g} mm"
        if not obs[firsts[i]]:
            text += f", where {chance[own].sum():.0f} or more should be wet"
        yield station[i], columns[own][0], columns[own][-1], text


def _tenfold_stretches(
    errors: Floats, spread: Floats | float
) -> Iterator[tuple[int, int, int, float]]:
    """Those in which normal errors of the logarithm are shifted by a factor, and that factor."""
    for shift in (np.log(10), -np.log(10)):
        evidence = np.clip(shift * (errors - shift / 2) / spread**2, -2, 2)
        for row, first, last in _strongest_stretches(evidence):
            own = np.s_[row, first : last + 1]
            weights = np.broadcast_to(spread, errors.shape)[own] ** -2.0 * ~np.isnan(errors[own])
            error = np.average(np.nan_to_num(errors[own]), weights=np.nan_to_num(weights))
            if abs(error) > np.log(_LEAST_FACTOR):
                yield row, first, last, np.exp(error)


def _other_unit(network: Network) -> Iterator[Stretch]:
    """The logarithm of a wet reading is taken as normal around the usual one for such a day.

    A first search takes the forecasts at their word, so that a faulty gauge does not set what is
    usual. The second learns that from the readings which the first has left.
    """
    wetness, logs = network.wetness, np.log(np.where(network.obs > 0, network.obs, np.nan))
    errors = logs - 2 * np.log(np.where(wetness**2 > _RAIN / 2, wetness, np.nan))
    spread: Floats | float = 1.0
    sound = logs.copy()
    for row, first, last, _ in _tenfold_stretches(errors, spread):
        sound[row, first : last + 1] = np.nan
    if np.isfinite(sound).sum() >= 3 * _FEWEST_WET:
        usual = _usual(wetness, sound)
        # The readings of nearly dry days scatter far more than those of wet ones.
        scatter = _usual(-wetness, np.abs(sound - usual))
        errors, spread = logs - usual, np.maximum(1.25 * scatter, 0.7)
    for row, first, last, factor in _tenfold_stretches(errors, spread):
        yield (
            row,
            first,
            last,
            f"its wet readings are about {factor:.2g} times those that are usual on such days",
        )


def _normal_scores(values: Floats) -> Floats:
    """Each station's values by their ranks, with mean 0 and variance 1."""
    ranks = pd.DataFrame(values.T).rank()
    scores = ndtri((ranks / (ranks.count() + 1)).to_numpy().T)
    scores = scores - row_means(scores)[:, None]
    return scores / np.maximum(np.sqrt(row_means(scores**2)), 1e-9)[:, None]


def _day_off(network: Network) -> Iterator[Stretch]:
    """A reading is taken as jointly normal with the wetness of its day, or of one beside it."""
    obs, wetness = _normal_scores(network.obs), _normal_scores(network.wetness)
    for hours, side in ((-24, "before"), (24, "after")):
        if np.isnan(other := network.shifted(wetness, hours)).all():
            continue
        best = np.fmax(row_means(obs * wetness), row_means(obs * other))
        usual = np.clip(np.nanmedian(best), 0.1, 0.9)
        gain = ((obs - usual * wetness) ** 2 - (obs - usual * other) ** 2) / (2 * (1 - usual**2))
        for row, first, last in _strongest_stretches(np.clip(gain, -2, 2)):
            own = pd.DataFrame(np.array([obs[row], wetness[row], other[row]]).T[first : last + 1])
            _, same, shifted = own.dropna().corr()[0]
            if shifted > same + _CLEARLY_BETTER:
                yield (
                    row,
                    first,
                    last,
                    (
                        f"its readings go with the weather of the day {side} (correlation "
                        f"{shifted:.2f}), and less with that of their own ({same:.2f})"
                    ),
                )


def _wild_readings(network: Network) -> Iterator[Stretch]:
    """Far above the network's heavy rain, and all members and neighbours within a day of it."""
    obs, seen = network.obs, network.wettest
    if network.neighbours.size:
        seen = np.fmax(seen, np.fmax.reduce(network.at_neighbours(obs), axis=2))
    seen = np.fmax.reduce([seen, network.shifted(seen, -24), network.shifted(seen, 24)])
    heavy = np.quantile(obs[obs > 0], 0.98, method="lower")
    for row, column in np.argwhere(obs > _WILD * np.maximum(seen, heavy)):
        yield (
            row,
            column,
            column,
            (
                f"it is {obs[row, column]:g} mm, and no member or neighbour had over "
                f"{seen[row, column]:.1f} mm within a day of it"
            ),
        )


def gauge_faults(data: EnsembleData) -> list[Suspect]:
    """Readings that one search names are hidden from the next, and from their neighbours."""
    if (network := Network.of(data)) is None:
        return []
    found, dates = [], date_text(network.dates)
    searches = {
        STUCK: _stuck,
        OTHER_UNIT: _other_unit,
        WILD_READING: _wild_readings,
        DAY_OFF: _day_off,
    }
    for kind, search in searches.items():
        if kind != STUCK and (network.obs > 0).sum() < _FEWEST_WET:
            break
        is_named: Mask = np.zeros(network.obs.shape, bool)
        # Of two findings for the same readings, the longer is the fault and the other its echo.
        for row, first, last, evidence in sorted(search(network), key=lambda own: own[1] - own[2]):
            if is_named[row, first : last + 1].any():
                continue
            found.append(Suspect(kind, network.stations[row], dates[first], dates[last], evidence))
            is_named[row, first : last + 1] = True
        if is_named.any():
            network = replace(network, obs=np.where(is_named, np.nan, network.obs))
    return found
