"""What an add brought, and what the archive still lacks."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_emos.archive.changes import Changes
from bayes_emos.data.dates import date_text, dated, period_of
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.places import FAR_KM, km_between
from bayes_emos.data.systems import label_of, system_of, systems_of
from bayes_emos.display import Displayed, Overview
from bayes_emos.errors import listed
from bayes_emos.readers.archived import KEYS, Tables, current, members_of
from bayes_emos.readers.options import Reading

_FEW_CORRECTIONS = 5


@dataclass(frozen=True, repr=False)
class Added(Displayed):
    """What :meth:`Archive.add` did.

    Attributes
    ----------
    counts
        The numbers of rows, under the names ``new_forecasts``, ``completed_forecasts``,
        ``corrected_forecasts``, ``unchanged_forecasts``, ``new_readings``, ``corrected_readings``
        and ``unchanged_readings``. A forecast is completed by a late member.
    news
        The same in sentences, with the dates.
    missing
        A sentence for each kind of gap in the last weeks: runs, systems, members, lead times,
        stations and readings.
    notes
        How the files were read, and what looks wrong.

    Examples
    --------
    >>> added = be.Archive("archive").add(be.simulate(days=10).to_dataframe())
    >>> added.counts["new_readings"], added.missing
    (60, ())
    """

    counts: dict[str, int]
    news: tuple[str, ...]
    missing: tuple[str, ...]
    notes: tuple[str, ...]

    def _overview(self) -> Overview:
        return Overview("Added", {}, None, [*self.news, *self.missing])


def counts_of(made: dict[str, Changes]) -> dict[str, int]:
    """Those of :class:`Added`."""
    forecasts, readings = made["forecasts"], made["readings"]
    return {
        "new_forecasts": int(forecasts.is_new.sum()),
        "completed_forecasts": int(forecasts.is_filled.sum()),
        "corrected_forecasts": int(forecasts.is_corrected.sum()),
        "unchanged_forecasts": forecasts.unchanged,
        "new_readings": int(readings.is_new.sum()),
        "corrected_readings": int(readings.is_corrected.sum()),
        "unchanged_readings": readings.unchanged,
    }


def _times(column: pd.Series) -> np.ndarray:
    return column.to_numpy().astype("datetime64[s]")


def _period(column: pd.Series) -> str:
    return " to ".join(dict.fromkeys(period_of(_times(column))))


def _cases(rows: pd.DataFrame) -> list[str]:
    return [
        f"{station} {dated(date, ends_period=not names_day)}".strip()
        for station, date, names_day in rows[["station", "date", "names_day"]].to_numpy()
    ]


def news_of(made: dict[str, Changes], upgrades: Collection[str]) -> tuple[str, ...]:
    """A sentence for each kind of change."""
    forecasts, readings, said = made["forecasts"], made["readings"], []
    for what, own, chosen in (
        ("New forecasts", forecasts, forecasts.is_new),
        ("Forecasts that gained members", forecasts, forecasts.is_filled),
        ("Corrected forecasts", forecasts, forecasts.is_corrected),
        ("New readings", readings, readings.is_new),
    ):
        if chosen.any():
            said.append(f"{what}: {chosen.sum():,}, for {_period(own.rows['date'][chosen])}.")
    if (chosen := readings.is_corrected).any():
        rows, before = readings.rows[chosen], readings.before[chosen]
        shown = zip(_cases(rows[:3]), before["obs"], rows["obs"], strict=False)
        examples = "; ".join(f"{case} from {old:g} to {new:g} mm" for case, old, new in shown)
        said.append(f"Corrected readings: {len(rows):,} ({examples}{' …' * (len(rows) > 3)}).")
    if new := int(made["places"].is_new.sum()):
        said.append(f"New places: {new:,}.")
    said += [f"The forecast model changed on {date}." for date in sorted(upgrades)]
    said = said or ["Nothing is new."]
    if forecasts.unchanged or readings.unchanged:
        said.append(
            f"Already there: {forecasts.unchanged:,} forecasts and {readings.unchanged:,} readings."
        )
    return tuple(said)


def warn_of_changes(
    made: dict[str, Changes], stored: Tables, has_fresh_files: bool, reading: Reading
) -> None:
    """Warn of those that are more likely a mistake than a correction."""
    forecasts, readings, places = made.values()
    if count := forecasts.is_corrected.sum():
        reading.warn(f"These files replace {count:,} stored forecasts with other amounts.")
    if readings.is_corrected.sum() > max(readings.unchanged, _FEW_CORRECTIONS):
        reading.warn(
            "Most of the readings that the archive already had are replaced with other amounts. "
            "Check --obs-units and the dates."
        )
    if count := forecasts.outdated + readings.outdated:
        (reading.note if has_fresh_files else reading.warn)(
            f"Old values in files that were added before: {count:,}. Their later corrections stay. "
            "To undo a correction, add the right value in a file that differs from the first."
        )
    if readings.is_corrected.any():
        corrected, same = readings.rows[readings.is_corrected], [*KEYS["readings"], "obs"]
        if len(undone := corrected.merge(stored.readings[same].drop_duplicates(), on=same)):
            reading.warn(
                f"These readings are back at amounts that had been corrected: "
                f"{listed(_cases(undone), 5)}. If that is wrong, correct them in the gauges' file."
            )
    if places.is_corrected.any():
        is_far = km_between(places.rows, places.before) > FAR_KM
        if moved := places.rows["station"][is_far].tolist():
            reading.warn(
                f"These stations now lie over {FAR_KM:g} km from where they were, for all their "
                f"dates: {listed(moved)}. If they are other stations, give them other names."
            )


def _missing_runs(runs: np.ndarray) -> list[str]:
    """Only if the runs are mostly evenly spaced is a longer gap one."""
    gaps = np.diff(runs)
    if gaps.size < 2 or (gaps == gaps.min()).mean() < 0.5 or (gaps % gaps.min()).any():
        return []
    return date_text(np.setdiff1d(np.arange(runs[0], runs[-1], gaps.min()), runs))


def _incomplete_runs(rows: pd.DataFrame, new_runs: pd.Series) -> list[str]:
    """What each new run lacks of the systems, members, lead times and stations that most have."""

    def lacking(present: pd.DataFrame) -> pd.DataFrame:
        return ~present.loc[present.index.isin(new_runs), present.mean() >= 0.5]

    members = rows[members_of(rows)].notna().groupby(rows["run"]).any()
    is_blend = len(systems_of(members.columns)) > 1
    system = {name: label_of([system_of(name) if is_blend else ""]) for name in members.columns}
    systems, absent = members.T.groupby(system).any().T, lacking(members)
    # A system that is absent is named once, and not member by member.
    absent &= systems.loc[absent.index, [system[name] for name in absent.columns]].to_numpy()
    gaps = {
        "system": lacking(systems),
        "member": absent,
        "lead time": lacking(rows.groupby(["run", "lead"]).size().unstack().notna()),
        "station": lacking(rows.groupby(["run", "station"]).size().unstack().notna()),
    }
    said = []
    for what, lacks in gaps.items():
        if len(runs := lacks.index[lacks.any(axis=1)]):
            names = [f"{n:g} h" if isinstance(n, float) else n for n in lacks.columns[lacks.any()]]
            dates, several = listed(date_text(_times(runs.to_series())), 3), len(names) > 1
            subject = f"The runs of {dates} lack" if len(runs) > 1 else f"The run of {dates} lacks"
            some = "some of " * (several and len(runs) > 1)
            said.append(f"{subject} {some}the {what}{'s' * several} {listed(names, 6)}.")
    return said


def missing_of(
    recent: Tables, data: EnsembleData, new: pd.DataFrame, since: np.datetime64
) -> tuple[str, ...]:
    """The gaps from that day on in the recent tables, whose cases are ``data``."""
    rows, said = current("forecasts", recent.forecasts), []
    runs = _missing_runs(np.unique(_times(rows["run"])))
    if absent := [run for run in runs if np.datetime64(run) >= since]:
        said.append(f"Missing runs: {listed(absent[::-1], 5)}.")
    said += _incomplete_runs(rows, new["run"]) if len(new) else []
    if not (is_observed := ~np.isnan(data.obs)).any():
        return (*said, f"No forecast from {data.period[0]} on has a reading yet.")
    cases = pd.DataFrame({"station": data.stations, "date": data.dates, "is_observed": is_observed})
    is_due = (data.dates >= since) & (data.dates <= data.dates[is_observed].max())
    due = cases[is_due].groupby(["date", "station"]).any()
    if len(late := due.index[~due["is_observed"]].to_frame()):
        latest = _cases(late[::-1][:3].assign(names_day=data.names_days))
        said.append(
            f"Missing readings: {len(late):,} since {_period(late['date'][:1])}. "
            f"The latest: {listed(latest)}."
        )
    return tuple(said)
