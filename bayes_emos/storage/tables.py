"""CSV output."""

from os import PathLike

import pandas as pd

from bayes_emos.storage.atomic import write_atomically

# What a spreadsheet would run. A plain signed number, such as the station "-12", is harmless.
_FORMULA = r"^(?![+-]\d+(?:\.\d+)?$)(\s*[=+\-@]|[\t\r])"


def csv_bytes(table: pd.DataFrame, *, header: bool = True) -> bytes:
    """``table`` as CSV. Text that starts like a formula gets a leading apostrophe."""
    text = {
        name: column.astype("string").str.replace(_FORMULA, r"'\1", regex=True)
        for name, column in table.items()
        if column.dtype.kind == "O"
    }
    options = {"index": False, "float_format": "%.8g", "lineterminator": "\r\n"}
    return table.assign(**text).to_csv(header=header, **options).encode()


def write_csv(table: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write ``table`` whole."""
    write_atomically(path, csv_bytes(table))
