"""Excel and OpenDocument workbooks."""

import re
import zipfile
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_emos.errors import listed
from bayes_emos.readers.names import is_gauge_reading, role_of
from bayes_emos.readers.options import Reading
from bayes_emos.readers.tables.preamble import Preamble, find_header
from bayes_emos.readers.tables.table import Table, frame_table, header_names


def _check_sheets(archive: zipfile.ZipFile, reading: Reading) -> None:
    """A sheet is laid out in full, so one stray cell far away would take all memory."""
    for name in filter(re.compile(r"xl/worksheets/.*\.xml").fullmatch, archive.namelist()):
        rows = columns = 0
        with archive.open(name) as sheet:
            while block := sheet.read(1 << 22):
                for letters, number in re.findall(rb' r="([A-Z]{1,3})(\d+)"', block):
                    place = sum((letter - 64) * 26**i for i, letter in enumerate(letters[::-1]))
                    rows, columns = max(rows, int(number)), max(columns, place)
                if re.search(rb'<row [^>]*hidden="(1|true)"', block):
                    reading.note("The workbook has hidden rows, which are read too.")
                if re.search(rb'<col [^>]*hidden="(1|true)"', block):
                    reading.warn(
                        "The workbook has hidden columns, which are read too. If one is no member, "
                        "use --members."
                    )
        reading.limits.check(members=columns - 50, size=100 * rows * columns)


def _cell_text(cell: object) -> str:
    if isinstance(cell, timedelta):
        return f"{cell.total_seconds():.0f}s"
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _rows(sheet: Any) -> list[list[str]]:
    """A cell that is merged down over several rows stands in each of them."""
    rows = [list(map(_cell_text, row)) for row in sheet.to_python(skip_empty_area=False)]
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]
    return rows


def _below_merged_header(rows: list[list[str]], header: int, sheet: Any) -> tuple[int, list[str]]:
    """A heading that is merged over several columns may have their own names below it."""
    spans = [
        (a, b) for (top, a), (_, b) in sheet.merged_cell_ranges or () if top == header and b > a
    ]
    if not spans or header + 2 >= len(rows):
        return header, rows[header]
    upper, lower = rows[header : header + 2]
    names = [own or above for above, own in zip(upper, lower, strict=True)]
    if len(set(filter(None, names))) < sum(map(bool, names)):  # as if each centre counts from 1
        headings = list(upper)
        for left, right in spans:
            headings[left : right + 1] = [upper[left]] * (right + 1 - left)
        pairs = zip(headings, lower, strict=False)
        names = ["_".join(dict.fromkeys(filter(None, pair))) for pair in pairs]
    return header + 1, names


def _warn_of_merged_readings(names: list[str], header: int, sheet: Any, reading: Reading) -> None:
    """One reading across several days may be their total. Across members' rows it is not."""
    if "member" in map(role_of, names):
        return
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        name = names[left] if header < top < bottom and left < len(names) else ""
        if role_of(name) == "obs" or is_gauge_reading(name):
            reading.warn(
                f"Cells of {name!r} are merged, as in rows {top + 1} to {bottom + 1}, and count "
                "for each of their rows. If one is a total over several, empty it."
            )
            return


def workbook_table(path: Path, reading: Reading) -> Table:
    """The sheet that the user names, or else the first visible one that holds a table."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            _check_sheets(archive, reading)
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    visible = {own.name for own in book.sheets_metadata if own.visible == SheetVisibleEnum.Visible}
    name = max(
        sheets,
        key=lambda n: (
            n == reading.variable,
            min(sheets[n].height, sheets[n].width) > 1,
            n in visible,
        ),
    )
    if len(sheets) > 1:
        every = listed([own + " (hidden)" * (own not in visible) for own in sheets])
        text = f"The sheet {name!r} is read, out of {every}; --variable picks another."
        tables = [own for own in visible if min(sheets[own].height, sheets[own].width) > 1]
        (reading.warn if tables[1:] and name != reading.variable else reading.note)(text)
    rows = _rows(sheets[name])
    top = find_header(rows[:300])
    header, cells = _below_merged_header(rows, top, sheets[name])
    _warn_of_merged_readings(cells, header, sheets[name], reading)
    frame = pd.DataFrame(rows[header + 1 :], columns=header_names(cells), dtype=object)
    return replace(frame_table(frame, header + 2), preamble=Preamble(rows[:top], " "))
