"""What each column of a wide table is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from bayes_emos.data.groups import matches
from bayes_emos.errors import InputError

_NAMES = {
    "obs": r"obs|observations?|observed|rain|precip",
    "date": r"dates?|time|valid_?(time|date)|vdate",
    "station": r"(station|site)(_?(id|name))?",
    "lead": r"lead(_?time)?|step",
}
_NEVER_MEMBERS = "|".join(
    [
        *_NAMES.values(),
        r"lat(itude)?|lon(gitude)?|elev(ation)?|alt(itude)?|height|year|month|day|hour",
        r"idate|(issue|init)(_?(time|date))?|id|index|row|unnamed: \d+",
    ]
)
_LONG_FORM = r"member|number|realization"


def _is(name: str, pattern: str) -> bool:
    return re.fullmatch(pattern, name, re.IGNORECASE) is not None


@dataclass(frozen=True)
class Columns:
    """The names of the columns in each role; None where the table has none."""

    obs: str | None
    date: str | None
    station: str | None
    lead: str | None
    members: list[str]
    ignored: list[str]


def _find(names: Sequence[str], role: str, given: str | None) -> str | None:
    if given is not None and given not in names:
        raise InputError(
            f"There is no column {given!r}. Give --{role}-column one of: {', '.join(names)}."
        )
    found = [given] if given else [name for name in names if _is(name, _NAMES[role])]
    if len(found) > 1 and role != "lead":
        raise InputError(
            f"Both {found[0]!r} and {found[1]!r} could be the {role} column. "
            f"Choose with --{role}-column."
        )
    return found[0] if found else None


def assign_columns(
    names: Sequence[str], members: str | None, given: dict[str, str | None]
) -> Columns:
    """Find each role by its usual names, unless the user has named its column."""
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Two columns are named {twice!r}. Rename or remove one.")
    if members is None and (long := [name for name in names if _is(name, _LONG_FORM)]):
        raise InputError(
            f"The column {long[0]!r} suggests a row per member. Reshape the table to a column "
            "per member, or name the members' columns with --members."
        )
    roles = {role: _find(names, role, given.get(role)) for role in _NAMES}
    others = [name for name in names if name not in roles.values()]
    chosen = [
        name
        for name in others
        if (matches(name, members) if members else name and not _is(name, _NEVER_MEMBERS))
    ]
    if not chosen:
        raise InputError(
            f"No member column was found among: {', '.join(names)}. The table needs commas "
            "between its columns, and a column per member; --members picks them by pattern."
        )
    return Columns(**roles, members=chosen, ignored=[n for n in others if n not in chosen])
