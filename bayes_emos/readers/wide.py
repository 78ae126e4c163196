"""Wide tables, from a CSV file or a DataFrame: a row per case, a column per member."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_emos.arrays import Floats
from bayes_emos.data.ensemble import MOST_MM, EnsembleData, impossible
from bayes_emos.data.groups import GroupSpec, group_labels
from bayes_emos.errors import InputError
from bayes_emos.readers.columns import Columns, assign_columns

_MISSING = ["", "NA", "N/A", "NaN", "nan", "null"]
_SUSPICIOUS_RATIO = 10
_WET_CASES_TO_TELL = 30

type Assign = Callable[[list[str]], Columns]


def read(
    source: str | PathLike[str] | pd.DataFrame,
    *,
    members: str | None = None,
    groups: GroupSpec = None,
    obs_column: str | None = None,
    date_column: str | None = None,
    station_column: str | None = None,
    predictors: Sequence[str] = (),
) -> EnsembleData:
    """Read a wide table of amounts in mm: a row per case, a column per member.

    Parameters
    ----------
    source
        A CSV file in UTF-8, or a DataFrame.
    members
        A glob pattern, or several with commas. By default every column with no other role.
    groups
        Exchangeable members: patterns such as ``"HRES;CTR;P*"``, lists of names, or
        ``"distinct"``. By default numbered members with one prefix form a group.
    obs_column, date_column, station_column
        Needed only where the column has none of the usual names.

    Returns
    -------
    EnsembleData
        Its ``notes`` say what was guessed.
    """
    given = {"obs": obs_column, "date": date_column, "station": station_column}

    def assign(names: list[str]) -> Columns:
        return assign_columns([n for n in names if n not in predictors], members, given)

    if isinstance(source, pd.DataFrame):
        labelled = source.reset_index() if any(source.index.names) else source
        table = labelled.rename(columns=lambda name: str(name).strip())
        return _cases(table, assign(list(table.columns)), groups, predictors)
    if not isinstance(source, str | PathLike):
        raise InputError("Give a path or a DataFrame. For arrays, use EnsembleData.from_arrays.")
    try:
        return _cases(*_read_csv(Path(source), assign), groups, predictors)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _read_csv(path: Path, assign: Assign) -> tuple[pd.DataFrame, Columns]:
    """The table, with each row labelled by its number in the file."""
    try:
        header = pd.read_csv(path, header=None, nrows=1, dtype=str, keep_default_na=False)
        names = [name.strip() or f"Unnamed: {i}" for i, name in enumerate(header.iloc[0])]
        if len(names) == 1 and any(mark in names[0] for mark in ";\t"):
            raise InputError("The columns are not separated by commas. Save it as plain CSV.")
        columns = assign(names)
        labels = {name: str for name in (columns.date, columns.station) if name}
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)  # rows longer than the header
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            table = pd.read_csv(
                path,
                header=0,
                names=names,
                index_col=False,
                dtype=labels,
                keep_default_na=False,
                na_values={name: [""] if name == columns.station else _MISSING for name in names},
                skipinitialspace=True,
            )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error.strerror or error}. Give the path of a CSV file.") from None
    except UnicodeError:
        raise InputError("This is not UTF-8 text. Save the table as CSV in UTF-8.") from None
    except (ValueError, EOFError, pd.errors.ParserWarning) as error:
        raise InputError(
            f"This is not a regular CSV table ({str(error).strip()}). It needs a header line, "
            "and as many commas in each row."
        ) from None
    return table.set_axis(table.index + 2), columns


def _amounts(column: pd.Series) -> Floats:
    numeric = pd.api.types.is_any_real_numeric_dtype(column)
    numbers = column if numeric else pd.to_numeric(column.astype(str), errors="coerce")
    amounts = numbers.to_numpy(dtype=float, na_value=np.nan)
    text = np.isnan(amounts) & column.notna().to_numpy()
    if (bad := text | impossible(amounts)).any():
        row = int(bad.argmax())
        where = f"Row {column.index[row]}, column {column.name!r}"
        if text[row]:
            raise InputError(
                f"{where}: {str(column.iloc[row])!r} is not a number. Correct it, or leave it "
                "empty if it is missing. If the column is no member, use --members."
            )
        cause = "is negative" if amounts[row] < 0 else f"is over {MOST_MM:g} mm"
        raise InputError(
            f"{where}: the amount {amounts[row]:g} {cause}. Correct it, or leave it empty if it "
            "is missing."
        )
    return amounts


def _names(column: pd.Series) -> pd.Series:
    return column.astype("string").fillna("").str.strip()


def _cases(
    table: pd.DataFrame, columns: Columns, groups: GroupSpec, predictors: Sequence[str]
) -> EnsembleData:
    table = table.dropna(how="all")
    if table.empty:
        raise InputError("The table has a header but no rows. Add a row for each case.")
    if columns.lead and table[columns.lead].nunique() > 1:
        raise InputError(
            f"The column {columns.lead!r} holds several lead times, and each needs a fit of its "
            "own. Give a table with one lead time."
        )
    data = EnsembleData.from_arrays(
        np.column_stack([_amounts(table[name]) for name in columns.members]),
        _amounts(table[columns.obs]) if columns.obs else None,
        dates=table[columns.date] if columns.date else None,
        stations=_names(table[columns.station]) if columns.station else None,
        members=columns.members,
        groups=groups,
        extras={name: table[name] for name in predictors if name in table},
    )
    return replace(data, notes=(*_guesses(data, columns), *_doubts(data)))


def _guesses(data: EnsembleData, columns: Columns) -> list[str]:
    roles = {"observation": columns.obs, "date": columns.date, "station": columns.station}
    named = ", ".join(f"{role} {repr(name) if name else 'none'}" for role, name in roles.items())
    sizes = (f" ({len(group)})" if len(group) > 1 else "" for group in data.groups)
    groups = ", ".join(map(str.__add__, group_labels(data.groups), sizes))
    notes = [f"Columns: {named}. Amounts are taken as mm.", f"Groups of members: {groups}."]
    if columns.ignored:
        notes.append(f"Columns not used: {', '.join(columns.ignored)}.")
    return notes


def _doubts(data: EnsembleData) -> list[str]:
    notes = []
    if missing := np.isnan(data.forecasts).sum():
        notes.append(f"Missing member values: {missing:,}. The other members stand in for them.")
    labels = pd.DataFrame({"date": data.dates, "station": data.stations})
    if twice := labels[(data.stations != "") & ~np.isnat(data.dates)].duplicated().sum():
        notes.append(f"Rows that repeat a date and station: {twice:,}. Each counts as a case.")
    paired = ~np.isnan(data.obs) & data.has_forecast
    if (data.obs[paired] > 0).sum() >= _WET_CASES_TO_TELL:
        ratio = np.nanmean(data.forecasts[paired]) / data.obs[paired].mean()
        if not 1 / _SUSPICIOUS_RATIO < ratio < _SUSPICIOUS_RATIO:
            notes.append(
                f"The mean forecast is {ratio:.3g} times the mean observation. Are both in mm?"
            )
    return notes
