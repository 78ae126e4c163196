"""Stretches of an archive that look like faults of a gauge or of the forecasts' delivery."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from bayes_emos.arrays import Mask
from bayes_emos.data.ensemble import EnsembleData, with_members
from bayes_emos.data.faults import SCALE_CHANGE, ZERO_RUNS, Suspect
from bayes_emos.data.faults.forecasts import is_of_zero_run, scale_change, zero_runs
from bayes_emos.data.faults.gauges import gauge_faults
from bayes_emos.data.systems import members_in, systems_of
from bayes_emos.data.upgrades import declared_upgrades, eras_of

_MOST_NAMED = 10


def is_suspect(data: EnsembleData, suspects: Sequence[Suspect]) -> Mask:
    """The cases to leave out of training.

    After a change of scale these are the earlier ones, since the next runs will be like the later.
    """
    found = np.zeros(len(data), bool)
    rows_at = pd.Series(data.stations).groupby(data.stations).indices if suspects else {}
    for own in suspects:
        first, last = np.datetime64(own.first), np.datetime64(own.last)
        if own.kind == SCALE_CHANGE:
            found |= data.dates < first
        elif own.kind == ZERO_RUNS:
            found |= is_of_zero_run(data) & (data.dates >= first) & (data.dates <= last)
        else:
            rows = rows_at[own.station]
            found[rows] |= (data.dates[rows] >= first) & (data.dates[rows] <= last)
    return found


def _scale_changes(upgrades: Sequence[str], data: EnsembleData) -> list[Suspect]:
    """Each era and each system is searched on its own, since those may differ."""
    eras, systems = eras_of(data, upgrades), systems_of(data.members)
    each = [with_members(data, members_in(data.members, [own])) for own in systems if systems[1:]]
    return [
        suspect
        for own in each or [data]
        for era in np.unique(eras)
        for suspect in scale_change(own[eras == era] if upgrades else own)
    ]


def find_suspects(data: EnsembleData, upgrades: Sequence[str] | None = None) -> list[Suspect]:
    """Each search sees only the cases that the others have left, so no fault is named twice.

    A change of scale at one of the ``upgrades`` is none. By default those are the data's own.
    """
    if not (data.is_verifiable & ~np.isnat(data.dates)).any():
        return []
    found: list[Suspect] = []
    changes = partial(_scale_changes, declared_upgrades(data) if upgrades is None else upgrades)
    for search in (zero_runs, gauge_faults, changes):
        is_left = ~np.isnat(data.dates) & ~is_suspect(data, found)
        found += search(data if is_left.all() else data[is_left]) if is_left.any() else []
    return found


def without_suspects(data: EnsembleData, upgrades: Sequence[str] | None = None) -> EnsembleData:
    """The cases that are not suspect, as judged from these cases alone."""
    return data[~is_suspect(data, find_suspects(data, upgrades))]


def suspect_warnings(suspects: Sequence[Suspect]) -> list[str]:
    """A sentence for each of the first few."""
    said = [own.sentence for own in suspects[:_MOST_NAMED]]
    if more := len(suspects[_MOST_NAMED:]):
        said.append(f"There are {more:,} more suspects, which `bayes-emos check --json` lists.")
    return said
