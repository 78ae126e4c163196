"""What the package raises and warns about."""

from collections.abc import Collection
from importlib import import_module
from typing import Any

WARNING = "Warning: "  # marks a note that must not be missed


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the remedy."""


class UnknownChoice(InputError):
    """A name that is none of those that an option can take."""

    option: str
    value: str


class ConvergenceWarning(UserWarning):
    """A fit ended, but its optimiser or sampler gives reason to doubt it."""


class DataWarning(UserWarning):
    """Data could be read or forecast, but something in them looks wrong."""


def require_whole(name: str, value: Any, least: int) -> None:
    """Refuse an option that is no whole number from ``least`` up."""
    if not hasattr(value, "__index__") or not least <= value < 2**63:
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} up.")


def require_one_of(option: str, value: str, choices: Collection[str]) -> None:
    """Refuse an unknown choice, and list the known ones."""
    if value not in choices:
        error = UnknownChoice(f"Unknown {option} {value!r}. Use one of: {', '.join(choices)}")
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
