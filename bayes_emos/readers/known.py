"""What is known of the files that services publish, from the table in ``known_sources.toml``."""

import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple, Self

import msgspec
from msgspec import Struct, structs

from bayes_emos.errors import InputError, listed, require_one_of

NO_SOURCE = "none"  # as a name, it switches recognition off

ROLES = (
    *("obs", "date", "valid", "issue", "start", "end", "year", "month", "day", "hour", "minute"),
    *("lead", "lead_hours", "lead_days", "lead_months", "lead_months_after"),
    *("duration_minutes", "duration_hours", "duration_days"),
    *("station", "latitude", "longitude", "elevation", "member", "unit"),
)


def named(pattern: str, names: Iterable[str]) -> list[str]:
    """Those of the names that match the whole pattern, in any letter case."""
    return [name for name in names if pattern and re.fullmatch(pattern, name, re.IGNORECASE)]


class Signs(NamedTuple):
    """What a file shows of itself before its values are read."""

    names: Sequence[str] = ()
    attributes: Sequence[tuple[str, str]] = ()
    text: str = ""


class Marks(Struct, frozen=True, forbid_unknown_fields=True):
    """Patterns that a file must all match: for names, for attributes, and in its first lines."""

    names: tuple[str, ...] = ()
    attributes: dict[str, str] = {}
    text: str = ""

    def fit(self, signs: Signs) -> bool:
        """Whether a file has them all."""
        return (
            all(named(pattern, signs.names) for pattern in self.names)
            and all(
                named(pattern, (value for name, value in signs.attributes if name == key))
                for key, pattern in self.attributes.items()
            )
            and bool(re.search(self.text, signs.text, re.IGNORECASE | re.MULTILINE))
        )


class KnownSource(Struct, frozen=True, forbid_unknown_fields=True):
    """An entry of the table, whose keys docs/sources.md explains. By default it says nothing."""

    name: str = ""
    title: str = ""
    documents: str = ""
    holds: Literal["forecasts", "observations", "either"] = "either"
    recognise: tuple[Marks, ...] = ()
    header: tuple[str, ...] = ()
    variable: str = ""
    members: tuple[str, ...] = ()
    roles: dict[str, str] = {}
    usual_names: dict[str, str] = {}
    from_name: str = ""
    where: dict[str, str] = {}
    fields: dict[str, str] = {}
    axis_units: dict[str, str] = {}
    units: str = ""
    period: str = ""
    day_ends: float | None = None
    hourly_reports: bool = False
    accumulated: bool = False
    may_accumulate: bool = False
    missing: tuple[float, ...] = ()
    flags: dict[str, str] = {}
    negative_is_dry: bool = False

    def __post_init__(self) -> None:
        for role in self.roles:
            require_one_of("role", role, ROLES)
        patterns = [self.variable, *self.members, *self.roles.values()]
        for rules in (self.where, self.fields, self.flags):
            patterns += [*rules, *rules.values()]
        for marks in self.recognise:
            patterns += [*marks.names, *marks.attributes.values(), marks.text]
        for pattern in patterns:
            try:
                re.compile(pattern)
            except re.error as error:
                raise ValueError(f"{pattern!r} is no regular expression ({error})") from None
        if self.flags and not self.variable:
            raise ValueError("`flags` needs the `variable` that they are for")

    def is_for(self, *, is_obs: bool) -> bool:
        """Whether its files can be the observations, or the forecasts."""
        return self.holds != ("forecasts" if is_obs else "observations")

    def for_variable(self, chosen: str | None) -> Self:
        """Without what it knows of its usual variable, if the user has chosen another."""
        if not (chosen and self.variable) or named(self.variable, [chosen]):
            return self
        return structs.replace(
            self, flags={}, variable="", units="", period="", missing=(), day_ends=None
        )


UNKNOWN = KnownSource()


def _entries(path: Path) -> dict[str, KnownSource]:
    try:
        entries = tomllib.loads(path.read_text("utf-8-sig"))
        checked = {name: msgspec.convert(own, KnownSource) for name, own in entries.items()}
    except (OSError, ValueError, msgspec.ValidationError) as error:
        raise InputError(f"{path} is no table of sources: {error}. Correct it.") from None
    return {name: structs.replace(own, name=name) for name, own in checked.items()}


@cache
def built_in() -> Mapping[str, KnownSource]:
    """The table that comes with the package."""
    return _entries(Path(__file__).with_name("known_sources.toml"))


def usual_names(role: str) -> list[str]:
    """The patterns for a role that hold in any file, since people cut a service's files down."""
    return [own.usual_names[role] for own in built_in().values() if role in own.usual_names]


def is_users_file(name: str) -> bool:
    """Whether a value of ``--source`` is a path."""
    return name not in built_in() and (name.endswith(".toml") or Path(name).is_file())


def sources_to_try(names: Sequence[str]) -> tuple[KnownSource, ...]:
    """The user's, and then the table's. One without marks takes any file that the others leave."""
    given: list[KnownSource] = []
    for name in names:
        if is_users_file(name):
            given += _entries(Path(name)).values()
        elif name in built_in():
            given += [built_in()[name], structs.replace(built_in()[name], recognise=())]
        elif name != NO_SOURCE:
            raise InputError(
                f"Unknown source {name!r}. Give --source a .toml file of your own, or one of: "
                f"{listed([*built_in(), NO_SOURCE], 60)}."
            )
    given.sort(key=lambda own: not own.recognise)
    return (*given, *(() if NO_SOURCE in names else built_in().values()))


def recognised(sources: Sequence[KnownSource], signs: Signs, *, is_obs: bool) -> KnownSource:
    """The first source whose marks the file has."""
    for own in sources:
        has_marks = not own.recognise or any(marks.fit(signs) for marks in own.recognise)
        if has_marks and own.is_for(is_obs=is_obs):
            return own
    return UNKNOWN


def header_of(sources: Sequence[KnownSource], line: str, width: int) -> tuple[str, ...]:
    """The names of the columns, if a file's first line is a row of a source that gives none."""
    signs = Signs(text=line)
    for own in (own for own in sources if own.header and len(own.header) == width):
        if any(m.fit(signs) for m in own.recognise) or (not own.recognise and line[:1].isdigit()):
            return own.header
    return ()
