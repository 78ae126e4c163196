"""What each column of a table, or each variable of a dataset, is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from bayes_emos.data.groups import matches
from bayes_emos.errors import InputError
from bayes_emos.readers.options import Reading

_ROLES = {
    "obs": r"obs|observations?|observed|rain(fall)?|precip(itation)?",
    "valid": r"valid_?(time|date)|vdate",
    "date": r"dates?|time|date_?time|timestamp",
    "issue": r"idate|issued?|init|(issue|init\w*|ref|base|forecast_reference)_?(time|date)",
    "lead": r"(lead(_?time)?|step|forecast_?(hour|period)|f(hour|hr|xx))(_?(h(ou)?rs?|h|d|days?))?",
    "station": r"(station|site)(_?(id|name))?",
    "code": r"(station|site|stn)_?(code|no|nr|number)|stn(_?id)?|wmo(_?id)?",
    "latitude": r"(station_?)?lat(itude)?(_deg)?",
    "longitude": r"(station_?)?lon(g|gitude)?(_deg)?",
    "elevation": r"(station_?)?(elev(ation)?|alt(itude)?|height)(_m|_ft)?",
    "member": r"member|number|reali[sz]ation|ensemble_member",
    "year": "year",
    "month": "month",
    "day": "day",
    "hour": "hour",
    "index": r"id|index|row|unnamed:_\d+|_1",
}
_PRECIPITATION = r"tp|pr|prate|prcp|apcp|pcp|rr|(total_)?precip\w*|rain\w*|forecasts?|fcst|value"
_NO_MEMBER = r"(ens(emble)?_?)?(mean|median|sd|std|spread|var|min|max)"
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$|_(mm|in|inch|inches)$", re.IGNORECASE)


def _plain(name: str) -> str:
    return re.sub(r"[\s.-]+", "_", _UNIT.sub("", name).strip().lower())


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """The role that a name usually has."""
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, _plain(name))), None)


def is_precipitation(name: str) -> bool:
    """Whether forecasts of precipitation often go by this name."""
    return re.fullmatch(_PRECIPITATION, _plain(name)) is not None


def unit_in(name: str) -> str | None:
    """The unit in a header such as ``obs (mm)``."""
    found = _UNIT.search(name)
    return (found[1] or found[2]) if found else None


def listed(names: Sequence[object], most: int = 12) -> str:
    """Names for a message."""
    shown = [str(name)[:40] for name in names[:most]]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ("; " if any("," in name for name in shown) else ", ").join(shown) + more


@dataclass(frozen=True)
class Columns:
    """The column in each role, and those that hold forecasts or observations."""

    roles: dict[str, str]
    amounts: list[str]
    observed: list[str]


def _roles(names: Sequence[str], reading: Reading) -> dict[str, list[str]]:
    given = {role: name for role, name in reading.columns.items() if name is not None}
    found: dict[str, list[str]] = {}
    for role, name in given.items():
        if name not in names:
            raise InputError(
                f"There is no column {name!r}. Give --{role}-column one of: {listed(names, 40)}."
            )
    for name in names:
        usual = (
            None
            if name in (*given.values(), *reading.predictors, reading.variable)
            else role_of(name)
        )
        found.setdefault(usual or "", []).append(name)
    found[""] = [n for n in found.get("", []) if n not in (*given.values(), *reading.predictors)]
    if names[0] == "X" and "X" in found[""] and "Y" not in names:  # R's name for its row numbers
        found["index"] = [found[""].pop(0)]
    if "code" in found:
        found.setdefault("station", found["code"][:1])
    if "valid" in found:  # beside a valid time, a plain time is that of the run
        if "lead" in found and "date" in found:
            found.setdefault("issue", found["date"])
        found["date"] = found.pop("valid")
    return found | {role: [name] for role, name in given.items()}


def _suffixed_obs(found: dict[str, list[str]], reading: Reading) -> None:
    """Observations named like ``PCP24.obs``, of which there may be one for each variable."""
    suffixed = [name for name in found[""] if _plain(name).endswith(("_obs", "_observed"))]
    chosen = [name for name in suffixed if matches(name, reading.members or "*")]
    if not reading.members and len(suffixed) + len(found.get("obs", [])) > 1 and suffixed:
        example = next((name for name in suffixed if re.match(r"(?i)p|tp|r", name)), suffixed[0])
        raise InputError(
            f"The table seems to hold several variables, observed in {listed(suffixed)}. Name one, "
            f'as in --members "{example[: example.lower().rindex("obs")]}*" --obs-column {example}.'
        )
    if chosen and "obs" not in found:
        found["obs"], found[""] = chosen, [name for name in found[""] if name not in chosen]


def _one_each(found: dict[str, list[str]]) -> dict[str, str]:
    for role in ("obs", "date", "station"):
        if len(own := found.get(role, [])) > 1:
            raise InputError(
                f"Both {own[0]!r} and {own[1]!r} could be the {role} column. Choose with "
                f"--{role}-column."
            )
    return {role: own[0] for role, own in found.items() if role and own}


def _long_values(found: dict[str, list[str]], reading: Reading) -> str:
    candidates = found[""] or [name for name in found.get("obs", []) if is_precipitation(name)]
    named = [
        name
        for name in candidates
        if name == reading.variable or (not reading.variable and is_precipitation(name))
    ]
    if len(chosen := named or ([] if reading.variable else candidates)) != 1:
        raise InputError(
            f"The column {found['member'][0]!r} suggests a row per member. Name the column of "
            f"forecasts with --variable, out of: {listed(candidates) or 'none'}; or, if there is a "
            "column per member, those with --members."
        )
    found["obs"] = [name for name in found.get("obs", []) if name != chosen[0]]
    return chosen[0]


def forecast_columns(names: Sequence[str], reading: Reading) -> Columns:
    """Find each role by its usual names, unless the user has named its column."""
    found = _roles(names, reading)
    _suffixed_obs(found, reading)
    if not found[""] and "member" not in found:  # a lone forecast may be named like an observation
        usual = [n for n in names if role_of(n) == "obs" and n != reading.columns.get("obs")]
        others = [n for n in usual if is_precipitation(n)]
        if others and (reading.columns.get("obs") or len(others) < len(usual)):
            found[""], found["obs"] = others, [n for n in found["obs"] if n not in others]
    taken = {own[0] for role, own in found.items() if role in ("obs", "date", "station", "lead")}
    free = [name for name in names if name not in (*taken, *reading.predictors)]
    amounts = (
        [name for name in free if matches(name, reading.members)] if reading.members else found[""]
    )
    if "member" in found and not (reading.members and amounts):
        amounts = [_long_values(found, reading)]
    else:
        found = {
            role: [n for n in own if n not in amounts]
            for role, own in found.items()
            if role != "member"
        }
    if not amounts:
        raise InputError(
            f"No member column was found among: {listed(names)}. The table needs a header line and "
            "a column per member; --members picks them by pattern."
        )
    if suspects := [name for name in amounts if re.fullmatch(_NO_MEMBER, _plain(name))]:
        reading.warn(f"Read as members: {listed(suspects)}. If they are none, use --members.")
    return Columns(_one_each(found), amounts, found.get("obs", []))


def gauge_columns(names: Sequence[str], reading: Reading) -> Columns:
    """A table of observations: one column of them or, failing that, one for each station."""
    found = _roles(names, reading)
    if "obs" not in found:
        likely = [name for name in found[""] if is_precipitation(name)]
        if len(only := likely or found[""]) == 1:
            found["obs"] = only
    per_station = [] if "obs" in found or "station" in found else found[""]
    return Columns(_one_each(found), per_station, found.get("obs", per_station))
