"""What each column of a table is: by the user's word, its name, its type and its first cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from bayes_emos.data.groups import matches, stem
from bayes_emos.errors import InputError, listed
from bayes_emos.readers import names as usual
from bayes_emos.readers.names import plain, role_of
from bayes_emos.readers.options import Reading
from bayes_emos.readers.tables.table import Table

type Candidates = dict[str, list[str]]  # the columns that could have each role; "" for none

SUMMARY = r"(ens(emble)?_?)?(mean|median|sd|std|spread|var|min|max)"
_DAYS_READ = r"((n|no|num|number)_?(of_)?)?days(_(of_)?accum\w*)?"
_MONTH_AND_DAY = r"(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_DATE = (
    rf"(1[89]|20)\d\d{_MONTH_AND_DAY}(\d\d){{0,2}}|\d{{4}}[-/.]\d\d?[-/.]\d\d?([ T].*)?"
    r"|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d{4}([ T].*)?"
)
_TIME_OF_DAY = r"\d\d?:\d\d(:\d\d)?|\d{4}"


@dataclass(frozen=True)
class Columns:
    """The column in each role, and those that hold forecasts or observations."""

    roles: dict[str, str]
    amounts: list[str]
    observed: list[str]


def _move(found: Candidates, names: Sequence[str], role: str) -> None:
    moved = list(names)  # which may be one of the lists that are changed
    for own in found.values():
        own[:] = [name for name in own if name not in moved]
    found.setdefault(role, []).extend(moved)


def _settle_times(found: Candidates, table: Table) -> None:
    """Find the columns of times by what they hold, where their names do not tell."""

    def having(*roles: str) -> list[str]:
        return [name for role in roles for name in found.get(role, [])]

    if not (
        having("start")
        and having("end")
        and all(table.all_match(n, _DATE) for n in having("start", "end"))
    ):
        _move(found, having("start", "end"), "")
    unclear = [
        n
        for n in having("duration")
        if not (usual.hours_per_unit(n) or table.is_a(n, pa.types.is_duration))
    ]
    _move(found, unclear, "unused")
    _move(found, [n for n in having("hour") if table.all_match(n, _DATE)], "date")
    if len(having("date", "day")) > 1:
        _move(found, [n for n in having("date") if table.all_match(n, _TIME_OF_DAY)], "hour")
    if not having("lead"):
        _move(found, [n for n in having("") if table.is_a(n, pa.types.is_duration)][:1], "lead")
    if not having("date", "valid", "day") and not (having("issue") and having("lead")):
        dated = [n for n in having("") if table.all_match(n, _DATE) or plain(n) == "unixtime"]
        # With no duration beside it, a start would pass for an end.
        is_start = [n for n in dated if role_of(n) == "start" and not having("duration")]
        _move(found, [n for n in dated if n not in is_start and not having("end")], "date")


def _candidates(table: Table, reading: Reading) -> Candidates:
    names = table.names
    given = {role: name for role, name in reading.columns.items() if name in names}
    taken = (*given.values(), *reading.predictors, *table.unused)
    found: Candidates = {"": []}
    for name in names:
        if name not in taken:
            found.setdefault("" if name == reading.variable else role_of(name) or "", []).append(
                name
            )
    if names[0] == "X" and "X" in found[""] and "Y" not in names:  # R's name for its row numbers
        _move(found, ["X"], "index")
    stations = [*found.get("station", []), *found.get("code", [])]
    if identifiers := [name for name in found.get("station", []) if "name" not in name.lower()]:
        found["station"] = identifiers
    elif stations:
        found["station"] = stations[:1]
    found |= {role: [str(name)] for role, name in given.items() if role != "date"}
    if "valid" in found:  # beside a valid time, a plain time is that of the run
        if "lead" in found and "date" in found:
            found.setdefault("issue", found["date"])
        found["date"] = found.pop("valid")
    _settle_times(found, table)
    return found | {role: [str(name)] for role, name in given.items() if role != "valid"}


def _one_each(found: Candidates) -> dict[str, str]:
    for role in ("obs", "date", "station"):
        if len(own := found.get(role, [])) > 1:
            raise InputError(
                f"Both {own[0]!r} and {own[1]!r} could be the {role} column. Choose with "
                f"--{role}-column."
            )
    return {
        role: own[0] for role, own in found.items() if own and role not in ("", "code", "unused")
    }


def _suffixed_obs(found: Candidates, reading: Reading) -> None:
    """Observations named like ``PCP24.obs``, of which there may be one for each variable."""
    suffixed = [name for name in found[""] if plain(name).endswith(("_obs", "_observed"))]
    chosen = [name for name in suffixed if matches(name, reading.members or "*")]
    if not reading.members and len(suffixed) + len(found.get("obs", [])) > 1 and suffixed:
        example = next((name for name in suffixed if re.match(r"(?i)p|tp|r", name)), suffixed[0])
        raise InputError(
            f"The table seems to hold several variables, observed in {listed(suffixed)}. Name one, "
            f'as in --members "{example[: example.lower().rindex("obs")]}*" '
            f'--obs-column "{example}".'
        )
    if chosen and not found.get("obs"):
        _move(found, chosen, "obs")


def _members_by_variable(found: Candidates, names: Sequence[str], reading: Reading) -> None:
    """Columns such as ``rain`` and ``rain_member01`` are a control run and its members."""
    variable_of = {name: re.sub(r"_member_?\d+", "", plain(name)) for name in names}
    variables = [own for name, own in variable_of.items() if own != plain(name)]
    if not variables:
        return
    wanted = reading.variable or next(
        (stem for stem in ("precipitation", "rain") if any(v.startswith(stem) for v in variables)),
        "",
    )
    for name in [*found[""], *found.get("obs", [])]:
        if variable_of[name] in variables and name != reading.columns.get("obs"):
            own = variable_of[name]
            is_rain = own.startswith(plain(wanted)) and not usual.is_other_quantity(own)
            is_wanted = is_rain or own == plain(wanted) or bool(reading.members)
            _move(found, [name], "" if is_wanted else "unused")
    found[""].sort(key=names.index)


def _column_of_members(found: Candidates, table: Table) -> None:
    """A column ``ens`` may be a forecast. With labels, beside a column of values, it is none."""
    if any(map(usual.is_precipitation, found[""])):
        named = [name for name in found[""] if plain(name) in ("ens", "ensemble", "mem")]
        if labels := [name for name in named if table.all_match(name, r"\w+")]:
            _move(found, labels, "member")


def _forecasts_named_like_obs(found: Candidates, names: Sequence[str], reading: Reading) -> None:
    """``rain`` is a forecast by the user's word, or if it is alone and the gauge is elsewhere."""
    alike = [n for n in names if role_of(n) == "obs" and n != reading.columns.get("obs")]
    rain = list(filter(usual.is_precipitation, alike))
    is_observed = reading.has_gauges or reading.columns.get("obs") or len(rain) < len(alike)
    if (is_observed or "{member}" in (reading.from_name or "")) and not found[""]:
        _move(found, rain, "")
    _move(found, [name for name in rain if name in (reading.members or "").split(",")], "")
    stems = {plain(stem(name) or "").strip("_") for name in found[""]}
    for name in found.get("obs", []):
        if name in rain and plain(name) in stems:
            reading.warn(
                f"{name!r} is taken as observed, though the members are named after it. If it is "
                f'the control run, give --members "{name},{name}*".'
            )


def _long_values(found: Candidates, reading: Reading) -> str:
    candidates = found[""] or list(filter(usual.is_precipitation, found.get("obs", [])))
    named = [
        name
        for name in candidates
        if name == reading.variable or (not reading.variable and usual.is_precipitation(name))
    ]
    if len(chosen := named or ([] if reading.variable else candidates)) != 1:
        raise InputError(
            f"The column {found['member'][0]!r} suggests a row per member. Name the column of "
            f"forecasts with --variable, out of: {listed(candidates) or 'none'}; or, if there is a "
            "column per member, those with --members."
        )
    _move(found, chosen, "")
    return chosen[0]


def _unless_all(found: Candidates, names: list[str]) -> list[str]:
    """Take these columns from the members, if some others are left."""
    if len(names) == len(found[""]):
        return []
    _move(found, names, "unused")
    return names


def _drop_other_columns(found: Candidates, table: Table, reading: Reading) -> None:
    """Remarks, and what is named or measured like something else than rain, are no members."""
    prose = _unless_all(found, list(filter(table.is_prose, found[""])))
    if prose and not (found.get("station") and found.get("date")):
        reading.warn(
            f"Left out, as text: {listed(prose)}. If that is the station or the date, give "
            "--station-column or --date-column."
        )
    others = [n for n in found[""] if usual.is_other_quantity(n) and n != reading.variable]
    _move(found, others, "unused")
    reading.name("Columns of other quantities, not used", others)


def forecast_columns(table: Table, reading: Reading) -> Columns:
    """The roles in a table of forecasts."""
    names, found = table.names, _candidates(table, reading)
    _suffixed_obs(found, reading)
    _members_by_variable(found, names, reading)
    _column_of_members(found, table)
    if not reading.members:
        _drop_other_columns(found, table, reading)
    if "member" not in found:
        _forecasts_named_like_obs(found, names, reading)
    taken = {found[role][0] for role in ("obs", "date", "station", "lead") if found.get(role)}
    free = [name for name in names if name not in (*taken, *reading.predictors, *table.unused)]
    amounts = [n for n in free if matches(n, reading.members)] if reading.members else found[""][:]
    if "member" in found and not (reading.members and amounts):
        amounts = [_long_values(found, reading)]
    else:
        found.pop("member", None)
        _move(found, amounts, "")
    if not amounts:
        raise InputError(
            f"No member column was found among: {listed(names)}. The table needs a header line and "
            "a column per member; --members picks them by pattern."
        )
    if suspects := [name for name in amounts if re.fullmatch(f"{SUMMARY}|gauge", plain(name))]:
        reading.warn(f"Read as members: {listed(suspects)}. If they are none, use --members.")
    return Columns(_one_each(found), amounts, found.get("obs", []))


def gauge_columns(table: Table, reading: Reading) -> Columns:
    """A table of observations: one column of them or, failing that, one for each station."""
    found = _candidates(table, reading)
    defined = list(filter(table.preamble.is_precipitation, found[""]))
    _unless_all(found, list(filter(table.is_prose, found[""])))
    # Most readings cover one step, which tells their duration from that of the rain.
    for name in [*found[""], *found.get("unused", [])]:
        is_named = role_of(name) == "duration" or re.fullmatch(_DAYS_READ, plain(name))
        if is_named and table.most_match(name, r"(1|24)(\.0)?"):
            _move(found, [name], "duration")
    likely = found.get("obs") or defined or list(filter(usual.is_gauge_reading, found[""]))
    totals = [name for name in likely if "precip" in name.lower()]  # which include the rain
    rest = [name for name in found[""] if not usual.is_other_quantity(name)]
    is_clear = all(map(usual.is_precipitation, found.get("obs", [])))
    is_dated = any(found.get(role) for role in ("date", "year", "day", "end", "index"))
    if found.get("station") and found.get("latitude") and not (is_dated or likely):
        return Columns(_one_each(found), [], [])  # a list of stations, with remarks on them
    if is_clear and len(only := totals or likely or rest or found[""]) == 1:
        found["obs"] = only
    per_station = [] if found.get("obs") or found.get("station") else found[""]
    return Columns(_one_each(found), per_station, found.get("obs") or per_station)
