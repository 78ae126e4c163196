"""The archive folder, as users see it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_emos.archive import account
from bayes_emos.archive.account import Added
from bayes_emos.archive.continuing import with_stored_dating
from bayes_emos.archive.delivery import Delivery, checked
from bayes_emos.archive.issued import issued_rows
from bayes_emos.archive.planning import planned
from bayes_emos.arrays import first_rows
from bayes_emos.data.dates import Date
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.errors import WARNING, DataWarning, InputError, require_one_of, warn
from bayes_emos.estimators.fit import Fit
from bayes_emos.forecasts.forecast import Forecast
from bayes_emos.loading import as_fit
from bayes_emos.readers import remembered
from bayes_emos.readers.archived import KEYS, Tables, current, key_codes
from bayes_emos.readers.arguments import Data
from bayes_emos.readers.options import Reading
from bayes_emos.readers.reader import blocks_of, parts_of, with_system_options
from bayes_emos.readers.selection import Selection
from bayes_emos.readers.sources import Source
from bayes_emos.readers.systems import split_systems
from bayes_emos.storage.parts import Snapshot, Span, is_archive, writing

_OF_A_LONE_SYSTEM = ("members", "variable", "units", "accumulated")


def _warn(message: str) -> None:
    warn(message, DataWarning, stacklevel=4)


def _pieces(table: str, rows: pd.DataFrame) -> Iterator[tuple[Span, pd.DataFrame]]:
    """A part for each month of runs or year of readings, so that a range reads only its own."""
    if not len(rows):
        return
    if table == "places":
        yield Span(), rows
        return
    time, unit = ("run", "M") if "run" in rows else ("date", "Y")
    for _, own in rows.groupby(rows[time].to_numpy().astype(f"datetime64[{unit}]").astype(int)):
        yield Span.of(own[time], own["date"]), own


def _by_system(data: Source, options: dict[str, Any]) -> dict[str, Any]:
    """The options for the files of one named system are that system's, and no other's."""
    parts = parts_of(data)
    options, (name, *others) = with_system_options(parts, options), [*split_systems(parts)[0], ""]
    if not name or others[1:]:
        return options
    own = {n: v for n, v in remembered.chosen(options).items() if n in _OF_A_LONE_SYSTEM}
    systems = options["systems"] | {name: own | options["systems"].get(name, {})}
    return {n: v for n, v in options.items() if n not in own} | {"systems": systems}


def _of_new_systems(
    given: Mapping[str, Any], known: Mapping[str, Any], file: Path, reading: Reading
) -> dict[str, Any]:
    """A system's options are remembered when they are first given."""
    for system, own in given.items():
        if other := {n: v for n, v in own.items() if v != known.get(system, {}).get(n, v)}:
            flags = remembered.as_flags(other)
            reading.warn(
                f"{flags} applies to this add alone. To keep it for {system}, edit {file}."
            )
    return {
        system: {name: value for name, value in own.items() if name not in known.get(system, {})}
        for system, own in given.items()
    }


def _is_same(name: str, first: Any, second: Any) -> bool:
    return getattr(Reading.of(**{name: first}), name) == getattr(Reading.of(**{name: second}), name)


@dataclass(frozen=True)
class Archive:
    """A folder of forecasts, readings, places and issued forecasts, which grows with each add.

    Its path serves as data for :func:`read`, :func:`fit` and every command.

    Parameters
    ----------
    path
        The folder. The first :meth:`add` makes it.

    Examples
    --------
    >>> past, today = be.simulate(days=60).split("2020-02-29")
    >>> archive = be.Archive("archive")
    >>> archive.add(past.to_dataframe()).news[0]
    'New forecasts: 354, for 2020-01-01 to 2020-02-28.'
    >>> fit = be.fit(archive, "csg:crps")
    >>> added = archive.add(today.to_dataframe().drop(columns="obs"))
    >>> archive.keep(fit, archive.read(latest=True))
    6
    """

    path: str | PathLike[str]

    def __fspath__(self) -> str:
        return str(Path(self.path))

    def __str__(self) -> str:
        return self.__fspath__()

    def _require_existing(self) -> None:
        if not is_archive(self):
            raise InputError(f"{self} is no archive. Make one with `bayes-emos add {self} DATA`.")

    def add(self, data: Source = None, *, obs: Source = None, **options: Any) -> Added:
        """Store new runs and readings, all or none of them.

        A value that the archive lacks fills its gap. A value that differs replaces the stored one,
        which :meth:`table` still shows. A file that was added before replaces nothing.

        Parameters
        ----------
        data, obs
            Forecasts, with or without their observations, and readings: as for :func:`read`. The
            forecasts may also be an :class:`EnsembleData`.
        options
            Those of :func:`read`. The archive remembers those of its first forecasts and its first
            readings, in ``reading.toml``. Any that are given later apply to that add alone, but
            ``upgrades``, ``predictors`` and the options of a new system are always remembered.

        Returns
        -------
        Added

        Warns
        -----
        DataWarning
            If something looks wrong, such as a gauge that is stuck.

        Examples
        --------
        >>> table = be.simulate(days=10).to_dataframe()
        >>> archive = be.Archive("archive")
        >>> archive.add(table.drop(columns="obs")).counts["new_forecasts"]
        60
        >>> archive.add(obs=table[["date", "station", "obs"]]).counts["new_readings"]
        60
        """
        folder = Path(self.path)
        if data is None and obs is None and not (options.get("upgrades") and is_archive(folder)):
            raise InputError("There is nothing to add. Give forecasts, or readings with --obs.")
        if not is_archive(folder) and folder.exists():
            names = {own.name for own in folder.iterdir()} if folder.is_dir() else {folder.name}
            if names - {remembered.FILE_NAME} and not is_archive(folder):
                raise InputError(
                    f"{folder} is there already, and is no archive. Name an archive or a new "
                    "folder first, and the files to add after it."
                )
        point, stations = options.pop("point", None), options.pop("stations", None)
        options = _by_system(data, options)
        given = remembered.chosen(options)
        reading = Reading.of(
            **options | remembered.with_remembered(given, remembered.load_options(folder))
        )
        before = Snapshot(folder, reading.warn)
        places = Tables(str(folder), pd.DataFrame(), pd.DataFrame(), before.read("places"))
        forecasts, gauges = blocks_of(data, obs, point, stations, reading, places.known_places())
        if gauges and not any(block.obs_name for block in gauges):
            raise InputError(
                f"{gauges[0].sources[0] or 'obs'}: No observations were found. Name them with "
                "--obs-column."
            )
        blocks = checked(with_stored_dating(forecasts, before), gauges, reading)
        if not is_archive(folder):  # so that bad input leaves no folder behind
            trial = reading.anew()
            planned(before, Delivery.of(*blocks, before.has_added, trial), trial)
        with writing(folder, reading.warn) as snapshot:
            lasting = self._options_to_remember(snapshot, given, reading)
            delivery = Delivery.of(*blocks, snapshot.has_added, reading)
            made, missing = planned(snapshot, delivery, reading)
            remembered.extend_options(folder, lasting)
            parts = {name: list(_pieces(name, own.rows)) for name, own in made.items()}
            snapshot.write(parts, delivery.digests)
        for note in reading.told():
            if note.startswith(WARNING):
                warn(note.removeprefix(WARNING), DataWarning, stacklevel=2)
        news = account.news_of(
            made, set(given.get("upgrades", ())) if "upgrades" in lasting else ()
        )
        return Added(account.counts_of(made), news, missing, reading.told())

    def _options_to_remember(
        self, snapshot: Snapshot, given: Mapping[str, Any], reading: Reading
    ) -> dict[str, Any]:
        """Those that come before the archive has any of the data that they are for."""
        known = remembered.load_options(snapshot.folder)
        lasting: dict[str, Any] = {}
        file = snapshot.folder / remembered.FILE_NAME
        for name, value in given.items():
            flag = remembered.as_flags({name: value})
            is_first = not all(map(snapshot.parts, remembered.tables_for(name)))
            if name == "systems":
                lasting[name] = _of_new_systems(value, known.get(name, {}), file, reading)
            elif name in ("upgrades", "predictors"):  # these may be added at any time
                before = remembered.as_list(known.get(name, ()))
                if set(own := remembered.as_list(value)) - set(before):
                    lasting[name] = list(dict.fromkeys([*before, *own]))
            elif is_first and name in remembered.LISTS_OF_LAYOUTS:
                lasting[name] = remembered.with_remembered({name: value}, known)[name]
            elif is_first and name not in known:
                lasting[name] = value
            elif name in remembered.OF_CASES:
                if name not in known or not _is_same(name, value, known[name]):
                    raise InputError(
                        f"{self} was made without {flag}, which would apply to all its data. Leave "
                        f"it out; or if that is what you want, set {name} in {file}."
                    )
            elif remembered.with_remembered({name: value}, known)[name] != known.get(name):
                reading.warn(f"{flag} applies to this add alone. To keep it, edit {file}.")
        return lasting

    def read(
        self,
        start: Date | None = None,
        end: Date | None = None,
        *,
        last: str | None = None,
        latest: bool = False,
        **options: Any,
    ) -> EnsembleData:
        """Read the cases of some dates, from only those parts of the folder that hold them.

        Parameters
        ----------
        start, end
            The first date, and the date after the last. By default all.
        last
            A duration such as ``"90d"``, counted back from the last date with an observation.
        latest
            Read the newest run alone.
        options
            Those of :func:`bayes_emos.read`. They go before those that the archive remembers.

        Returns
        -------
        EnsembleData

        Examples
        --------
        >>> archive = be.Archive("archive")
        >>> added = archive.add(be.simulate(days=60))
        >>> archive.read(last="7d").period
        ('2020-02-23', '2020-02-29')
        """
        self._require_existing()
        return Selection(start, end, last, latest).read(self.path, **options)

    def keep(
        self, fit: Fit | str | PathLike[str], data: Data | Forecast, *, draws: int | None = None
    ) -> int:
        """Store a fit's forecast of some cases as issued now, for :func:`verify` to score later.

        A case that already has an issued forecast keeps that one.

        Parameters
        ----------
        fit, data, draws
            The fit, and the arguments of its ``predict``. In place of the data there may be a
            forecast that the fit has made, such as one of :func:`bayes_emos.totals`.

        Returns
        -------
        int
            The number of forecasts that were stored.

        Warns
        -----
        DataWarning
            If another fit's forecast stays in place, or the fit was trained on these dates.

        Examples
        --------
        >>> data = be.simulate(days=60)
        >>> archive = be.Archive("archive")
        >>> added = archive.add(data)
        >>> fit = be.fit(data[:"2020-02-28"], "csg:crps")
        >>> [archive.keep(fit, archive.read(latest=True)) for _ in range(2)]
        [6, 0]
        """
        self._require_existing()
        if not len(rows := issued_rows(as_fit(fit), data, draws)):
            return 0
        with writing(self.path, _warn) as snapshot:
            stored = snapshot.read("issued", Span.of(rows["date"]))
            both = pd.concat([stored, rows], ignore_index=True) if len(stored) else rows
            codes = key_codes("issued", both)
            firsts = first_rows(codes)
            new = rows.iloc[firsts[firsts >= len(stored)] - len(stored)]
            snapshot.write({"issued": list(_pieces("issued", new))})
        kept = both.iloc[firsts[codes[len(stored) :]]]
        if count := (~np.isclose(kept["mean"], rows["mean"])).sum():
            _warn(
                f"Cases that were kept before with another forecast: {count:,}. The archive keeps "
                "that first forecast as the issued one."
            )
        if count := (new["date"] <= new["trained_until"]).sum():
            _warn(
                f"Of the {'totals and areas' if rows['is_sum'].any() else 'forecasts'} kept, "
                f"{count:,} are for dates up to the end of the fit's training, so their scores "
                "will flatter it. Keep only runs that are newer than the fit, with --latest."
            )
        return len(new)

    def table(self, name: str) -> pd.DataFrame:
        """Give one of the stored tables, with the rows that have been replaced.

        Parameters
        ----------
        name
            ``"forecasts"``, ``"readings"``, ``"places"`` or ``"issued"``.

        Returns
        -------
        pandas.DataFrame
            The oldest rows first. ``add`` numbers the add that wrote a row, and ``added`` is its
            time in UTC. ``is_current`` is false for a row that a later one has replaced.

        Examples
        --------
        >>> import pandas as pd
        >>> archive = be.Archive("archive")
        >>> for amount in (50.0, 5.0):
        ...     added = archive.add(obs=pd.DataFrame({"date": ["2020-01-01"], "obs": [amount]}))
        >>> archive.table("readings")[["obs", "add", "is_current"]]
            obs  add  is_current
        0  50.0    1       False
        1   5.0    2        True
        """
        self._require_existing()
        require_one_of("table", name, list(KEYS))
        rows = Snapshot(self.path, _warn).read(name)
        return rows.assign(is_current=rows.index.isin(current(name, rows).index))
