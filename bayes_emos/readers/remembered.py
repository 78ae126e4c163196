"""The options for reading that an archive or a fit remembers."""

import json
import re
import shlex
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from bayes_emos.data.upgrades import upgrade_dates
from bayes_emos.errors import InputError, require_one_of
from bayes_emos.readers.conditions import pairs_as_text
from bayes_emos.readers.known import is_users_file
from bayes_emos.readers.options import source_names
from bayes_emos.storage.atomic import write_atomically
from bayes_emos.storage.plain import as_plain

FILE_NAME = "reading.toml"

_TYPES: dict[str, Any] = {
    **dict.fromkeys(("members", "variable", "units", "obs_units", "date_order", "encoding"), str),
    **dict.fromkeys(("obs_column", "date_column", "station_column"), str),
    **dict.fromkeys(("period", "obs_shift"), str | float),
    **dict.fromkeys(("accumulated", "trust_units"), bool),
    **dict.fromkeys(("known_source", "roles", "where"), str | list[str]),
    "from_name": str,
    "predictors": str | list[str],
    "upgrades": list[Any],
    "systems": dict[str, dict[str, Any]],
    "groups": str | list[list[str]],
    "leads": str | float | list[str | float],
}
# These make cases of the stored amounts, each time an archive is read. The others decode a file.
OF_CASES = ("accumulated", "period", "leads", "groups", "obs_shift", "trust_units")
# These say how files are laid out, and each applies to whichever files it fits.
LISTS_OF_LAYOUTS = ("known_source", "roles", "where")
OF_LAYOUTS = (*LISTS_OF_LAYOUTS, "from_name")
# A system of a blend may have its own value of these.
OF_SYSTEMS = (
    *("members", "variable", "units", "accumulated", "leads"),
    *("obs_column", "date_column", "station_column", "date_order", "encoding"),
    *OF_LAYOUTS,
)
_OF_GAUGES = ("obs_column", "obs_units", "obs_shift")
_OF_ANY_FILE = ("date_column", "station_column", "date_order", "encoding", *OF_LAYOUTS)
_FLAGS = {"upgrades": "upgrade", "known_source": "source", "roles": "role"}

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
    plain = {name: as_plain(options.get(name)) for name in _TYPES.keys() - {"upgrades"}}
    plain["upgrades"] = list(upgrade_dates(options.get("upgrades") or ()))
    plain |= {name: pairs_as_text(options.get(name)) for name in ("roles", "where")}
    plain["known_source"] = [
        str(Path(own).resolve()) if is_users_file(own) else own
        for own in source_names(options.get("known_source"))
    ]
    plain = {name: plain[name] for name in _TYPES}
    return {
        name: value
        for name, value in plain.items()
        if value or (name == "accumulated" and value is not None)
    }


def with_remembered(given: Mapping[str, Any], remembered: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a ``Reading``. A given option goes before a remembered one.

    Upgrades and predictors are added to those that are remembered, and so are a system's options,
    further sources, further roles, and conditions on further columns.
    """
    options = {**remembered, **given, "remembered": remembered.keys() - given.keys()}
    for name in {"upgrades", "predictors"} & remembered.keys() & given.keys():
        options[name] = list(dict.fromkeys([*as_list(remembered[name]), *as_list(given[name])]))
    for name in remembered.keys() & set(LISTS_OF_LAYOUTS):
        entries = [*pairs_as_text(remembered[name]), *pairs_as_text(given.get(name))]
        options[name] = list({re.split("!?=", own)[0]: own for own in entries}.values())
        options["remembered"] |= set(re.split("!?=", "=".join(pairs_as_text(remembered[name]))))
    if "systems" in remembered and "systems" in given:
        each = (remembered["systems"], given["systems"])
        options["systems"] = {
            n: each[0].get(n, {}) | each[1].get(n, {}) for own in each for n in own
        }
    return options


def as_list(value: Any) -> list[str]:
    """An option that is a list, or text with commas."""
    return value.split(",") if isinstance(value, str) else list(map(str, value))


def as_flags(options: Mapping[str, Any]) -> str:
    """The options as they would be typed."""
    words = []
    for name, value in options.items():
        flag = _FLAGS.get(name, name.replace("_", "-"))
        if name == "systems":
            words += [f"{system}: {as_flags(own)}" for system, own in value.items() if own]
        elif name in OF_LAYOUTS:
            words += [f"--{flag} {shlex.quote(own)}" for own in pairs_as_text(value)]
        elif isinstance(value, bool):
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
    systems = options["systems"] if isinstance(options.get("systems"), dict) else {}
    of_systems = [pair for own in systems.values() if isinstance(own, dict) for pair in own.items()]
    for name, _ in of_systems:
        require_one_of(f"option of a system in {path}:", name, OF_SYSTEMS)
    for name, value in [*options.items(), *of_systems]:
        require_one_of(f"option in {path}:", name, list(_TYPES))
        try:
            msgspec.convert(value, _TYPES[name])
        except msgspec.ValidationError as error:
            raise InputError(f"{path}: {name} is {value!r}. {error}; correct it.") from None
    return options


def extend_options(folder: Path, options: Mapping[str, Any]) -> None:
    """Add lines to an archive's file, and keep whatever else has been written there.

    A list that is there already is replaced by the longer one.
    """
    path, flat = folder / FILE_NAME, {n: own for n, own in options.items() if n != "systems"}
    for system, own in options.get("systems", {}).items():
        flat |= {f"systems.{system}.{name}": value for name, value in own.items()}
    if flat or not path.exists():
        text = path.read_text("utf-8-sig").rstrip("\n") + "\n" if path.exists() else _HEAD
        for name in flat:
            text = re.sub(rf"(?m)^{re.escape(name)}\s*=\s*(\[[^]]*\].*|.*)\n", "", text)
        lines = (f"{name} = {json.dumps(own, ensure_ascii=False)}\n" for name, own in flat.items())
        # A table that someone has begun would take in any lines after it.
        cut = found.start() if (found := re.search(r"(?m)^\[", text)) else len(text)
        write_atomically(path, (text[:cut] + "".join(lines) + text[cut:]).encode())
