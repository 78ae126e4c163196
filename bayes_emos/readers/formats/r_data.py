"""R's data files. Only their data frames are converted, and nothing in them is run."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from bayes_emos.errors import InputError, listed, require_extra
from bayes_emos.readers.options import Reading
from bayes_emos.readers.tables.table import Table, frame_table

_TIME_UNITS = {"secs": "s", "mins": "m", "hours": "h", "days": "D", "weeks": "W"}


def _filled(values: Any) -> np.ndarray:
    return np.ma.filled(values.astype(float), np.nan)


def _posix_times(seconds: Any, attributes: Any) -> pd.DatetimeIndex:
    times = pd.to_datetime(_filled(seconds), unit="s")
    with suppress(KeyError, ValueError):  # no zone, or one that only R knows
        return times.tz_localize("UTC").tz_convert(ZoneInfo(str(attributes["tzone"][0])))
    return times


def _chron_times(days: Any, attributes: Any) -> pd.DatetimeIndex:
    """The package chron counts days from an origin, which it gives as month, day and year."""
    month, day, year = np.asarray(attributes.get("origin", (1, 1, 1970)), int)
    seconds = np.round(86400 * _filled(days))
    return pd.to_datetime(seconds, unit="s", origin=pd.Timestamp(year, month, day))


def _classes(rdata: Any) -> dict[str, Any]:
    plain = dict(rdata.conversion.DEFAULT_CLASS_MAP)

    def data_frame(columns: Any, attributes: Any) -> pd.DataFrame:
        flat: dict[str, Any] = {}
        for name, own in columns.items():  # a matrix is a column for each of its own
            if np.ndim(own) == 2:
                flat |= {f"{name}.{i}": column for i, column in enumerate(np.asarray(own).T, 1)}
            else:
                flat[name] = own
        if "forecastHour" in attributes:  # as ensembleData has
            flat["lead_hours"] = np.full(len(own), attributes["forecastHour"][0])
        return plain["data.frame"](flat, attributes)

    return plain | {
        "Date": lambda days, _: pd.to_datetime(_filled(days), unit="D"),
        "POSIXct": _posix_times,
        "dates": _chron_times,
        "difftime": lambda span, attributes: pd.to_timedelta(
            _filled(span), unit=_TIME_UNITS[attributes["units"][0]]
        ),
        "data.frame": data_frame,
    }


def _objects(node: Any) -> Iterator[tuple[str, Any]]:
    """The name and the content of each entry of a workspace, or of a list of attributes."""
    while node is not None and node.info.type.name == "LIST":
        symbol = node.tag.referenced_object or node.tag
        yield symbol.value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]


def r_table(path: Path, reading: Reading) -> Table:
    """The data frame that the user names, or the only one."""
    rdata = require_extra("rdata", "r", "An R data file")
    content = path.read_bytes()
    is_workspace = content.startswith(b"RD")
    parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
    converter = rdata.conversion.SimpleConverter(_classes(rdata), default_encoding="utf-8")
    objects = dict(_objects(parsed.object)) if is_workspace else {"": parsed.object}

    def is_frame(node: Any) -> bool:
        classes = dict(_objects(node.attributes)).get("class")
        return classes is not None and "data.frame" in converter.convert(classes)

    frames = [name for name, node in objects.items() if is_frame(node)]
    if not frames and not is_workspace and parsed.object.info.type.name == "VEC":
        named = converter.convert(parsed)  # a list, which may hold data frames
        found = {str(k): v for k, v in dict(named).items() if isinstance(v, pd.DataFrame)}
    else:
        chosen = [reading.variable] if reading.variable in frames else frames
        found = {name: converter.convert(objects[name]) for name in chosen}
    if reading.variable not in found and len(found) != 1:
        raise InputError(
            f"The data frames here are: {listed(list(found)) or 'none'}. Name one with --variable."
        )
    name = str(reading.variable) if reading.variable in found else next(iter(found))
    reading.name("R objects not used", [own for own in objects if own and own != name])
    return frame_table(found[name], 1)
