"""Where the forecasts are: at a point, at the stations of a list, or at their gauges."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_emos.arrays import codes_of, first_rows
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.places import coordinates_by_station, has_place, with_places
from bayes_emos.data.stations import listed_pairs, near_matches
from bayes_emos.errors import WARNING, InputError, listed
from bayes_emos.readers.blocks import Block, merged, place_names
from bayes_emos.readers.gauges import places_of
from bayes_emos.readers.options import Reading


def _by_coordinates(cases: EnsembleData, gauges: EnsembleData) -> dict[str, str]:
    """For each station of the cases, any gauge at the same place."""
    names = []
    for data in (cases, gauges):
        if (places := places_of(data)) is None:
            return {}
        where = place_names(places.latitude.to_numpy(), places.longitude.to_numpy())
        names.append(pd.Series(places.index, where))
    own, theirs = names[0], names[1][~names[1].index.duplicated()]
    return {name: theirs[place] for place, name in own.items() if place in theirs.index}


def matched_gauges(cases: EnsembleData, gauges: EnsembleData, reading: Reading) -> dict[str, str]:
    """Each station's gauge: by its name, or else by another spelling, or else by its place."""
    own, theirs = pd.unique(cases.stations).tolist(), pd.unique(gauges.stations).tolist()
    if len(own) == len(theirs) == 1 and any(not name or "," in name for name in own + theirs):
        return {own[0]: theirs[0]}
    found = {name: name for name in set(own) & set(theirs)}
    free = [name for name in theirs if name not in found]
    if near := near_matches([name for name in own if name not in found], free):
        reading.warn(f"Stations that are spelt differently are taken as one: {listed_pairs(near)}.")
    return (found | near) or _by_coordinates(cases, gauges)


def at_their_gauges(
    cases: EnsembleData, gauges: EnsembleData, gauge_of: dict[str, str]
) -> EnsembleData:
    """With the gauges' coordinates and heights, where the forecasts give none."""
    known = coordinates_by_station(gauges).reindex(list(gauge_of.values()))
    return with_places(cases, known.set_axis(list(gauge_of)))


def station_list(blocks: Sequence[Block], reading: Reading) -> EnsembleData:
    """A row for each station of ``--stations`` that has a place."""
    data = merged(blocks, reading).data
    if not len(placed := data[has_place(data)]):
        # A column with a cell that is no number has been left out, with a warning that says where.
        causes = [own.removeprefix(WARNING) for own in reading.notes if own.startswith(WARNING)]
        remedy = causes[-1] if causes else "Add those columns."
        raise InputError(f"--stations needs a table with latitude and longitude. {remedy}")
    return placed[first_rows(codes_of(placed.stations))]


def at_listed_stations(
    blocks: list[Block], stations: EnsembleData, reading: Reading
) -> list[Block]:
    """The forecasts with the coordinates and heights that the list has for their stations."""
    found = []
    matched: set[str] = set()
    for block in blocks:
        gauge_of = matched_gauges(block.data, stations, reading)
        found.append(replace(block, data=at_their_gauges(block.data, stations, gauge_of)))
        matched |= gauge_of.keys()
    own = list(dict.fromkeys(name for block in blocks for name in pd.unique(block.data.stations)))
    if own and not matched:
        raise InputError(
            f"The forecasts are for {listed(own, 3) or 'no named place'}, and --stations lists "
            f"{listed(stations.stations.tolist(), 3) or 'no names'}. Give both the same station "
            "names."
        )
    if others := [name for name in own if name not in matched]:
        reading.warn(f"These stations have no place in --stations: {listed(others)}.")
    return found


def place_of(point: Sequence[float] | str) -> pd.DataFrame:
    """That of ``--point``, as a table with one row."""
    try:
        latitude, longitude = np.array(
            point.split(",") if isinstance(point, str) else point, float
        )[:, None]
    except (IndexError, TypeError, ValueError):
        latitude = longitude = np.array([np.nan])
    if not (abs(latitude[0]) <= 90 and abs(longitude[0]) <= 360):
        raise InputError(
            f"--point is {point!r}. Give a latitude and a longitude, such as 51.1,-3.6."
        )
    return pd.DataFrame(
        {"latitude": latitude, "longitude": longitude}, place_names(latitude, longitude)
    )
