"""Parquet files, alone or as the partitions of a data set."""

import json
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_emos.readers.options import Reading
from bayes_emos.readers.tables.table import Chunk, Table, as_arrow, header_names

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_BUFFERED_BYTES = 2**18  # of each column; by default its whole row group is held


def _plain(column: pa.Array, field: pa.Field) -> pa.Array:
    """Periods of pandas are stored as counts, which Arrow does not always decode."""
    if getattr(column.type, "extension_name", "") == "pandas.period":
        return as_arrow(column.to_pandas())
    if (field.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
        freq = json.loads(field.metadata[b"ARROW:extension:metadata"])["freq"]
        counts = column.fill_null(pd.NaT.value).to_numpy()
        return as_arrow(pd.Series(pd.PeriodIndex.from_ordinals(counts, freq=freq)))
    return column


def _partitions(path: Path) -> dict[str, list[str]]:
    """The columns that stand in the names of the folders, as in ``station=007/``."""
    folders = takewhile(lambda name: "=" in name, reversed(path.absolute().parent.parts))
    pairs = (map(unquote, name.split("=", 1)) for name in folders)
    return {key: [value.replace(_NO_VALUE, "")] for key, value in pairs}


def parquet_table(path: Path, reading: Reading) -> Table | None:
    """None if it has no rows, as a partition may."""
    from pyarrow import parquet

    metadata = parquet.read_metadata(path)
    groups = (metadata.row_group(i) for i in range(metadata.num_row_groups))
    reading.limits.check(size=sum(group.total_byte_size for group in groups))
    if not metadata.num_rows:
        return None

    def chunks(_numeric: object, **options: Any) -> Iterator[Chunk]:
        first = 1
        with parquet.ParquetFile(path, pre_buffer=False, buffer_size=_BUFFERED_BYTES) as file:
            for batch in file.iter_batches(**options):
                yield (
                    first + np.arange(batch.num_rows),
                    list(map(_plain, batch.columns, batch.schema)),
                )
                first += batch.num_rows

    stored = metadata.schema.to_arrow_schema().names
    names = header_names(["" if name.startswith("__index_level_") else name for name in stored])
    head = next(chunks((), batch_size=1000))[1]
    return Table(names, lambda _: metadata.num_rows, chunks, head).with_columns(_partitions(path))
