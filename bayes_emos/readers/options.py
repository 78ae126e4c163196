"""What the user can tell the reader, and what it tells the user."""

import glob
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from msgspec import structs

from bayes_emos.arrays import Floats
from bayes_emos.data.dates import HOURS_A_MONTH
from bayes_emos.data.ensemble import EnsembleData
from bayes_emos.data.groups import GroupSpec
from bayes_emos.data.spacing import TrainedTotals
from bayes_emos.data.upgrades import upgrade_dates
from bayes_emos.errors import (
    WARNING,
    InputError,
    in_callers_terms,
    listed,
    require_one_of,
    require_whole,
)
from bayes_emos.readers.conditions import Condition, pairs_as_text
from bayes_emos.readers.known import (
    ROLES,
    UNKNOWN,
    KnownSource,
    Signs,
    named,
    recognised,
    sources_to_try,
)

type Lengths = str | float | Sequence[str | float] | None

_TIME_UNITS = {
    "minutes": 1 / 60,
    "hours": 1.0,
    "days": 24.0,
    "months": HOURS_A_MONTH,
    "months_after": HOURS_A_MONTH,
}


@dataclass(frozen=True)
class Limits:
    """The largest input that :func:`bayes_emos.read` accepts.

    Parameters
    ----------
    cases, members
        The most of each.
    gib
        The most GiB once decompressed.

    Examples
    --------
    >>> table = be.simulate(days=10).to_dataframe()
    >>> be.read(table, limits=be.Limits(members=5))
    Traceback (most recent call last):
    bayes_emos.errors.InputError: ...over 5 members...
    """

    cases: int = 50_000_000
    members: int = 1000
    gib: float = 64.0

    def __post_init__(self) -> None:
        require_whole("The limit on cases", self.cases, 1)
        require_whole("The limit on members", self.members, 1)
        if not self.gib > 0:
            raise InputError(f"The limit on size is {self.gib}. Give a positive number of GiB.")

    def check(self, *, cases: float = 0, members: int = 0, size: float = 0) -> None:
        """Refuse what is too large, before any memory is taken for it.

        Parameters
        ----------
        cases, members, size
            What an input holds; its size is in bytes once decompressed.

        Raises
        ------
        InputError
            If one of them is over its limit.

        Examples
        --------
        >>> be.Limits(cases=100).check(cases=1000)
        Traceback (most recent call last):
        bayes_emos.errors.InputError: This holds over 100 cases...
        """
        for found, most, unit, option in (
            (members, self.members, "members", "members"),
            (cases, self.cases, "cases", "cases"),
            (max(size, 8 * cases * members) / 2**30, self.gib, "GiB once unpacked", "gib"),
        ):
            if found > most:
                raise InputError(
                    f"This holds over {most:,} {unit}. Take a part, or raise --max-{option}."
                )


def hours(duration: str | float, option: str) -> float:
    """A duration such as ``"24h"`` or ``"3d"``; a plain number is in hours."""
    text = re.sub(r"^\s*month\s*$", "1month", str(duration).lower())
    parts = re.fullmatch(r"\s*([+-]?\d{1,6}(?:\.\d+)?)\s*(h|hours?|d|days?|months?|)\s*", text)
    if not parts:
        raise InputError(f"{option} is {duration!r}. Give a duration such as 24h or 3d.")
    return float(parts[1]) * {"d": 24, "m": HOURS_A_MONTH}.get(parts[2][:1], 1)


def is_in_months(duration: object) -> bool:
    """Whether a duration is given in calendar months."""
    return "month" in str(duration).lower()


def source_names(given: Any) -> list[str]:
    """The values of ``--source``, which may be one or several."""
    return list(map(str, given if isinstance(given, list | tuple) else [given] * bool(given)))


def _roles_of(given: Any) -> dict[str, str]:
    roles = {}
    for text in pairs_as_text(given):
        role, _, name = map(str.strip, text.partition("="))
        if not name:
            raise InputError(f"--role is {text!r}. Give a role and a name, as in member=sample.")
        require_one_of("role", role, ROLES)
        roles[role] = name
    return roles


def lengths_of(totals: Lengths) -> tuple[float, ...]:
    """The hours of one or several totals, such as ``"72h,7d"``; each once."""
    each = totals.split(",") if isinstance(totals, str) else np.array(totals, object, ndmin=1)
    lengths = () if totals is None else tuple(hours(own, "--totals") for own in each)
    if not all(length > 0 for length in lengths):
        raise InputError(f"--totals is {totals!r}. Give positive durations, such as 72h,7d.")
    return tuple(dict.fromkeys(lengths))


@dataclass(frozen=True)
class Reading:
    """The arguments of :func:`bayes_emos.read`, with durations in hours, and the notes so far."""

    members: str | None = None
    columns: dict[str, str | None] = field(default_factory=dict)
    predictors: Sequence[str] = ()
    variable: str | None = None
    units: str | None = None
    obs_units: str | None = None
    accumulated: bool | None = None
    period: float | None = None
    in_months: bool = False  # the period is in calendar months
    leads: Sequence[float] | None = None
    roles: Mapping[str, str] = field(default_factory=dict)
    where: Sequence[Condition] = ()
    from_name: str | None = None
    known_source: Sequence[KnownSource] = field(default_factory=lambda: sources_to_try(()))
    known: KnownSource = UNKNOWN  # that of the file at hand; the next three are of that file too
    time_units: Mapping[str, float] = field(default_factory=dict)  # in hours, by role
    times_are_starts: bool = False
    first_lead_month: int = 1  # the number that the month of issue has
    date_order: str | None = None
    encoding: str | None = None
    groups: GroupSpec = None
    obs_shift: float = 0.0
    trust_units: bool = False
    upgrades: Sequence[str] = ()
    systems: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # their own options
    stated_units_go_first: bool = False  # since ``units`` is only that of the training set
    remembered: Collection[str] = ()  # options from an archive or a fit, and the columns they name
    limits: Limits = field(default_factory=Limits)
    quiet: bool = True
    trained: TrainedTotals | None = None  # those of the fit that the forecasts are read for
    is_for_forecast: bool = False  # then the forecasts need no observations
    has_gauges: bool = False  # the observations come from a source of their own
    day_ends: Callable[[EnsembleData], Floats] | None = None  # the gauges' hour, for each case
    guesses: dict[Any, Any] | None = None  # if given, each guess from the values is made once
    spare: dict[str, None] = field(default_factory=dict)  # unused, and could be predictors
    advised: dict[str, str] = field(default_factory=dict)  # better values for options, by flag
    notes: list[str] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)
    lists: dict[str, dict[str, None]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        *,
        period: str | float | None = None,
        leads: Sequence[float | str] | str | None = None,
        obs_shift: str | float = 0,
        predictors: str | Sequence[str] = (),
        upgrades: Any = (),
        roles: Any = (),
        where: Any = (),
        known_source: Any = (),
        **others: Any,
    ) -> Self:
        """Check the user's options."""
        each = leads.split(",") if isinstance(leads, str) else np.array(leads, ndmin=1)
        columns = {role: others.pop(f"{role}_column", None) for role in ("obs", "date", "station")}
        reading = cls(
            columns=columns,
            predictors=predictors.split(",") if isinstance(predictors, str) else predictors,
            upgrades=upgrade_dates(upgrades),
            roles=_roles_of(roles),
            where=list(map(Condition.of, pairs_as_text(where))),
            known_source=sources_to_try(source_names(known_source)),
            in_months=is_in_months(period),
            obs_shift=hours(obs_shift, "--obs-shift"),
            period=None if period is None else hours(period, "--period"),
            leads=None if leads is None else [hours(lead, "--leads") for lead in each],
            **others,
        )
        if reading.period is not None and reading.period <= 0:
            raise InputError(f"--period is {period}. Give a positive duration, such as 24h.")
        if reading.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order is {reading.date_order!r}. Give dmy, mdy or ymd.")
        return reading

    def of_system(self, name: str) -> Self:
        """With the system's own options. Its notes are among those of the whole."""
        own = dict(self.systems.get(name, {}))
        checked = Reading.of(**own)
        columns = self.columns | {role: n for role, n in checked.columns.items() if n}
        options = {key: getattr(checked, key) for key in own if not key.endswith("_column")}
        predictors = [p.removeprefix(f"{name}:") for p in self.predictors]
        return replace(self, columns=columns, predictors=predictors, **options)

    def source_of(self, signs: Signs, *, is_obs: bool) -> KnownSource:
        """The known source of a file, if any."""
        known = recognised(self.known_source, signs, is_obs=is_obs)
        if known.name:
            self.note(f"The source is {known.name}" + f": {known.title}" * bool(known.title) + ".")
        chosen = self.columns.get("obs") if is_obs else self.variable
        known = known.for_variable(chosen if chosen in signs.names else None)
        if is_obs and self.obs_shift and "start" in known.roles:
            self.note("--obs-shift takes the place of what is known of the source's times.")
            roles = {role: own for role, own in known.roles.items() if role != "start"}
            return structs.replace(known, roles=roles, period="")
        return known

    def for_file(self, known: KnownSource, names: Sequence[str], *, is_obs: bool) -> Self:
        """With the roles that the user gives, and where they give none, those of the source."""
        given = {r: name for r, name in (self.columns | dict(self.roles)).items() if name in names}
        free = [name for name in names if name not in given.values()]
        of_source = known.roles | ({"obs": known.variable} if is_obs else {})
        if given.keys() & {"date", "valid"}:
            of_source = {r: own for r, own in of_source.items() if r not in ("date", "valid")}
        found = {role: own[0] for role, p in of_source.items() if (own := named(p, free))}
        columns = dict(self.columns)
        units: dict[str, float] = {}
        for role, name in (found | given).items():
            role, _, unit = role.partition("_")
            columns[role] = name
            units |= {role: _TIME_UNITS[unit]} if unit else {}
        if are_starts := "start" in columns and "end" not in columns:
            columns["date"] = columns.pop("start")
        variable = self.variable or (
            None if is_obs else next(iter(named(known.variable, free)), None)
        )
        members = next(filter(None, (named(pattern, free) for pattern in known.members)), [])
        return replace(
            self,
            known=known,
            columns=columns,
            time_units=units,
            times_are_starts=are_starts,
            first_lead_month=int("lead_months_after" not in found | given),
            variable=variable,
            members=self.members or ",".join(map(glob.escape, members)) or None,
        )

    def guess[T](self, what: object, make: Callable[[], T]) -> T:
        """A guess from the values. For the parts of one field, the first holds for all."""
        if self.guesses is None:
            return make()
        if what not in self.guesses:
            self.guesses[what] = make()
        return self.guesses[what]

    def anew(self) -> Self:
        """The same options, with no notes yet."""
        return replace(self, spare={}, advised={}, notes=[], counts={}, lists={})

    def take_notes_of(self, other: "Reading") -> None:
        """Add those of another part of the same cases."""
        self.notes.extend(other.notes)
        for what, number in other.counts.items():
            self.count(what, number)
        for what, names in other.lists.items():
            self.name(what, names)

    def note(self, text: str) -> None:
        """Say what was guessed or converted."""
        self.notes.append(text)

    def warn(self, text: str) -> None:
        """Say what looks wrong."""
        self.notes.append(WARNING + text)

    def count(self, what: str, number: Any) -> None:
        """Add to a tally of values that were changed or left out."""
        if number:
            self.counts[what] = self.counts.get(what, 0) + int(number)

    def name(self, what: str, names: Iterable[object]) -> None:
        """Add to a list of things, such as the columns that were not used."""
        for name in names:
            self.lists.setdefault(what, {})[str(name)] = None

    def told(self) -> tuple[str, ...]:
        """Each note once, then the lists and the tallies, then the warnings."""
        lists = (f"{what}: {listed(list(names), 30)}." for what, names in self.lists.items())
        tallies = (f"{what}: {number:,}." for what, number in self.counts.items())
        every = dict.fromkeys([*self.notes, *lists, *tallies])
        return tuple(
            sorted(map(in_callers_terms, every), key=lambda text: text.startswith(WARNING))
        )
