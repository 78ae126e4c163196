"""JSON: the answers of Open-Meteo, or a list of records."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_emos.errors import InputError
from bayes_emos.readers.names import is_precipitation, role_of
from bayes_emos.readers.options import Reading
from bayes_emos.readers.tables.table import Table, frame_table


def _series_of(place: dict[str, Any], reading: Reading) -> pd.DataFrame:
    """The columns, headed as in the service's CSV, and what is said of the place."""
    series = {name: own for name, own in place.items() if isinstance(own, dict) and "time" in own}
    series = {name: own for name, own in series.items() if isinstance(own["time"], list)}
    name = max(series, key=lambda n: (n == reading.variable, any(map(is_precipitation, series[n]))))
    reading.name("Series not used", [own for own in series if own != name])
    units = place.get(f"{name}_units", {})
    columns = {
        f"{key} ({units[key]})" if key in units and key != "time" else key: values
        for key, values in series[name].items()
    }
    return pd.DataFrame(columns).assign(**{k: v for k, v in place.items() if role_of(k)})


def json_table(path: Path, reading: Reading) -> Table:
    """A row for each time and place."""
    content = json.loads(path.read_bytes())
    entries = content if isinstance(content, list) else [content]
    if not all(isinstance(entry, dict) for entry in entries):
        entries = [{}]
    if entries and entries[0].get("error"):
        raise InputError(f"This is a service's error: {str(entries[0].get('reason'))[:160]!r}.")
    if entries and any(key.endswith("_units") for key in entries[0]):
        if len(entries) > 1:  # the service leaves out the first place's number
            entries = [{"location_id": i} | entry for i, entry in enumerate(entries)]
        frame = pd.concat([_series_of(entry, reading) for entry in entries], ignore_index=True)
    elif isinstance(content, list) and entries != [{}]:
        frame = pd.DataFrame(entries)
    else:
        raise InputError("This JSON is no answer of Open-Meteo and no list of records. Use CSV.")
    return frame_table(frame, 1)
