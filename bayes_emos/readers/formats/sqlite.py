"""A table of an SQLite database. Views and triggers, which could run code, are never used."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd

from bayes_emos.errors import InputError, listed
from bayes_emos.readers.options import Reading
from bayes_emos.readers.tables.table import Table, frame_table

_TABLES = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"


def sqlite_table(path: Path, reading: Reading) -> Table:
    """The table that the user names, or the one with the most rows."""
    reading.limits.check(size=path.stat().st_size)
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
        database.execute("PRAGMA trusted_schema = OFF")
        names = [name for (name,) in database.execute(_TABLES) if not name.startswith("sqlite_")]
        if not names:
            raise InputError("This SQLite database has no table. Check the file.")
        quoted = {name: '"' + name.replace('"', '""') + '"' for name in names}

        def rows_in(name: str) -> int:
            return database.execute(f"SELECT count(*) FROM {quoted[name]}").fetchone()[0]

        name = reading.variable if reading.variable in quoted else max(names, key=rows_in)
        if others := [own for own in names if own != name]:
            reading.note(f"The table {name!r} is read. --variable picks one of: {listed(others)}.")
        return frame_table(pd.read_sql_query(f"SELECT * FROM {quoted[str(name)]}", database), 1)
