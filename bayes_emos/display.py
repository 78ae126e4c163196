"""How objects show themselves, as text and in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import PurePath
from typing import NamedTuple

import pandas as pd

from bayes_emos.console import printable

_MOST_ROWS, _MOST_COLUMNS = 24, 12


class Overview(NamedTuple):
    """A title, facts by name, a table, and some sentences."""

    title: str
    facts: dict[str, str] = {}  # noqa: RUF012
    table: pd.DataFrame | None = None
    remarks: Sequence[str] = ()


class Displayed:
    """An object whose text and HTML both come from one overview."""

    def _overview(self) -> Overview:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, facts, table, remarks = self._overview()
        lines = [f"<{title}>", *(f"{name + ':':<12}{text}" for name, text in facts.items() if text)]
        if table is not None and not table.empty:
            lines.append(table.to_string(**_table_options()))
        return printable("\n".join([*lines, *remarks]))

    def _repr_html_(self) -> str:
        title, facts, table, remarks = self._overview()
        items = (f"<li>{escape(name)}: {escape(text)}</li>" for name, text in facts.items() if text)
        parts = [f"<p><b>{escape(title)}</b></p>", f"<ul>{''.join(items)}</ul>"]
        if table is not None and not table.empty:
            parts.append(table.to_html(border=0, **_table_options()))
        return f"<div>{''.join(parts)}{''.join(f'<p>{escape(text)}</p>' for text in remarks)}</div>"


def _table_options() -> dict:
    sizes = {"max_rows": _MOST_ROWS, "max_cols": _MOST_COLUMNS}
    return sizes | {"index": False, "float_format": "{:.3f}".format}


def short_names(names: Iterable[str]) -> dict[str, str]:
    """Each name; but a model file goes by its stem, if that is distinct."""
    stems = {n: PurePath(n).stem if n.lower().endswith(".toml") else n for n in names}
    taken = list(stems.values())
    return {name: stem if taken.count(stem) == 1 else name for name, stem in stems.items()}
