"""Totals over wanted intervals of time, from amounts over others.

An amount from ``a`` to ``b`` says that the running total grew by that much in between. So each is
an edge between two times, and a total can be made exactly when a path joins its start to its end.
Buckets, running totals, overlaps and any mixture of those are then one case.
"""

from typing import NamedTuple

import numpy as np

from bayes_emos.arrays import Floats, Integers, Mask, Rows, codes_of
from bayes_emos.data.ensemble import EnsembleData, hours_to_end

HOUR = np.timedelta64(3600, "s")
PACKING_ERROR = 0.25  # mm; differencing packed fields leaves negative amounts up to this size
DECIMALS = 8  # of a mm. Rounding to these removes the error of arithmetic, so that 0 stays 0.
SLACK = 1 / 8  # a gauge that is read this share of its step early or late is still on time

_HOURS_A_YEAR = 365.2425 * 24
_SECONDS_A_SERIES = 2**35  # over a thousand years


def clock(data: EnsembleData) -> Floats:
    """The dates in hours since 1970."""
    return (data.dates - np.datetime64(0, "s")) / HOUR


def apart_in_season(hours: Floats) -> Floats:
    """How far these spans of time are from a whole number of years, in hours."""
    return np.abs((hours + _HOURS_A_YEAR / 2) % _HOURS_A_YEAR - _HOURS_A_YEAR / 2)


def period_ends(data: EnsembleData) -> Floats:
    """When each period ends, in hours since 1970."""
    return clock(data) + hours_to_end(data)


def time_text(hours: float) -> str:
    """A time in hours since 1970, to the minute."""
    return str(np.datetime64(round(60 * hours), "m")).replace("T", " ")


def least_step(positions: Floats) -> float | None:
    """The smallest gap between distinct values."""
    distinct = np.unique(positions[~np.isnan(positions)])
    return float(np.diff(distinct).min()) if distinct.size > 1 else None


def rows_at(keys: tuple[np.ndarray, ...], wanted: tuple[np.ndarray, ...]) -> Integers:
    """The row that has each wanted combination of numbers, or -1."""
    size = keys[0].size
    codes = codes_of(*(np.concatenate([a, b]).round(3) for a, b in zip(keys, wanted, strict=True)))
    row_of = np.full(codes.max(initial=0) + 1, -1)
    row_of[codes[:size]] = np.arange(size)
    return np.where(np.isnan(sum(wanted)), -1, row_of[codes[size:]])


class Intervals(NamedTuple):
    """Spans of time in hours. Only those of one series, such as a run at a place, combine."""

    series: Integers
    start: Floats
    end: Floats

    def take(self, rows: Rows) -> "Intervals":
        """Some of them."""
        return Intervals(self.series[rows], self.start[rows], self.end[rows])

    @property
    def is_known(self) -> Mask:
        """Those with a start, and a later end."""
        return np.isfinite(self.start) & (self.end > self.start)

    def boundaries(self) -> Integers:
        """A number for each start (first row) and end, which rises with the series and the time."""
        seconds = np.round(3600 * np.stack([self.start, self.end])).astype(np.int64)
        return self.series * _SECONDS_A_SERIES + seconds


class Totals(NamedTuple):
    """What :func:`totals` found.

    Attributes
    ----------
    values
        A row for each wanted interval, with NaN where an amount that it needs is missing.
    is_covered
        The wanted intervals that could be made if no amount were missing.
    disagrees
        The given amounts that others over the same time contradict.
    """

    values: Floats
    is_covered: Mask
    disagrees: Mask


def _running_totals(edges: Integers, amounts: Floats, size: int) -> tuple[Integers, Floats]:
    """Each node's connected component, and the total from that component's first node to it."""
    from scipy.sparse import coo_array, csgraph

    def graph(starts: Integers, ends: Integers) -> coo_array:
        return coo_array((np.ones(starts.size), (starts, ends)), (size + 1, size + 1))

    start, end = edges
    component = csgraph.connected_components(graph(start, end), directed=False)[1]
    if not amounts.size:
        return component, np.zeros((size + 1, amounts.shape[1]))
    # An extra node above the first of each component lets one search cover them all.
    firsts = np.unique(component, return_index=True)[1]
    rooted = graph(np.r_[start, np.full(firsts.size, size)], np.r_[end, firsts])
    parent = csgraph.breadth_first_order(rooted, size, directed=False)[1]
    parent[size] = size
    total = np.zeros((size + 1, amounts.shape[1]))
    forward, backward = parent[end] == start, parent[start] == end
    total[end[forward]], total[start[backward]] = amounts[forward], -amounts[backward]
    while (parent != size).any():  # each pass doubles the length of the paths summed
        total += total[parent]
        parent = parent[parent]
    return component, total


def totals(given: Intervals, amounts: Floats, wanted: Intervals) -> Totals:
    """Add and subtract the ``amounts``, a column for each member, to the ``wanted`` intervals."""
    rows, goals = np.flatnonzero(given.is_known), np.flatnonzero(wanted.is_known)
    both = np.hstack([given.take(rows).boundaries(), wanted.take(goals).boundaries()])
    nodes, codes = np.unique(both, return_inverse=True)
    edges, (first, last) = np.split(codes.reshape(both.shape), [rows.size], axis=1)
    found = Totals(
        np.full((wanted.end.size, amounts.shape[1]), np.nan),
        np.zeros(wanted.end.size, bool),
        np.zeros(given.end.size, bool),
    )
    component = _running_totals(edges, amounts[rows, :0], nodes.size)[0]
    found.is_covered[goals] = component[first] == component[last]

    is_there = ~np.isnan(amounts)[rows]
    alike: dict[bytes, list[int]] = {}  # members that lack the same amounts share one graph
    for member, own in enumerate(is_there.T):
        alike.setdefault(np.packbits(own).tobytes(), []).append(member)
    for members in alike.values():
        there = is_there[:, members[0]]
        (start, end), values = edges[:, there], amounts[np.ix_(rows[there], members)]
        component, total = _running_totals(edges[:, there], values, nodes.size)
        joined = component[first] == component[last]
        made = total[last[joined]] - total[first[joined]]
        found.values[np.ix_(goals[joined], members)] = np.round(made, DECIMALS) + 0.0
        if start.size > nodes.size - component.max():  # more edges than a forest has
            excess = np.abs(total[end] - total[start] - values)
            found.disagrees[rows[there]] |= (excess > 4 * PACKING_ERROR + 0.02 * values).any(axis=1)
    same = rows_at((*edges,), (first, last))  # such an amount is passed on to its last digit
    at, own = goals[same >= 0], amounts[rows[same[same >= 0]]]
    found.values[at] = np.where(np.isnan(own), found.values[at], own)
    return found


def snapped(given: Intervals, wanted: Intervals, slack: float) -> Intervals:
    """The wanted intervals, moved to the nearest times at which the gauge was read.

    A boundary moves by at most ``slack`` times the step of the readings beside it, or of a day. So
    a missing reading is never bridged. An interval whose length would change much stays as it is.
    """
    given, known = given.take(given.is_known), wanted.is_known
    if not given.end.size:
        return wanted
    nodes, codes = np.unique(given.boundaries(), return_inverse=True)
    step = np.full(nodes.size, 24.0)
    np.minimum.at(step, codes.ravel(), np.tile(given.end - given.start, 2))
    times = wanted.take(known).boundaries()
    after = np.minimum(np.searchsorted(nodes, times), nodes.size - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(np.abs(times - nodes[before]) < np.abs(nodes[after] - times), before, after)
    moves, steps = (nodes[nearest] - times) / 3600, step[nearest]
    # Half-way between two readings, only the later may count.
    is_near = (np.abs(moves) <= slack * steps) & (moves > -steps / 2)
    fits = is_near.all(axis=0) & (np.abs(moves[1] - moves[0]) <= SLACK * steps.min(axis=0))
    shift = np.zeros((2, known.size))
    shift[:, known] = np.where(fits, moves, 0)
    return Intervals(wanted.series, wanted.start + shift[0], wanted.end + shift[1])
