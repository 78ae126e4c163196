"""The lines above a table: where they end, and what they say of its columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from bayes_emos.errors import InputError
from bayes_emos.readers.names import is_unit_label, role_of
from bayes_emos.readers.units import parse_unit

NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"

type Row = Sequence[str]

_DEFINITION = re.compile(r"[#\s]*(?:\d+-\d+\s+)?([^\W\d][\w ]{0,30}?)\s*[=:]\s+(.*)")


def is_comment(row: Row) -> bool:
    """Whether a row is a remark or empty."""
    return not any(cell.strip() for cell in row) or row[0].lstrip().startswith("#")


def uncommented(row: Row) -> list[str]:
    """A header without the "#" that may stand before it."""
    first = row[0].lstrip("# ") if row else ""
    return [*([first] if first or row[:1] != ["#"] else []), *row[1:]]


def _has_values(row: Row) -> bool:
    return not is_comment(row) and any(
        re.fullmatch(r"[+-]?\d[\d\sTZ.,:/+-]*", c.strip()) for c in row
    )


def _is_heading(row: Row) -> bool:
    return not is_comment(row) and sum(bool(c.strip()) for c in row) > 1 and not _has_values(row)


def _main_table(rows: Sequence[Row]) -> int:
    """Where the longest of the tables begins, or the last if they are as long.

    Services put small tables that describe the station above that of its readings.
    """
    after_gaps = [
        i for i in range(1, len(rows)) if _is_heading(rows[i]) and is_comment(rows[i - 1])
    ]
    starts = [0, *(i for i in after_gaps if any(map(_has_values, rows[i + 1 : i + 4])))]
    ends = [*starts[1:], len(rows)]
    sizes = [sum(map(_has_values, rows[a:b])) for a, b in zip(starts, ends, strict=True)]
    return max(zip(sizes, starts, strict=True))[1]


def coordinate_in(cell: str) -> str | None:
    """The coordinate that a row's first cell names, as ``LON`` or ``DAILY/ELEV`` do."""
    role = role_of(cell.strip('" ').rpartition("/")[2])
    return role if role in ("latitude", "longitude", "elevation") else None


def _is_of_coordinates(row: Row) -> bool:
    return bool(row and coordinate_in(row[0]) and _has_values(row[1:2]))


def _roles_named(row: Row) -> int:
    words = (cell.strip('#" ') for cell in row if re.search("[A-Za-z]", cell))
    return sum(role_of(word) is not None for word in words)


def find_header(rows: Sequence[Row]) -> int:
    """The header among the first rows, below any title or description."""
    top = _main_table(rows)
    filled = [0 if is_comment(row) else sum(bool(c.strip()) for c in row) for row in rows[top:]]
    if not any(filled):
        raise InputError("The file is empty. It needs a header line, and a row for each case.")
    # The fullest row sets the width. A header is nearly as full, and as a rule names some role.
    least = max(max(filled) // 2 + (max(filled) > 1), 1)
    full = [top + i for i, count in enumerate(filled[:60]) if count >= least]
    header = max(full or [top + int(np.argmax(filled))], key=lambda i: (_roles_named(rows[i]), -i))
    if any(map(_is_of_coordinates, rows[header : header + 2])):  # they stand under the header
        while header - 1 in full and len(rows[header - 1]) == len(rows[header]):
            header -= 1
        return header
    cells = [cell.strip() for cell in rows[header] if cell.strip()]
    numeric = [cell for cell in cells if re.fullmatch(NUMBER, cell.replace(",", "."))]
    counting = numeric in ([str(n) for n in range(first, first + len(numeric))] for first in (0, 1))
    if _roles_named(rows[header]) or not numeric or (counting and len(numeric) > 1):
        return header
    for above in range(header - 1, max(header - 4, -1), -1):  # behind "#", as NumPy writes it
        if len(uncommented(rows[above])) == len(rows[header]) and _roles_named(rows[above]):
            return above
    raise InputError("The first row holds numbers. Add a header line that names the columns.")


@dataclass(frozen=True)
class Preamble:
    """The rows above a header, split like those of the table."""

    rows: Sequence[Row] = ()
    separator: str = ","

    @cached_property
    def definitions(self) -> dict[str, str]:
        """The lines ``name: text`` or ``name = text``, with those that continue them."""
        found: dict[str, str] = {}
        name = None
        for row in self.rows:
            line = self.separator.join(row).rstrip(self.separator)
            if defined := _DEFINITION.fullmatch(line):
                found[name := defined[1]] = defined[2].strip()
            elif name and line.strip("# "):
                found[name] += f"\n{line}"
            else:
                name = None
        return found

    @cached_property
    def facts(self) -> dict[str, list[str]]:
        """The values under each heading of the small tables, and the definitions."""
        found = {name: text.split("\n")[:1] for name, text in self.definitions.items()}
        for is_gap, lines in groupby(self.rows, is_comment):
            heading, *values = lines
            if values and not is_gap and _is_heading(heading):
                found |= {
                    name.strip(): [row[i].strip() for row in values]
                    for i, name in enumerate(heading)
                    if name.strip() and all(len(row) > i for row in values)
                }
        return found

    def unit_of(self, column: str) -> str | None:
        """The unit of precipitation in the column's definition, or the one given for all."""
        said = re.findall(r"\bin ((?:0\.0*1 ?)?[a-z]+)", self.definitions.get(column, "").lower())
        said += [values[0] for name, values in self.facts.items() if is_unit_label(name)]
        return next((unit for unit in (s.strip("$") for s in said) if parse_unit(unit)), None)

    def is_precipitation(self, column: str) -> bool:
        """Whether the column is defined as an amount of precipitation."""
        text = self.definitions.get(column, "").lower()
        return "precipitation amount" in text and "maximum" not in text
