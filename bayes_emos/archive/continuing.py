"""New runs and readings, made to continue the series that the archive has.

A morning's file is too short to show how its rows are timed, and it may spell a name in another
way. If it were stored as a series of its own, the earlier rows would be read differently too.
"""

from dataclasses import replace

import pandas as pd

from bayes_emos.data.stations import listed_pairs, near_matches
from bayes_emos.errors import InputError, listed
from bayes_emos.readers.blocks import Block, is_lone_midnight
from bayes_emos.readers.options import Reading
from bayes_emos.storage.parts import Snapshot

_RECENT_DAYS = 3  # enough to hold runs of each hour of the day


def with_stored_dating(forecasts: list[Block], snapshot: Snapshot) -> list[Block]:
    """A step that ends at midnight looks like a named day if it comes alone."""
    spans = snapshot.spans("forecasts")
    if not (spans and any(block.data.names_days for block in forecasts)):
        return forecasts
    stored = snapshot.read("forecasts", spans[-1].widened(_RECENT_DAYS, 0))
    if not len(stored):
        return forecasts
    found = []
    for block in forecasts:
        timed = stored[(stored["system"] == block.system) & ~stored["names_day"]]
        is_step = is_lone_midnight(block.data, timed)
        data = replace(block.data, names_days=False) if is_step else block.data
        found.append(replace(block, data=data))
    return found


def _with_stored_names(new: pd.DataFrame, gauges: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    own, known = set(new["station"]), set(gauges["station"])
    if own != known and {""} in (own, known):
        raise InputError(
            f"These readings are for {listed(sorted(own), 3) or 'no named station'}, and those in "
            f"the archive for {listed(sorted(known), 3) or 'no named station'}. Name them alike."
        )
    if near := near_matches(sorted(own - known), sorted(known - own)):
        reading.note(f"Gauges are stored under their earlier names: {listed_pairs(near)}.")
    return new.replace({"station": near}) if near else new


def _with_stored_timing(new: pd.DataFrame, stored: pd.DataFrame) -> pd.DataFrame:
    """Both are of one station."""
    gauge = stored[~stored["is_paired"]]
    names_day = (gauge if len(gauge) else stored)["names_day"].iloc[-1]
    if len(new) == 1 and not names_day:  # a lone midnight looks like a day
        new = new.assign(names_day=False)
    if len(gauge) and (new["names_day"] != names_day).any():
        kinds = ("plain dates", "times of day")[:: 1 if names_day else -1]
        where = f" at {name}" if (name := new["station"].iloc[0]) else ""
        raise InputError(
            f"The archive's readings{where} have {kinds[0]}, and these have {kinds[1]}. Write them "
            "alike, so that each keeps its period."
        )
    return new


def _continues_paired(new: pd.DataFrame, stored: pd.DataFrame) -> bool:
    """Whether readings fall on the times of day of those that stood beside the forecasts."""
    return bool(
        stored["is_paired"].all()
        and new["hours"].isna().all()
        and stored["hours"].isna().all()
        and {*new["names_day"]} == {*stored["names_day"]}
        and {*new["is_rate"]} == {*stored["is_rate"]}
        and {*new["date"].dt.time} <= {*stored["date"].dt.time}
    )


def continuing(rows: pd.DataFrame, stored: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The new rows of ``readings``, with the names and the timing of the recent ``stored`` ones."""
    if not (len(rows) and len(stored)) or rows["is_paired"].all():
        return rows
    new, gauges = rows[~rows["is_paired"]], stored[~stored["is_paired"]]
    new = _with_stored_names(new, gauges, reading) if len(gauges) else new
    if len(gauges) == len(stored) and len({*new["names_day"], *stored["names_day"]}) == 1:
        return pd.concat([rows[rows["is_paired"]], new])  # the usual morning, made quick
    series, parts = stored.groupby("station").indices, [rows[rows["is_paired"]]]
    for station, own in new.groupby("station"):
        if station in series:
            own = _with_stored_timing(own, earlier := stored.iloc[series[station]])
            own = own.assign(is_paired=not reading.obs_shift and _continues_paired(own, earlier))
        parts.append(own)
    return pd.concat(parts)
