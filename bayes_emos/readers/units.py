"""Amounts and rates in any unit, into mm."""

import re
from functools import cache
from typing import Any, NamedTuple

from bayes_emos.errors import InputError


class Unit(NamedTuple):
    """A value times ``factor`` is in mm or, for a rate, in mm per hour."""

    factor: float
    is_rate: bool


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@cache
def parse_unit(text: str) -> Unit | None:
    """The unit, if it is one of precipitation. Water weighs 1 kg per mm and m²."""
    # Letter case tells a megagram from a milligram. But nobody means megametres by MM or Mm.
    spelt = re.sub(r"\bM(g|L|l)\b", lambda m: "megagram" if m[1] == "g" else "megaliter", text)
    # A month has no fixed length, so its total is an amount and no rate.
    needless = r"of water( equivalent)?|(?<=[a-z])(\*\*|\^)|(/| per )mon(th)?$| month-1$"
    plain = re.sub(needless, "", spelt.lower().replace("²", "2")).strip()
    plain = re.sub(r"^(tenths?|1/10) ?(of (an? )?)?(?=[a-z])", "0.1", plain)
    plain = re.sub(r"^(hundredths?|1/100) ?(of (an? )?)?(?=[a-z])", "0.01", plain)
    if plain == "mm":
        return Unit(1.0, False)
    # Pint evaluates expressions, so it gets nothing but names with powers of one digit.
    factor, name = r"\d{1,4}(?:\.\d{1,6})? ?", r"[a-z]{1,12}(?:-?\d)?"
    if not re.fullmatch(rf"(?:{factor})?{name}(?:[ ./]+(?:\d\d? ?)?{name}){{0,3}}", plain):
        return None
    spaced = re.sub(r"(?<=\d)(?=[a-z])|(?<=[a-z\d])\.(?=[a-z])", " ", plain)
    expression = re.sub(r"/ ?(\d+ [a-z]+)", r"/(\1)", re.sub(r"(?<=[a-z])(-?\d)", r"**\1", spaced))
    try:
        quantity = _registry()(expression)
        targets = {
            "mm": False,
            "kg/m**2": False,
            "l/m**2": False,
            "mm/hour": True,
            "kg/m**2/hour": True,
        }
        found = [
            Unit(float(quantity.m_as(t)), rate)
            for t, rate in targets.items()
            if quantity.is_compatible_with(t)
        ]
    except (AttributeError, ArithmeticError, TypeError, ValueError):
        return None
    return found[0] if found and found[0].factor > 0 else None


def require_unit(text: str, option: str) -> Unit:
    """The unit, or the option that settles it."""
    if not (unit := parse_unit(text)):
        raise InputError(
            f"{text[:40]!r} is not a unit of precipitation. Give {option} as mm, m, inch, 0.01inch "
            'or "kg m-2", or a rate such as mm/h.'
        )
    return unit
