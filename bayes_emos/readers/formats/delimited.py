"""Text tables: their encoding, separator, decimal mark and header."""

import codecs
import csv
import io
import re
from collections import Counter, deque
from collections.abc import Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from bayes_emos.errors import InputError
from bayes_emos.readers.formats.files import Opener
from bayes_emos.readers.known import header_of
from bayes_emos.readers.options import Reading
from bayes_emos.readers.tables.preamble import Preamble, find_header, is_comment, uncommented
from bayes_emos.readers.tables.table import Chunk, Table, header_names

_BLOCK = 1 << 22  # bytes at a time; no line may be longer
_MOST_THREADS = 8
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
        decoder = codecs.getincrementaldecoder("utf-8")()
        size = 0
        feeds = 0
        returns = 0
        with self.opener() as stream:
            while (block := stream.read(_BLOCK)) and max(feeds, returns) <= enough:
                self.reading.limits.check(size=(size := size + len(block)))
                feeds += (own := int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n"))))
                returns += 0 if own else block.count(b"\r")
                if not own and len(block) == _BLOCK and b"\r" not in block:
                    raise InputError(
                        "A line is over 4 MB long, so this is no table. Check the file."
                    )
                if self.encoding is None and not (block.isascii() and not decoder.getstate()[0]):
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
    cells = "\n".join(cell.strip() for row in rows for cell in row)
    points = len(re.findall(r"(?m)^[+-]?\d*\.\d+(?:[eE].*)?$", cells))
    commas = re.findall(r"(?m)^[+-]?\d*,\d+(?:[eE].*)?$", cells)
    only_thousands = all(re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) for cell in commas)
    if len(commas) > points and not (separator == "," and only_thousands):
        return ","
    return "." if points or separator == "," else ".,"


@dataclass(frozen=True)
class _Body:
    """The rows below the header. Arrow parses them in blocks of whole lines, on several threads."""

    scan: _Scan
    separator: str
    decimals: str
    names: list[str]
    skip: int
    has_margin: bool = False  # remarks stand to the right of some rows

    def _blocks(self) -> Iterator[bytes]:
        """In UTF-8."""
        with self.scan.opener() as stream:
            source: Any = stream
            if self.scan.encoding:
                source = pa.transcoding_input_stream(
                    pa.PythonFile(stream, "r"), self.scan.encoding, "utf8"
                )
            rest = source.read(_BLOCK)
            rest = re.split(rb"\r\n|\r|\n", rest, maxsplit=self.skip)[-1] if self.skip else rest
            while block := source.read(_BLOCK):
                if end := block.rfind(b"\n") + 1 or block.rfind(b"\r") + 1:
                    yield rest + memoryview(block)[:end]
                rest = block[end:] if end else rest + block
            if rest:
                yield rest

    def _parsed(self, block: bytes, numeric: Collection[str]) -> tuple[pa.Table, list[Any]]:
        """The block's rows, and those of another width."""
        separator, odd = self.separator, []
        if separator == " " or self.has_margin:  # Arrow takes neither runs of spaces nor those
            rows = _split(block.decode().splitlines(), separator)
            width = len(self.names) if self.has_margin else None
            csv.writer(text := io.StringIO()).writerows(row[:width] for row in rows)
            block, separator = text.getvalue().encode(), ","

        def set_aside(row: Any) -> str:
            odd.append(row)
            return "skip"

        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=len(block) + 1, column_names=self.names
                ),
                arrow_csv.ParseOptions(
                    delimiter=separator, ignore_empty_lines=False, invalid_row_handler=set_aside
                ),
                arrow_csv.ConvertOptions(
                    column_types={
                        n: pa.float64() if n in numeric else pa.string() for n in self.names
                    },
                    null_values=["", "NA"],
                    decimal_point=self.decimals[0],
                ),
            )
        except pa.ArrowInvalid as error:
            if numeric:  # some cell is no plain number, so the slower way has to look at it
                return replace(self, separator=separator, has_margin=False)._parsed(block, ())
            raise InputError(
                f"This is not a regular table ({str(error)[:100]}). Save it anew as CSV."
            ) from None
        return table, odd

    def _in_order(self, numeric: Collection[str]) -> Iterator[tuple[pa.Table, list[Any]]]:
        with ThreadPoolExecutor(threads := min(pa.cpu_count(), _MOST_THREADS)) as pool:
            waiting: deque[Future[tuple[pa.Table, list[Any]]]] = deque()
            for block in self._blocks():
                waiting.append(pool.submit(self._parsed, block, numeric))
                if len(waiting) > 2 * threads:
                    yield waiting.popleft().result()
            yield from (future.result() for future in waiting)

    def chunks(self, numeric: Collection[str]) -> Iterator[Chunk]:
        above = self.skip
        for table, odd in self._in_order(numeric):
            for row in odd:
                if not is_comment(row.text.strip("\x1a").split(self.separator)):
                    raise InputError(
                        f"Row {above + row.number} has {row.actual_columns} cells, and the header "
                        f"{len(self.names)}. Each row needs as many {_SEPARATORS[self.separator]}; "
                        "is the file cut off, or does a second table begin here?"
                    )
            lines = above + 1 + np.arange(table.num_rows + len(odd))
            yield (
                np.delete(lines, [row.number - 1 for row in odd]),
                [c.combine_chunks() if c.num_chunks != 1 else c.chunk(0) for c in table.columns],
            )
            above += lines.size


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
    cells = list(header_of(reading.known_source, lines[0], len(rows[0])))
    header = -1 if cells else find_header(rows)
    cells, above = cells or uncommented(rows[header]), rows[: max(header, 0)]
    body = [row for row in rows[header + 1 :] if not is_comment(row)]
    if not body:
        raise InputError("The table has a header but no rows. Add a row for each case.")
    # An empty column parts the table from remarks, which only some rows have.
    gap = next((i for i, cell in enumerate(cells[:-1]) if i and not cell.strip()), 0)
    if has_margin := bool(gap) and any(len(row) == gap for row in body):
        reading.name("Remarks beside the table, not used", filter(None, cells[gap:]))
        cells, body = cells[:gap], [row[:gap] for row in body]
    elif len(body) > 1 and all(len(row) == len(cells) + 1 for row in body):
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
    if title := sum(not is_comment(row) for row in above):
        reading.count("Lines above the header", title)
    return Table(
        names,
        lambda enough: scan.lines(enough + header + 2) - header - 2,
        _Body(scan, separator, decimals, names, header + 1, has_margin).chunks,
        [
            pa.array(cells)
            for cells in zip(*(row for row in body if len(row) == len(names)), strict=True)
        ],
        decimals,
        Preamble(above, separator),
    )
