"""The cases that a model is trained on or forecasts."""

import operator
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bayes_emos.arrays import Floats, Mask, Rows
from bayes_emos.data.dates import (
    HOURS_A_MONTH,
    Date,
    date_text,
    is_midnight,
    is_month_start,
    months_later,
    period_of,
    rows_of,
    timestamp,
    timestamps,
)
from bayes_emos.data.groups import Groups, GroupSpec, group_labels, resolve_groups
from bayes_emos.data.systems import label_of, likely_sets, members_in, system_of, systems_of
from bayes_emos.display import Displayed, Overview
from bayes_emos.errors import InputError, listed, require_one_of

if TYPE_CHECKING:
    import xarray as xr

type Derivation = Callable[[EnsembleData], dict[str, Floats]]

MOST_MM = 5000.0  # well above any total on record
DURATION = "_duration"  # the extra with the hours of each amount, where those differ
DAY_START = "_day_start"  # the extra with the hour (UTC) at which a named day begins, if known
SUMMED = "_summed"  # the extra that marks totals over several steps, and means over areas
AREA_DIGEST = "_area_digest"  # the extra that stands for an area's stations and weights
WEIGHT_SHARE = "weight_share"  # the extra with the part of an area's weight that had a forecast
LABELS = ("lead", "latitude", "longitude", "elevation", "grid_point", WEIGHT_SHARE)  # of extras


def impossible(amounts: Floats) -> Mask:
    """Where an amount is neither missing nor one that could have fallen."""
    return (amounts < 0) | (amounts > MOST_MM)


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} must be numbers, with NaN for missing: {error}.") from None


def _checked_amounts(values: ArrayLike, name: str) -> Floats:
    amounts = _numbers(values, name)
    if (bad := impossible(amounts)).any():
        raise InputError(
            f"The {name} hold {amounts[bad][0]:g} at index {np.argwhere(bad)[0].tolist()}. "
            f"Amounts lie between 0 and {MOST_MM:g} mm; mark missing ones as NaN."
        )
    return amounts


class Provenance:
    """The arrays that some cases had when something was noted of them."""

    def __init__(self, data: "EnsembleData") -> None:
        self._arrays = self._arrays_of(data)

    @staticmethod
    def _arrays_of(data: "EnsembleData") -> list[Any]:
        labels = (data.extras.get(name) for name in ("lead", "latitude", "longitude"))
        return [data.forecasts, data.dates, data.stations, *labels]

    def is_that_of(self, data: "EnsembleData") -> bool:
        """Whether the cases still have these very forecasts and labels, and none was replaced."""
        return all(map(operator.is_, self._arrays, self._arrays_of(data)))


class StoredColumns(Provenance):
    """The names of the extras that hold derived columns."""

    def __init__(self, data: "EnsembleData", names: Iterable[str]) -> None:
        super().__init__(data)
        self.names = frozenset(names)


class PickedFrom(Provenance):
    """The cases that others were picked from."""

    def __init__(self, whole: "EnsembleData", rows: Rows, picked: "EnsembleData") -> None:
        super().__init__(picked)
        self.whole, self.rows = whole, rows if isinstance(rows, slice) else np.array(rows)

    def is_that_of(self, data: "EnsembleData") -> bool:
        """The amounts are compared too, since a picked copy can be changed in place."""
        if not (super().is_that_of(data) and set(data.members) <= set(self.whole.members)):
            return False
        then = self.whole.forecasts[self.rows]
        if data.members != self.whole.members:
            then = then[:, list(map(self.whole.members.index, data.members))]
        return np.array_equal(then, data.forecasts, equal_nan=True)


@dataclass(frozen=True, repr=False, eq=False)
class EnsembleData(Displayed):
    """Ensemble forecasts and observations in mm, a row per case.

    Make one with :func:`bayes_emos.read` or :meth:`from_arrays`. Pick cases by position, by a
    mask, by a date or a slice of dates, or with :meth:`sel`.

    Attributes
    ----------
    forecasts
        Shape ``(cases, members)``, with NaN for a missing member.
    obs, dates, stations
        A value per case: NaN, NaT or the empty string where there is none.
    members, groups
        The members' names, and their partition into exchangeable groups.
    notes
        What was guessed or left out in reading.
    extras
        Further numbers with a value per case: ``lead`` in hours, ``latitude``, ``longitude``,
        ``elevation``, any predictors of the user's, and for an area its ``weight_share``.
    duration
        The hours that each amount covers, if reading showed that; NaN if they differ.
    names_days
        Whether a date names the (last) day of the rain. Otherwise it is the end of the period.
    name
        That of the files read, for the titles of pages.
    reading
        The options that they were read with, which a fit remembers.

    Examples
    --------
    >>> data = be.simulate(days=10, stations=2)
    >>> data.forecasts.shape
    (20, 11)
    >>> len(data["2020-01-03":"2020-01-05"]), len(data[0])
    (6, 1)
    """

    forecasts: Floats
    obs: Floats
    dates: NDArray[np.datetime64]
    stations: NDArray[np.object_]
    members: tuple[str, ...]
    groups: Groups
    notes: tuple[str, ...] = ()
    extras: dict[str, Floats] = field(default_factory=dict)
    duration: float | None = None
    names_days: bool = False
    name: str = ""
    _source: PickedFrom | None = None
    _stored: StoredColumns | None = None
    reading: dict[str, Any] = field(default_factory=dict)
    _record: "tuple[Callable[[], EnsembleData], ...]" = ()

    def __post_init__(self) -> None:
        """Drop derived columns once the members or labels behind them have been replaced."""
        if self._stored is not None and not self._stored.is_that_of(self):
            extras = {k: v for k, v in self.extras.items() if k not in self._stored.names}
            object.__setattr__(self, "extras", extras)
            object.__setattr__(self, "_stored", None)

    @classmethod
    def from_arrays(
        cls,
        forecasts: ArrayLike,
        obs: ArrayLike | None = None,
        *,
        dates: ArrayLike | None = None,
        stations: ArrayLike | None = None,
        members: Sequence[str] | None = None,
        groups: GroupSpec = None,
        leads: ArrayLike | None = None,
        extras: Mapping[str, ArrayLike] | None = None,
    ) -> Self:
        """Check plain arrays and label them.

        Parameters
        ----------
        forecasts
            Amounts in mm, of shape ``(cases, members)``.
        obs, dates, stations
            A value per case.
        members
            Names of the columns. By default ``m1``, ``m2`` and so on, which form one group.
        groups
            Lists of names, patterns such as ``"HRES;CTR;P*"``, or ``"distinct"``. By default
            numbered members with one prefix are exchangeable.
        leads
            The lead time of each case, in hours.
        extras
            Further columns of numbers by name, which a model can use as predictors.

        Returns
        -------
        EnsembleData

        Examples
        --------
        >>> data = be.EnsembleData.from_arrays(
        ...     [[0.0, 1.2], [4.5, 6.0]], obs=[0.0, 5.1], dates=["2020-01-01", "2020-01-02"]
        ... )
        >>> data.members, data.period
        (('m1', 'm2'), ('2020-01-01', '2020-01-02'))
        """
        amounts = _checked_amounts(forecasts, "forecasts")
        if amounts.ndim != 2 or not amounts.shape[1]:
            raise InputError(f"The forecasts have shape {amounts.shape}; give (cases, members).")
        cases, size = amounts.shape
        names = tuple(map(str, [f"m{i + 1}" for i in range(size)] if members is None else members))
        if len(names) != size or len(set(names)) != size:
            raise InputError(f"Give {size} distinct member names, one for each column.")
        further = {**(extras or {}), **({} if leads is None else {"lead": leads})}
        for name, values in {"obs": obs, "dates": dates, "stations": stations, **further}.items():
            if values is not None and np.shape(values) != (cases,):
                raise InputError(
                    f"{name} has shape {np.shape(values)}; give one value for each of the "
                    f"{cases} cases."
                )
        stamps = np.full(cases, "NaT", "datetime64[s]") if dates is None else timestamps(dates)
        return cls(
            amounts,
            np.full(cases, np.nan) if obs is None else _checked_amounts(obs, "observations"),
            stamps,
            (np.full(cases, "") if stations is None else np.asarray(stations, str)).astype(object),
            names,
            resolve_groups(names, groups),
            extras={
                name: _numbers(values, f"values of {name}") for name, values in further.items()
            },
            names_days=is_midnight(stamps),
        )

    def __len__(self) -> int:
        return len(self.obs)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.forecasts, dtype, copy=copy)

    def _overview(self) -> Overview:
        facts = facts_of(self) | {
            "groups": listed(group_labels(self.groups)),
            "observed": f"{(~np.isnan(self.obs)).sum():,} cases",
        }
        title = f"EnsembleData of {len(self):,} cases and {len(self.members)} members"
        return Overview(title, facts, self[:5].to_dataframe())

    def sel(self, *, station: Any = None, lead: Any = None, date: Any = None) -> Self:
        """Pick cases by their labels.

        Parameters
        ----------
        station, lead
            One or several names, and lead times in hours.
        date
            A day, a month such as ``"2020-03"``, a year, or a slice of those with both ends.

        Returns
        -------
        EnsembleData

        Examples
        --------
        >>> len(be.simulate().sel(station="synthetic-1", date="2020-03"))
        31
        """
        return self[matching(self, station, lead, date)]

    def to_dataframe(self) -> pd.DataFrame:
        """Give the cases as a wide table, which :func:`bayes_emos.read` takes back.

        Returns
        -------
        pandas.DataFrame
            ``date``, ``station``, any lead, place and predictors, ``obs``, and the members.

        Examples
        --------
        >>> list(be.simulate(members=2).to_dataframe())
        ['date', 'station', 'obs', 'CTR', 'P1']
        """
        extras = {k: v for k, v in self.extras.items() if not re.search(r"^_|\.|^grid_point$", k)}
        labels = pd.DataFrame({"date": self.dates, "station": self.stations, **extras})
        members = pd.DataFrame(self.forecasts, columns=list(self.members))
        return pd.concat([labels.assign(obs=self.obs), members], axis=1)

    def to_xarray(self) -> "xr.Dataset":
        """Give the cases as a dataset along ``case`` and ``member``.

        Returns
        -------
        xarray.Dataset
            ``precipitation`` and ``obs`` in mm, with the labels as coordinates.

        Examples
        --------
        >>> dict(be.simulate(days=10).to_xarray().sizes)
        {'case': 60, 'member': 11}
        """
        import xarray as xr

        labels, mm = self.to_dataframe().iloc[:, : -1 - len(self.members)], {"units": "mm"}
        coords: dict[Any, Any] = {
            name: ("case", own.to_numpy(), {"units": "hours"} if name == "lead" else {})
            for name, own in labels.items()
        }
        amounts = {
            "precipitation": (("case", "member"), self.forecasts, mm),
            "obs": ("case", self.obs, mm),
        }
        return xr.Dataset(amounts, coords | {"member": list(self.members)})

    def __getitem__(self, key: Any) -> Self:
        """The cases picked by position, by a mask, or by a date or a slice of dates."""
        rows = rows_of(self.dates, key)
        picked = replace(
            self,
            forecasts=self.forecasts[rows],
            obs=self.obs[rows],
            dates=self.dates[rows],
            stations=self.stations[rows],
            extras={name: values[rows] for name, values in self.extras.items()},
            _stored=None,
        )
        stored = self._stored and StoredColumns(picked, self._stored.names)
        return replace(picked, _source=PickedFrom(self, rows, picked), _stored=stored)

    def __getstate__(self) -> dict[str, Any]:
        """A copy for another process takes only its own cases along."""
        state = {own.name: getattr(self, own.name) for own in fields(self)}
        return state | {"_source": None, "_record": ()}

    def derived(self, derivation: Derivation) -> dict[str, Floats]:
        """Columns that depend on other rows, as they are with the whole archive at hand.

        Picking cases therefore never changes them. :meth:`with_derived` makes them permanent.

        Parameters
        ----------
        derivation
            A function from an archive to columns by name, each with a value per case.

        Returns
        -------
        dict of numpy.ndarray
            Those columns, for these cases.

        Examples
        --------
        >>> def position(archive):
        ...     return {"row": np.arange(len(archive))}
        >>> be.simulate(days=10)[3:5].derived(position)
        {'row': array([3, 4])}
        """
        return self._derived(derivation, self.members)

    def _prefix(self, derivation: Derivation, members: tuple[str, ...]) -> str:
        """That of the extras which store its columns, for all members or for some systems'."""
        some = "" if len(members) == len(self.members) else f"@{label_of(systems_of(members))}"
        return f"{derivation.__name__}{some}."

    def _derived(self, derivation: Derivation, members: tuple[str, ...]) -> dict[str, Floats]:
        """As they are if the archive has only these members."""
        prefix, has_no_others = self._prefix(derivation, members), len(members) == len(self.members)
        kept = {k.removeprefix(prefix): v for k, v in self.extras.items() if k.startswith(prefix)}
        if kept and (has_no_others or members == members_in(self.members, systems_of(members))):
            return kept
        if (source := self._source) is None or not source.is_that_of(self):
            return derivation(self if has_no_others else with_members(self, members))
        return {k: v[source.rows] for k, v in source.whole._derived(derivation, members).items()}

    def with_derived(self, *derivations: Derivation) -> Self:
        """Store columns of :meth:`derived` among the extras, so that a pickled copy keeps them.

        They are dropped again if the forecasts or their labels are replaced.

        Parameters
        ----------
        derivations
            Functions, as for :meth:`derived`.

        Returns
        -------
        EnsembleData

        Examples
        --------
        >>> def position(archive):
        ...     return {"row": np.arange(len(archive))}
        >>> be.simulate(days=10)[3:5].with_derived(position).extras
        {'position.row': array([3, 4])}
        """
        sets = likely_sets(systems_of(self.members))[1:]
        columns = {
            self._prefix(derivation, members) + name: values
            for members in (self.members, *(members_in(self.members, own) for own in sets))
            for derivation in derivations
            for name, values in self._derived(derivation, members).items()
        }
        if not columns:
            return self
        stored = StoredColumns(self, [*columns, *(self._stored.names if self._stored else ())])
        return replace(self, extras=self.extras | columns, _stored=stored)

    @property
    def leads(self) -> Floats:
        """The lead time of each case in hours; NaN where it is not known."""
        return self.extras.get("lead", np.full(len(self), np.nan))

    @property
    def lead_times(self) -> tuple[float, ...]:
        """The distinct lead times that are known, in rising order."""
        return tuple(np.unique(self.leads[~np.isnan(self.leads)]).tolist())

    @property
    def durations(self) -> Floats:
        """The hours that the amounts of each case cover; NaN where that is not known."""
        return self.extras.get(DURATION, np.full(len(self), self.duration or np.nan))

    @property
    def time_bounds(self) -> NDArray[np.datetime64]:
        """The start and the end of each case's period, with NaT where they are not known.

        A named day counts from midnight to midnight, unless its issue time and lead time say
        otherwise. A total over calendar months is dated by the first day of its last month.
        """
        if is_by_month(self):
            shifts = (HOURS_A_MONTH - self.durations, HOURS_A_MONTH)
            return np.column_stack([months_later(self.dates, hours) for hours in shifts])
        to_end, lengths = (
            (3600 * hours).round().astype("timedelta64[s]")
            for hours in (hours_to_end(self), self.durations)
        )
        start = self.dates + to_end - lengths
        return np.column_stack([start, start + lengths])

    @property
    def is_verifiable(self) -> Mask:
        """The cases with an observation and at least one member."""
        return ~np.isnan(self.obs) & self.has_forecast

    @property
    def has_forecast(self) -> Mask:
        """The cases with at least one member."""
        found = ~np.isnan(self.forecasts[:, :1]).all(axis=1)
        found[~found] = ~np.isnan(self.forecasts[~found]).all(axis=1)
        return np.asarray(found)

    @property
    def period(self) -> tuple[str, ...]:
        """The first and the last date; empty if the cases have none."""
        return period_of(self.dates)

    def split(self, date: Date) -> tuple[Self, Self]:
        """Cut the cases in two at a date, for training and testing.

        Parameters
        ----------
        date
            The first date of the second part.

        Returns
        -------
        tuple of EnsembleData
            The cases before ``date``, and those from it on.

        Examples
        --------
        >>> train, test = be.simulate().split("2021-01-01")
        >>> train.period
        ('2020-01-01', '2020-12-31')
        """
        if np.isnat(self.dates).any():
            raise InputError(
                "Cases without a date cannot be split by date. Add a date column, or name it "
                "with --date-column."
            )
        cut = timestamp(date)
        return self[self.dates < cut], self[self.dates >= cut]

    def labels(self) -> pd.DataFrame:
        """Give the labels of each case, as output tables have them.

        Returns
        -------
        pandas.DataFrame
            The columns ``date`` and ``station`` as text, and ``lead`` where it is known.

        Examples
        --------
        >>> be.simulate(days=1, stations=1, leads=[24, 48]).labels()
                 date      station  lead
        0  2020-01-01  synthetic-1  24.0
        1  2020-01-01  synthetic-1  48.0
        """
        lead = {"lead": self.leads} if self.lead_times else {}
        return pd.DataFrame({"date": date_text(self.dates), "station": self.stations, **lead})


def is_by_month(data: EnsembleData) -> bool:
    """Whether the amounts are known to be totals over calendar months."""
    whole_months = len(data) > 0 and not (data.durations % HOURS_A_MONTH).any()
    return whole_months and data.names_days and is_month_start(data.dates)


def day_starts(data: EnsembleData) -> Floats:
    """The hour in UTC at which each case's named day begins; NaN where the input did not tell."""
    unknown = np.full(len(data), np.nan)
    return data.extras.get(DAY_START, unknown) if data.names_days else unknown


def hours_to_end(data: EnsembleData) -> Floats:
    """From each case's date to the end of its period."""
    return 24 * data.names_days + np.nan_to_num(day_starts(data))


def with_durations(data: EnsembleData, hours: Floats) -> EnsembleData:
    """With its ``duration`` set, and the hours of each case kept only if they differ."""
    hours = np.round(hours, 3)
    others = {name: values for name, values in data.extras.items() if name != DURATION}
    if np.isnan(hours).any() or not hours.size:
        return replace(data, extras=others, duration=None)
    if hours.min() == hours.max():
        return replace(data, extras=others, duration=float(hours[0]))
    return replace(data, extras=others | {DURATION: hours}, duration=np.nan)


def with_record(data: EnsembleData, *sources: Callable[[], EnsembleData]) -> EnsembleData:
    """The cases with further readings of their stations, which are fetched only if needed."""
    return replace(data, _record=(*data._record, *sources))


def with_columns(data: EnsembleData, make: Derivation) -> EnsembleData:
    """The cases with the extras that ``make`` gives, as are any that they were picked from.

    Unlike ``replace``, this keeps their link to those, and their stored columns.
    """
    if not (columns := make(data)):
        return data
    made = replace(data, extras=data.extras | columns, _source=None, _stored=None)
    if (source := data._source) is not None and source.is_that_of(data):
        made = replace(
            made, _source=PickedFrom(with_columns(source.whole, make), source.rows, made)
        )
    return replace(made, _stored=data._stored and StoredColumns(made, data._stored.names))


def picked_from(data: EnsembleData) -> EnsembleData:
    """The whole data that these cases were picked from, or else the cases themselves."""
    while (source := data._source) is not None and source.is_that_of(data):
        data = source.whole
    return data


def record_of(data: EnsembleData) -> list[EnsembleData]:
    """All that holds observations of the cases' stations. An earlier entry takes precedence.

    These are the cases, any that they were picked from, and the readings that came with them.
    """
    return [*dict.fromkeys([data, picked_from(data)]), *(fetch() for fetch in data._record)]


def facts_of(data: EnsembleData) -> dict[str, str]:
    """The cases' dates, stations, lead times and periods, for an overview."""
    return {
        "dates": " to ".join(dict.fromkeys(data.period)),
        "stations": listed([name for name in pd.unique(data.stations) if name], 4),
        "leads (h)": listed([f"{lead:g}" for lead in data.lead_times], 8),
        "totals": f"over {data.duration:g} h" if (data.duration or 0) > 0 else "",
    }


def matching(data: EnsembleData, station: Any, lead: Any, date: Any) -> Mask:
    """The cases that :meth:`EnsembleData.sel` picks."""
    chosen = np.zeros(len(data), bool)
    chosen[slice(None) if date is None else rows_of(data.dates, date)] = True
    if station is not None:
        for name in (names := [str(own) for own in np.atleast_1d(station)]):
            require_one_of("station", name, pd.unique(data.stations).tolist())
        chosen &= pd.Index(data.stations).isin(names)
    if lead is not None:
        known = [f"{own:g}" for own in data.lead_times]
        for hours in np.atleast_1d(lead):
            require_one_of("lead time", hours if isinstance(hours, str) else f"{hours:g}", known)
        chosen &= np.isin(data.leads, np.asarray(lead, float))
    return chosen


def with_members(data: EnsembleData, members: Sequence[str]) -> EnsembleData:
    """The cases with some of their members. The others enter no derived column."""
    groups = (tuple(name for name in group if name in members) for group in data.groups)
    picked = replace(
        data,
        forecasts=data.forecasts[:, list(map(data.members.index, members))],
        members=tuple(members),
        groups=tuple(filter(None, groups)),
    )
    return replace(picked, _source=PickedFrom(data, slice(None), picked))


def presence(data: EnsembleData) -> dict[str, Mask]:
    """For each system, the cases in which it has a member."""
    of_member, is_known = np.array(list(map(system_of, data.members))), ~np.isnan(data.forecasts)
    return {own: is_known[:, of_member == own].any(axis=1) for own in systems_of(data.members)}


def predictors_of(data: EnsembleData) -> list[str]:
    """The names of those extras that are the user's own columns."""
    others = {*LABELS, *(data._stored.names if data._stored else ())}
    return [name for name in data.extras if name not in others and not name.startswith("_")]


def usable_cases(data: EnsembleData) -> EnsembleData:
    """The cases that have an observation and a forecast."""
    if not len(data):
        raise InputError("The training set is empty. Choose a period that holds some cases.")
    usable = data if (kept := data.is_verifiable).all() else data[kept]
    if not len(usable):
        raise InputError(
            "No case has both an observation and a forecast, so there is nothing to train "
            "on. Add a column 'obs', or name the observations with --obs-column."
        )
    return usable
