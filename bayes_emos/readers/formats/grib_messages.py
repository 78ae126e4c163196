"""The messages of a GRIB file. Other parameters are passed over unread, by their numbers."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayes_emos.arrays import Floats
from bayes_emos.errors import InputError, require_extra
from bayes_emos.readers.amounts import unpack_decimals

type Span = tuple[int, int]

_BITMAP_AS_BEFORE = 254
_NO_VALUE = 1e30


def _eccodes() -> Any:
    return require_extra("eccodes", "grib", "A GRIB file")


class Keys:
    """The keys of a decoded message."""

    def __init__(self, handle: Any) -> None:
        self.handle, self._eccodes = handle, _eccodes()

    def get(self, key: str, kind: type = int) -> Any:
        """Its value; None if the message has none."""
        try:
            return self._eccodes.codes_get(self.handle, key, kind)
        except self._eccodes.CodesInternalError:
            return None

    def set(self, key: str, value: Any) -> None:
        """Change a key in memory."""
        self._eccodes.codes_set(self.handle, key, value)

    def array(self, key: str) -> Floats:
        """The values of a key that has many."""
        return self._eccodes.codes_get_array(self.handle, key, float)

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows and columns; or the number of points, if they form no rectangle."""
        size, rows, columns = (self.get(key) for key in ("numberOfDataPoints", "Nj", "Ni"))
        return (rows, columns) if rows and columns and rows * columns == size else (size,)

    def in_rows(self, stored: Floats) -> Floats:
        """Values in the order of scanning as rows, each of which runs like the first."""
        if len(shape := self.shape) == 1:
            return stored
        by_columns = self.get("jPointsAreConsecutive")
        lines = stored.reshape(shape[::-1] if by_columns else shape)
        if self.get("alternativeRowScanning"):
            lines[1::2] = lines[1::2, ::-1].copy()
        return lines.T if by_columns else lines


@dataclass(frozen=True)
class Message:
    """Where one field lies in a file.

    Attributes
    ----------
    number
        Its place in the file, from 1.
    parameter
        Edition, centre, discipline or table, category, and number.
    spans
        The bytes of its sections. A message of edition 2 may hold fields that share some.
    """

    path: Path
    number: int
    parameter: tuple[int, int, int, int, int]
    spans: tuple[Span, ...]

    @property
    def may_be_precipitation(self) -> bool:
        """Whether it is of the moisture category, or is one of edition 1's numbers for rain."""
        edition, _, discipline, category, number = self.parameter
        if edition == 1:
            return number in (59, 61, 228)
        return (discipline, category) == (0, 1) or (discipline >= 192 and number == 228)

    @property
    def has_a_number_of_rain(self) -> bool:
        """Whether it is one of the WMO's numbers for total precipitation, or a centre's own."""
        return self.may_be_precipitation and (
            self.parameter[0] == 1 or self.parameter[4] in (7, 8, 52) or self.parameter[4] >= 192
        )

    @property
    def coordinate(self) -> str | None:
        """That which it gives for the cells of a mesh, by the WMO's code table 4.2."""
        kinds: dict[tuple, str] = {(0, 191, 1): "latitude", (0, 191, 2): "longitude"}
        return kinds.get(self.parameter[2:]) if self.parameter[0] == 2 else None

    @contextmanager
    def opened(self) -> Iterator[Keys]:
        """Decode the message."""
        content = bytearray()
        with self.path.open("rb") as file:
            for start, end in self.spans:
                file.seek(start)
                content += file.read(end - start)
        if self.parameter[0] == 2:
            content += b"7777"
            content[8:16] = len(content).to_bytes(8)
        handle = _eccodes().codes_new_from_message(bytes(content))
        try:
            yield Keys(handle)
        finally:
            _eccodes().codes_release(handle)

    def values(self) -> Floats:
        """The field in rows, with NaN where it is missing."""
        with self.opened() as keys:
            keys.set("missingValue", _NO_VALUE)
            values = keys.array("values")
            values[values == _NO_VALUE] = np.nan
            if keys.get("bitsPerValue") and "ieee" not in keys.get("packingType", str):
                step = 2.0 ** keys.get("binaryScaleFactor") / 10.0 ** keys.get("decimalScaleFactor")
                unpack_decimals(values, step)
            return keys.in_rows(values)


def _fields_of_edition_2(
    data: Any, start: int, end: int
) -> Iterator[tuple[tuple, tuple[Span, ...]]]:
    sections, at = {0: (start, start + 16)}, start + 16
    bitmap = None
    while at < end - 4:
        size, section = int.from_bytes(data[at : at + 4]), data[at + 4]
        if size < 5 or at + size > end:
            raise InputError(f"The message at byte {start:,} is damaged. Fetch the file anew.")
        sections[section] = (at, at + size)
        if section == 6 and data[at + 5] == 0:
            bitmap = sections[6]
        elif section == 6 and data[at + 5] == _BITMAP_AS_BEFORE and bitmap:
            sections[6] = bitmap
        elif section == 7:
            origin, product = sections[1][0], sections[4][0]
            centre = int.from_bytes(data[origin + 5 : origin + 7])
            parameter = (2, centre, data[start + 6], data[product + 9], data[product + 10])
            yield parameter, tuple(sections[own] for own in sorted(sections))
        at += size


def _length(data: Any, start: int, path: Path) -> int:
    if data[start + 7] == 2:
        return int.from_bytes(data[start + 8 : start + 16])
    if not data[start + 4] & 0x80:
        return int.from_bytes(data[start + 4 : start + 7])
    with path.open("rb", buffering=0) as file:  # edition 1 has its own way to count beyond 8 MB
        file.seek(start)
        handle = _eccodes().codes_grib_new_from_file(file, headers_only=True)
    length = Keys(handle).get("totalLength")
    _eccodes().codes_release(handle)
    return length


def messages_of(path: Path) -> list[Message]:
    """Every field in the file. Bulletins' headers may stand between them."""
    found: list[Message] = []
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        end = 0
        while (start := data.find(b"GRIB", end)) >= 0:
            if start + 16 <= len(data) and data[start + 7] not in (1, 2):
                end = start + 4
                continue
            end = start + (_length(data, start, path) if start + 16 <= len(data) else 0)
            if end < start + 16 or data[end - 4 : end] != b"7777":
                raise InputError(f"Message {len(found) + 1} is cut off. Fetch the file anew.")
            fields = (
                _fields_of_edition_2(data, start, end)
                if data[start + 7] == 2
                else [
                    ((1, data[start + 12], data[start + 11], 0, data[start + 16]), ((start, end),))
                ]
            )
            for parameter, spans in fields:
                found.append(Message(path, len(found) + 1, parameter, spans))
    return found
