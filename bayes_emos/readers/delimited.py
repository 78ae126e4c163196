"""Text tables: their encoding, separator, decimal mark and header."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from bayes_emos.errors import InputError
from bayes_emos.readers.options import Reading
from bayes_emos.readers.tables import (
    Chunk,
    Table,
    find_header,
    header_names,
    is_comment,
    uncommented,
)

type Opener = Callable[[], IO[bytes]]

_BLOCK = 1 << 22  # bytes at a time; no line may be longer
_SAMPLE = 1 << 18
_SAMPLE_ROWS = 300
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp949", "cp932", "gbk"]


def _marked_encoding(head: bytes) -> str | None:
    if marked := [name for mark, name in _MARKS.items() if head.startswith(mark)]:
        return marked[0]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _code_page(block: bytes, reading: Reading) -> str:
    """The first code page in which the words beyond ASCII look like words."""
    from charset_normalizer import from_bytes

    cells = [cell for cell in re.split(rb"[,;\t\r\n]", block) if not cell.isascii()]
    broken = [cell for cell in cells if "\ufffd" in cell.decode(errors="replace")]
    if 2 * len(broken) < len(cells):
        raise InputError(
            "The text is UTF-8 except in places, such as "
            f"{broken[0].decode(errors='replace')[:40]!r}. Correct those, or give --encoding."
        )
    words = b" ".join(dict.fromkeys(cells))[:20_000]
    chaos = {
        page: own.chaos
        for page in _CODE_PAGES
        if (own := from_bytes(words, cp_isolation=[page]).best())
    }
    page = min(chaos, key=lambda name: chaos[name] > 0.1, default="latin-1")
    example = words.decode(page, "replace")[:40]
    reading.warn(
        f"The text is not UTF-8, and is read as {page}: {example!r}. If that is wrong, give "
        "--encoding."
    )
    return page


@dataclass
class _Scan:
    """A first pass, which counts the lines and finds the encoding without holding the text."""

    opener: Opener
    reading: Reading
    encoding: str | None

    def lines(self, enough: int) -> int:
        decoder, size, feeds, returns = codecs.getincrementaldecoder("utf-8")(), 0, 0, 0
        with self.opener() as stream:
            while (block := stream.read(_BLOCK)) and max(feeds, returns) <= enough:
                self.reading.limits.check(size=(size := size + len(block)))
                feeds += (own := block.count(b"\n"))
                returns += 0 if own else block.count(b"\r")
                if not own and len(block) == _BLOCK and b"\r" not in block:
                    raise InputError(
                        "A line is over 4 MB long, so this is no table. Check the file."
                    )
                if self.encoding is None:
                    try:
                        decoder.decode(block)
                    except UnicodeError:
                        self.encoding = _code_page(block, self.reading)
        return feeds + returns + 1


def _split(lines: list[str], separator: str) -> list[list[str]]:
    cleaned = (line.strip() if separator == " " else line for line in lines)
    return [
        next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in cleaned
    ]


def _separator(lines: list[str]) -> str:
    """That under which the most rows are equally wide. Spaces are the last resort."""

    def regularity(separator: str) -> float:
        widths = Counter(len(row) for row in _split(lines, separator) if not is_comment(row))
        rows = max(
            (
                n + widths[width - 1] * (width > 2 and widths[width - 1] == 1)
                for width, n in widths.items()
                if width > 1
            ),
            default=0,
        )
        # A semicolon table's decimal commas are regular too, so commas must do clearly better.
        return rows * {",": 0.8, " ": 0.3}.get(separator, 1.0)

    best = max(_SEPARATORS, key=regularity)
    return best if regularity(best) else ","


def _decimals(rows: list[list[str]], separator: str) -> str:
    cells = [cell.strip() for row in rows for cell in row]
    points = sum(bool(re.fullmatch(r"[+-]?\d*\.\d+([eE].*)?", cell)) for cell in cells)
    commas = [cell for cell in cells if re.fullmatch(r"[+-]?\d*,\d+([eE].*)?", cell)]
    only_thousands = all(re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) for cell in commas)
    if len(commas) > points and not (separator == "," and only_thousands):
        return ","
    return "." if points or separator == "," else ".,"


@dataclass
class _Body:
    """The rows below the header, parsed by Arrow."""

    scan: _Scan
    separator: str
    names: list[str]
    skip: int
    remarks: list[int] = field(default_factory=list)
    fault: str | None = None

    def _odd_row(self, row: Any) -> str:
        if is_comment(row.text.strip("\x1a").split(self.separator)):
            self.remarks.append(row.number)
            return "skip"
        self.fault = (
            f"Row {row.number} has {row.actual_columns} cells, and the header {len(self.names)}. "
            f"Each row needs as many {_SEPARATORS[self.separator]}; is the file cut off or damaged?"
        )
        return "error"

    def _source(self, stream: IO[bytes]) -> tuple[IO[bytes], str, str]:
        encoding = self.scan.encoding or "utf8"
        if self.separator != " ":
            return stream, encoding, self.separator
        text = io.StringIO()  # Arrow takes no runs of spaces as one separator
        lines = stream.read().decode(encoding).splitlines()
        csv.writer(text).writerows(_split(lines, " "))
        return io.BytesIO(text.getvalue().encode()), "utf8", ","

    def chunks(self) -> Iterator[Chunk]:
        with self.scan.opener() as stream:
            source, encoding, separator = self._source(stream)
            first, self.remarks = self.skip + 1, []
            try:
                for batch in arrow_csv.open_csv(
                    source,
                    arrow_csv.ReadOptions(
                        use_threads=False,
                        block_size=_BLOCK,
                        skip_rows=self.skip,
                        column_names=self.names,
                        encoding=encoding,
                    ),
                    arrow_csv.ParseOptions(
                        delimiter=separator,
                        ignore_empty_lines=False,
                        invalid_row_handler=self._odd_row,
                    ),
                    arrow_csv.ConvertOptions(column_types=dict.fromkeys(self.names, pa.string())),
                ):
                    rows = first + np.arange(batch.num_rows)
                    first += batch.num_rows
                    # A skipped remark moves the numbers of the rows below it.
                    yield (
                        rows
                        + np.searchsorted(
                            np.array(self.remarks) - np.arange(len(self.remarks)), rows, "right"
                        ),
                        batch.columns,
                    )
            except pa.ArrowInvalid as error:
                raise InputError(
                    self.fault
                    or f"This is not a regular table ({str(error)[:100]}). Save it anew as CSV."
                ) from None


def text_table(opener: Opener, reading: Reading) -> Table:
    """Work out the dialect from the first lines."""
    with opener() as stream:
        head = stream.read(_SAMPLE)
    scan = _Scan(opener, reading, reading.encoding or _marked_encoding(head))
    try:
        sample = codecs.getincrementaldecoder(scan.encoding or "utf-8")().decode(head)
    except LookupError:
        raise InputError(f"Unknown encoding {scan.encoding!r}. Give one such as cp1252.") from None
    except UnicodeError:
        if scan.encoding or b"\0" in head:
            raise InputError(
                "This is no text in that encoding, and no other format that can be read. Check "
                "the file, or give --encoding."
            ) from None
        scan.encoding = _code_page(head, reading)
        sample = head.decode(scan.encoding, "replace")
    lines = re.split(r"\r\n|\r|\n", sample.removeprefix("\ufeff"))
    lines = (lines[:-1] if len(head) == _SAMPLE else lines)[:_SAMPLE_ROWS]
    if not lines:
        raise InputError("The first line is over 256 kB long, so this is no table. Check the file.")
    rows = _split(lines, separator := _separator(lines))
    header = find_header(rows)
    cells, body = (
        uncommented(rows[header]),
        [row for row in rows[header + 1 :] if not is_comment(row)],
    )
    if not body:
        raise InputError("The table has a header but no rows. Add a row for each case.")
    if len(body) > 1 and all(len(row) == len(cells) + 1 for row in body):
        # Either R's row names, which have no header, or a separator at the end of each row.
        is_row_names = any(row[-1].strip() for row in body)
        cells = ["", *cells] if is_row_names else [*cells, ""]
    elif not cells[-1].strip() and all(len(row) == len(cells) - 1 for row in body):
        cells.pop()
    names, decimals = header_names(cells), _decimals(body, separator)
    if separator != "," or decimals == ",":
        reading.note(
            "Cells are separated by "
            f"{_SEPARATORS[separator]}{', with decimal commas' * (decimals == ',')}."
        )
    if title := sum(not is_comment(row) for row in rows[:header]):
        reading.count("Lines above the header, skipped", title)
    return Table(
        names,
        lambda enough: scan.lines(enough + header + 2) - header - 2,
        _Body(scan, separator, names, header + 1).chunks,
        decimals,
    )
