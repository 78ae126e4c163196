"""What the package raises and warns about."""

import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from importlib import import_module
from typing import Any

WARNING = "Warning: "  # marks a note that must not be missed

_KEEPS_FLAGS = ContextVar("keeps_flags", default=False)
_SWITCHES = ("accumulated", "trust-units", "pool-leads", "calendar", "warm-start", "skip-suspects")
_OPTIONS = (
    "members groups obs-column date-column station-column variable units obs-units obs-shift obs "
    "period leads point stations date-order encoding history coupling test-from window lag lengths "
    "totals areas predictors system upgrade tune draws target-accept jobs scheduler max-cases "
    "max-members max-gib source role where from-name"
)
_VALUE = r'"[^"]*"|\d{4}-\d\d-\d\d|[+-]?\d+(?:[.,]\d+)*[a-z]*|dmy|mdy|ymd|ecc|schaake|gaussian'
# Those whose names are not the flag's.
_ARGUMENTS = {
    "upgrade": "upgrades",
    "system": "{name: source}",
    "source": "known_source",
    "role": "roles",
}
_FLAG = re.compile(
    rf"(?<![\w'/-])--(no-)?({'|'.join([*_SWITCHES, *_OPTIONS.split()])})(?![\w-])"
    rf"(?: ({_VALUE})(?!\w))?"
)


def _as_argument(flag: re.Match[str]) -> str:
    negated, name, value = flag[1], flag[2].replace("-", "_"), flag[3] or ""
    name = _ARGUMENTS.get(name, name)
    if flag[2] in _SWITCHES:
        return f"{name}={not negated} {value}".rstrip()
    if name.startswith("max_"):
        return f"limits=be.Limits({name.removeprefix('max_')}={value or '…'})"
    if not value:
        return f"`{name}`"
    is_literal = re.fullmatch(r'".*"|[\d.]+', value)
    return f"{name}={value}" if is_literal else f'{name}="{value}"'


def in_callers_terms(message: str) -> str:
    """Messages name an option by its flag. Outside the command, that becomes the argument."""
    return message if _KEEPS_FLAGS.get() else _FLAG.sub(_as_argument, message)


@contextmanager
def speaking_of_flags() -> Iterator[None]:
    """Leave messages as they are written: in the command, or until they reach their reader."""
    outside = _KEEPS_FLAGS.set(True)
    try:
        yield
    finally:
        _KEEPS_FLAGS.reset(outside)


def warn(message: str, category: type[Warning], stacklevel: int) -> None:
    """``warnings.warn`` in the caller's terms."""
    warnings.warn(in_callers_terms(message), category, stacklevel=stacklevel + 1)


def listed(names: Sequence[object], most: int = 12) -> str:
    """Names for a message."""
    shown = [str(name)[:60] for name in names[:most]]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ("; " if any("," in name for name in shown) else ", ").join(shown) + more


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the remedy.

    Examples
    --------
    >>> be.fit(be.simulate(days=10), "csg:crsp")
    Traceback (most recent call last):
    bayes_emos.errors...: ...Did you mean crps?...
    """

    def __str__(self) -> str:
        return in_callers_terms(super().__str__())


class UnknownChoice(InputError):
    """A name that is none of those that an option can take."""

    option: str
    value: str


class ConvergenceWarning(UserWarning):
    """A fit ended, but its optimiser or sampler may not have converged.

    Examples
    --------
    To stop a script at such a fit, make the warning an error:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=be.ConvergenceWarning):
    ...     fit = be.fit(be.simulate(days=60), "csg:crps")
    """


class DataWarning(UserWarning):
    """Data could be read or forecast, but something in them looks wrong.

    Examples
    --------
    >>> import warnings
    >>> data = be.simulate(days=60)
    >>> in_metres = be.EnsembleData.from_arrays(data.forecasts / 1000, members=data.members)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     forecast = be.fit(data, "csg:crps").predict(in_metres)
    >>> caught[0].category is be.DataWarning
    True
    """


def require_whole(name: str, value: Any, least: int) -> None:
    """Refuse an option that is no whole number from ``least`` up."""
    if not hasattr(value, "__index__") or not least <= value < 2**63:
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} up.")


def did_you_mean(value: object, choices: Collection[str]) -> str:
    """A question that names the nearest choice, behind a space; empty if none is near."""
    by_letters = {choice.lower(): choice for choice in choices}
    near = get_close_matches(str(value).lower(), by_letters, 1, 0.65)
    return f" Did you mean {by_letters[near[0]]}?" if near else ""


def require_one_of(option: str, value: str, choices: Collection[str]) -> None:
    """Refuse an unknown choice, and list the known ones."""
    if value not in choices:
        text = f"Unknown {option} {value!r}.{did_you_mean(value, choices)}"
        error = UnknownChoice(f"{text} Use one of: {listed(list(choices), 40)}")
        error.option, error.value = option, value
        raise error


def require_extra(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'{purpose} needs the package {module}. Run: pip install "bayes-emos[{extra}]"'
        ) from None
