"""What the name of a column or a variable usually says that it holds."""

import re
from functools import cache, lru_cache

from bayes_emos.data.dates import HOURS_A_MONTH
from bayes_emos.readers.known import usual_names

_TIME = r"(_?(time|date|date_?time))?"
_SPAN = r"(_?(h(ou)?rs?|h|d|days?|months?))?"
_ROLES = {
    "obs": r"obs|observations?|observed|rain(fall)?|precip(itation)?",
    "valid": r"valid_?(time|date)|vdate",
    "date": r"dates?|time|date_?time|timestamp",
    "issue": r"idate|issued?|init"
    r"|(issue|init\w*|ref|base|analysis|forecast_reference)_?(time|date)",
    "lead": r"(lead(_?time)?|step(_?range)?|forecast_?(hour|period)|f(hour|hr|xx)"
    rf"|(lead|step)_?end|end_?(lead|step)){_SPAN}",
    "first_lead": rf"((lead|step)_?start|start_?(lead|step)){_SPAN}",
    "start": rf"(period_?|time_?)?(start|begin|from){_TIME}",
    "end": rf"(period_?|time_?)?(end|to|until){_TIME}",
    "duration": rf"(accumulation_?)?(period|duration){_SPAN}"
    r"|accum(ulation)?_?(hours|days)",
    "utc_offset": r"utc_offset_(s|secs?)",
    "station": r"(station|site)(_?(id|name))?",
    "code": r"(\w+_)?(station|site|stn|gauge)s?_?(id|code|no|nr|number|nummer|abbr)"
    r"|wmo(_?id)?|location(_?(id|name))?|gauge_name",
    "latitude": r"(station_?)?lat(itude?)?(_deg)?",
    "longitude": r"(station_?)?lon(g|gitude?)?(_deg)?",
    "elevation": r"(station_?)?(elev(ation)?|alt(itude)?|height)(_m|_ft)?",
    "member": r"(ens(emble)?_?)?(member|number)|reali[sz]ation"
    r"|(member|ens|ensemble|perturbation)_?(id|no|number)|perturbation",
    "unit": r"units?",
    "year": "year",
    "month": "month",
    "day": "day",
    "hour": "hour|hh",
    "minute": "minute",
    "index": r"id|index|row|unnamed:_\d+|_1",
}
_PRECIPITATION = r"tp|pr|prate|prcp|apcp|pcp|rr|(total_)?precip\w*|rain\w*|forecasts?|fcst|value"
_OTHER_QUANTITY = (
    r"(\w+_)?(temp(erature)?|wind(speed)?|pressure|humidity|cloud(cover)?|snow(fall)?|evap\w*)(_\w+)?"
    r"|t2m|2t|tas|tm(ax|in|ean)|[uv]10|mslp?|rh|cape|geopotential\w*|et0\w*|weights?"
    r"|\w+_(ind|attributes|probability|hours|duration)|(\w+_)?(flags?|quality|qc)(_\w+)?|q_\w+"
    r"|ind(_\d+)?|pop|prob(ability)?(_\w+)?|week|season|doy|day_?of_?year"
)
_OTHER_UNIT = r"°\w*|deg\w*|k|h?pa|mbar|%|km/h|m/s|kn|mp/?h|w/m.*|j/kg|s|h|wmo code"
_UNIT = re.compile(r"(?i)\s*[(\[]([^()\[\]]*)[)\]]$|(?:[ _]in[ _]|_)([mc]m|in|inch|inches)$")


@cache
def _pattern(role: str, general: str) -> re.Pattern[str]:
    """The general names for a role, and those of the known sources."""
    return re.compile("|".join([general, *usual_names(role)]))


def plain(name: str) -> str:
    """In lower case, with underscores, and without any unit."""
    return re.sub(r"[\s.-]+", "_", _UNIT.sub("", name).strip().lower())


def unit_in(name: str) -> str | None:
    """The unit in a header such as ``obs (mm)``."""
    found = _UNIT.search(name)
    return (found[1] or found[2]) if found else None


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    """The role that a name usually has."""
    text = plain(name)
    return next((r for r, names in _ROLES.items() if _pattern(r, names).fullmatch(text)), None)


def is_other_quantity(name: str) -> bool:
    """Whether the name or its unit is that of something else than an amount of precipitation."""
    unit = (unit_in(name) or "").lower()
    return bool(re.fullmatch(_OTHER_QUANTITY, plain(name)) or re.fullmatch(_OTHER_UNIT, unit))


def is_precipitation(name: str) -> bool:
    """Whether forecasts of precipitation often go by this name."""
    return bool(re.fullmatch(_PRECIPITATION, plain(name))) and not is_other_quantity(name)


def is_gauge_reading(name: str) -> bool:
    """Whether observed precipitation often goes by this name."""
    is_known = _pattern("reading", "gauge").fullmatch(plain(name)) and not is_other_quantity(name)
    return bool(is_known) or is_precipitation(name)


def is_unit_label(name: str) -> bool:
    """Whether a unit stands under this heading in the lines above a table."""
    return bool(_pattern("unit_label", "units?").fullmatch(plain(name)))


def hours_named(name: str) -> float | None:
    """The length of the totals under a name such as ``precipitation_6hr`` or ``rain24h``."""
    found = re.search(r"[a-z_]([1-9]\d*)_?(hr?|hours?)$", plain(name))
    return float(found[1]) if found else None


def hours_per_unit(name: str) -> float | None:
    """The hours in one unit of a column of lead times or durations, if its name tells."""
    label = (unit_in(name) or name).lower()
    if re.search(r"(^|_|lead|time)(d|days?)$", label):
        return 24.0
    if re.search(r"(^|_|lead|time)months?$", label):
        return HOURS_A_MONTH
    return 1.0 if re.search(r"(^|_|lead|time)(h|hrs?)$|hours?$|^f(hr|xx)$", label) else None
