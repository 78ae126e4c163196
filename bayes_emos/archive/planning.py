"""What an add would change, tried out on the recent cases before anything is written."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_emos.archive import account
from bayes_emos.archive.changes import Changes
from bayes_emos.archive.delivery import Delivery, stacked
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import stem
from bayes_emos.data.suspects import find_suspects, suspect_warnings
from bayes_emos.errors import WARNING, InputError, listed
from bayes_emos.estimators.compatibility import other_scale, wild_members
from bayes_emos.estimators.record import Record
from bayes_emos.readers.archived import Tables, case_labels, members_of
from bayes_emos.readers.options import Reading
from bayes_emos.readers.reader import cases_from
from bayes_emos.storage.parts import Snapshot, Span

_RECENT_DAYS = 45  # what is new is held against these, however large the archive is


def _extended(stored: Tables, made: dict[str, Changes]) -> Tables:
    """The tables as they would be after the changes."""
    tables = {name: stacked([getattr(stored, name), own.rows]) for name, own in made.items()}
    return replace(stored, **tables)


def _kinds(rows: pd.DataFrame) -> dict[str, set[bool]]:
    return {
        "lead times": set(rows["lead"].notna()),
        "station names": set(rows["station"] != ""),
        "rates in place of amounts": set(rows["is_rate"]),
    }


def _require_same_dating(new: pd.DataFrame, stored: pd.DataFrame, archive: str) -> None:
    """All of a system's dates are read in one way, so a mixture would shift some by a day."""
    by_day = bool(stored["names_day"].all())
    if (new["names_day"] == by_day).all():
        return
    kinds = ("the end of each period", "the day of the rain")[:: 1 if by_day else -1]
    raise InputError(
        f"These forecasts are dated by {kinds[0]}, and those in {archive} by {kinds[1]}. Give them "
        "the same columns of dates and times as the earlier files, or make a new archive."
    )


def _require_like(new: pd.DataFrame, stored: pd.DataFrame, archive: str) -> None:
    """Refuse forecasts that are of another kind than some that the archive holds."""
    remedy = "Check the file and the options, or add it to another archive."
    for (what, own), theirs in zip(_kinds(new).items(), _kinds(stored).values(), strict=True):
        if own.isdisjoint(theirs):
            with_it, without = ("These forecasts", f"those in {archive}")
            if True in theirs:
                with_it, without = (f"The forecasts in {archive}", "these")
            raise InputError(f"{with_it} have {what}, and {without} do not. {remedy}")
    members, known = members_of(new), members_of(stored)
    is_related = {stem(name) or name for name in members} & {stem(name) or name for name in known}
    if not (is_related or new["run"].isin(stored["run"]).all()):
        raise InputError(
            f"These forecasts have the members {listed(members, 4)}, and {archive} has "
            f"{listed(known, 4)}. {remedy}"
        )


def _check_new_runs(data: EnsembleData, new: pd.DataFrame, archive: str, reading: Reading) -> None:
    """Hold the cases of the new runs against the earlier ones."""
    is_new = case_labels(data)["run"].isin(new["run"]).to_numpy()
    own, earlier = data[is_new], data[~is_new]
    if not (len(own) and len(earlier)):
        return
    lengths = [set(np.unique(part.durations[part.durations > 0])) for part in (own, earlier)]
    if all(lengths) and lengths[0].isdisjoint(lengths[1]):
        raise InputError(
            f"These forecasts cover {min(lengths[0]):g} h, and those in {archive} "
            f"{min(lengths[1]):g} h. Check the file, or set one period in its reading.toml."
        )
    record = Record.of(earlier, seed=0)
    for caution in (*other_scale(own, record, "of the last weeks"), *wild_members(own, record)):
        reading.warn(caution.text)


def planned(
    snapshot: Snapshot, delivery: Delivery, reading: Reading
) -> tuple[dict[str, Changes], tuple[str, ...]]:
    """The changes by table, and the gaps that remain. It refuses what would spoil the cases."""
    today = np.datetime64("today")
    span = (delivery.span or Span(today, today)).widened(_RECENT_DAYS, 0)
    stored, new = Tables.of(snapshot, span, reading), delivery.forecasts
    spans = snapshot.spans("forecasts")
    if len(new) and spans:
        others = (
            stored.forecasts if len(stored.forecasts) else snapshot.read("forecasts", spans[-1])
        )
        for system, own in new.groupby("system") if len(others) else ():
            if len(theirs := others[others["system"] == system]):
                _require_like(own, theirs, stored.name)
                _require_same_dating(own, theirs, stored.name)
            elif not system:
                names = listed(others["system"].unique().tolist())
                raise InputError(
                    f"The forecasts in {stored.name} are of the systems {names}. Say which these "
                    "are, with --system."
                )
    made = delivery.changes_to(stored, reading)
    account.warn_of_changes(made, stored, bool(delivery.digests), reading)
    recent = _extended(stored, made)
    # A few dry weeks must not make a service refuse its runs for their units.
    trial = replace(reading.anew(), trust_units=reading.trust_units or bool(spans))
    if not (blocks := recent.forecast_blocks(trial)):
        return made, ()
    data = cases_from(blocks, [recent.gauge_blocks()], trial)
    for note in data.notes:
        if note.startswith(WARNING) or not spans:  # the others are the same each morning
            reading.note(note)
    for text in suspect_warnings(find_suspects(data, reading.upgrades)):
        reading.warn(text)
    if (forecasts := made["forecasts"]).is_new.any():
        _check_new_runs(data, forecasts.rows[forecasts.is_new], stored.name, reading)
    return made, account.missing_of(recent, data, new, span.first)
