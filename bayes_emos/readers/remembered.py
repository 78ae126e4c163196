"""The options for reading that an archive or a fit remembers."""

import json
import shlex
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from bayes_emos.errors import InputError, require_one_of
from bayes_emos.storage.atomic import write_atomically
from bayes_emos.storage.plain import as_plain

FILE_NAME = "reading.toml"

_TYPES: dict[str, Any] = {
    **dict.fromkeys(("members", "variable", "units", "obs_units", "date_order", "encoding"), str),
    **dict.fromkeys(("obs_column", "date_column", "station_column"), str),
    **dict.fromkeys(("period", "obs_shift"), str | float),
    **dict.fromkeys(("accumulated", "trust_units"), bool),
    "predictors": list[str],
    "groups": str | list[list[str]],
    "leads": str | float | list[str | float],
}
# These make cases of the stored amounts, each time an archive is read. The others decode a file.
OF_CASES = ("accumulated", "period", "leads", "groups", "obs_shift", "trust_units")
_OF_GAUGES = ("obs_column", "obs_units", "obs_shift")
_OF_ANY_FILE = ("date_column", "station_column", "date_order", "encoding")

_HEAD = f"""\
# How this archive is read. Each line is an option of `bayes-emos add`, and may be edited.
# These apply to all the data that are stored: {", ".join(OF_CASES)}.
# Any other applies to the files that are added from then on.
"""


def tables_for(option: str) -> tuple[str, ...]:
    """The tables of an archive whose files the option is for."""
    if option in _OF_ANY_FILE:
        return ("forecasts", "readings")
    return ("readings",) if option in _OF_GAUGES else ("forecasts",)


def chosen(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the options that can be remembered and are not at their default, as plain data."""
    plain = {name: as_plain(options.get(name)) for name in _TYPES}
    return {
        name: value
        for name, value in plain.items()
        if value or (name == "accumulated" and value is not None)
    }


def with_remembered(given: Mapping[str, Any], remembered: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a ``Reading``. A given option goes before a remembered one."""
    return {**remembered, **given, "remembered": remembered.keys() - given.keys()}


def as_flags(options: Mapping[str, Any]) -> str:
    """The options as they would be typed."""
    words = []
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            words.append(f"--{flag} {shlex.quote(text)}")
    return " ".join(words)


def load_options(folder: Path) -> dict[str, Any]:
    """Those of an archive. As people edit the file, each is checked."""
    path = folder / FILE_NAME
    try:
        options = tomllib.loads(path.read_text("utf-8-sig")) if path.exists() else {}
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}. Correct it.") from None
    options = {name.replace("-", "_"): value for name, value in options.items()}
    for name, value in options.items():
        require_one_of(f"option in {path}:", name, list(_TYPES))
        try:
            msgspec.convert(value, _TYPES[name])
        except msgspec.ValidationError as error:
            raise InputError(f"{path}: {name} is {value!r}. {error}; correct it.") from None
    return options


def extend_options(folder: Path, options: Mapping[str, Any]) -> None:
    """Add lines to an archive's file, and keep whatever has been written there."""
    path = folder / FILE_NAME
    if options or not path.exists():
        text = path.read_text("utf-8-sig").rstrip("\n") + "\n" if path.exists() else _HEAD
        lines = (
            f"{name} = {json.dumps(own, ensure_ascii=False)}\n" for name, own in options.items()
        )
        write_atomically(path, (text + "".join(lines)).encode())
