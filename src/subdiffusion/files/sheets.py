"""Find the table in a text file or a workbook: its header, and the numbered rows below it."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from ..checks import MAX_TIMES, brief, suggestion
from .columns import is_header, locate
from .numerals import is_numeric

#: How far down the header may stand, how wide a table may be, and a workbook's unpacked size.
MAX_PREAMBLE, MAX_COLUMNS, MAX_UNPACKED = 1000, 2000, 200 * 10**6
SEPARATORS = "\t;,| "
#: In space-separated text, a word keeps the unit that follows it in brackets.
_WORD = re.compile(r'"([^"]*)"|(\S+(?: ?[(\[][^()\[\]]*[)\]])?)')

#: A line number, and the cells that start on that line.
Row = tuple[int, Sequence[Any]]


@dataclass(frozen=True)
class Sheet:
    """`separator` is empty for a workbook."""

    line: int
    header: Sequence[Any]
    rows: Iterable[Row]
    separator: str


def is_comment(cells: Sequence[Any]) -> bool:
    return bool(re.match(r"\s*(#(?!N/A|NV|[A-Z/0]+[!?])|%|//)", str(cells[0])))


def _split(lines: Sequence[str], start: int, stop: int, separator: str) -> Iterator[Row]:
    """The rows of lines[start:stop]. A quoted cell may run over several lines."""
    if separator == " ":
        for i in range(start, stop):
            yield i + 1, [quoted or word for quoted, word in _WORD.findall(lines[i])]
        return
    line = start
    # A quote in a comment must not open a cell.
    source = (
        text.replace('"', "") + "\n" if is_comment([text]) else text + "\n"
        for text in (lines[i].rstrip(" ") for i in range(start, stop))
    )
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield line + 1, cells
            line = start + reader.line_num
    except csv.Error:
        raise ValueError(f"line {line + 1}: a cell is too long, or a quote is not closed") from None


def _find_header(
    readings: Iterable[Iterable[tuple[Row, str]]], mapping: dict[str, str]
) -> tuple[Row, str]:
    """The last line before the numbers that names a time and a value, as titles may do too.

    Each line comes as its possible readings, one per separator.
    """
    header, time, likely, above = None, 0, None, None
    for options in map(list, readings):
        for (_, cells), separator in options:
            wide = len(cells) > max(time, 1)
            if header and separator == header[1] and wide and is_numeric(cells[time]):
                return header
        for (line, cells), separator in options:
            found = locate(cells[:MAX_COLUMNS], mapping) if len(cells) > 1 else {}
            if is_header(found):
                header, time = ((line, cells), separator), found["t"][0]
                break
        else:
            numeric = [s for (_, cells), s in options if sum(map(is_numeric, cells[:50])) > 1]
            if not numeric:
                above = options if any(any(cells) for (_, cells), _ in options) else above
            elif above and not likely:
                likely = next(row for row, separator in above if separator == numeric[0])
    if header:
        return header
    seen = ""
    if likely:
        seen = f" Line {likely[0]} has {', '.join(brief(cell) for cell in likely[1][:12])}."
    wanted = f" (or {', '.join(map(brief, mapping.values()))}, as mapped)" if mapping else ""
    raise LookupError(
        f"no header line names a time column t and a column u1, u2, ...{wanted}.{seen} "
        "Add such a line, or map other names with the columns option, as in t=Elapsed u1=Signal"
    )


def text_sheet(text: str, mapping: dict[str, str]) -> Sheet:
    if text.count("\n") > 2 * MAX_TIMES + MAX_PREAMBLE:
        raise ValueError(f"the file has more than the limit of {MAX_TIMES:,} rows")
    lines = text.split("\n")

    def readings(i: int) -> Iterator[tuple[Row, str]]:
        for separator in SEPARATORS if len(lines[i]) < 50 * MAX_COLUMNS else "":
            yield next(_split(lines, i, min(i + 5, len(lines)), separator)), separator

    try:
        (line, header), separator = _find_header(
            map(readings, range(min(len(lines), MAX_PREAMBLE))), mapping
        )
    except LookupError as error:
        raise ValueError(error.args[0] if text.strip() else "the file is empty") from None
    if separator == " " and header[0] in ("#", "%", "//"):  # as numpy.savetxt writes it
        header = header[1:]
    rows = islice(_split(lines, line - 1, len(lines), separator), 1, None)
    return Sheet(line, header, rows, separator)


def _cells(open_book: Callable[[bool], Any], title: str) -> Iterator[Row]:
    """A worksheet's rows, with the values that its formulas had when it was saved."""

    def rows(values: bool) -> Iterator[Sequence[Any]]:
        worksheet = open_book(values)[title]
        worksheet.reset_dimensions()  # some programs record a wrong size
        return worksheet.iter_rows()

    results, read = None, 0
    try:
        for line, row in enumerate(rows(False), 1):
            cells = [cell.value for cell in row[:MAX_COLUMNS]]
            if any(cell.data_type == "f" for cell in row[:MAX_COLUMNS]):
                results = results or rows(True)
                saved, read = next(islice(results, line - read - 1, None)), line
                # A formula that was never computed keeps its text, and so is no number.
                cells = [
                    text if cell.value is None and cell.data_type == "n" else cell.value
                    for text, cell in zip(cells, saved)
                ]
            yield line, [float(c) if type(c) is int else "" if c is None else c for c in cells]
    except Exception as error:  # a damaged workbook can fail in openpyxl in many ways
        raise ValueError(f"the workbook is damaged: {error}") from None


def workbook_sheet(content: bytes, mapping: dict[str, str], name: str | None) -> Sheet:
    import openpyxl  # slow to import, and most files are text

    def open_book(values: bool) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        titles = [] if unpacked > MAX_UNPACKED else [w.title for w in open_book(False).worksheets]
    except Exception as error:
        raise ValueError(f"the file is not a readable xlsx workbook: {error}") from None
    if unpacked > MAX_UNPACKED:
        raise ValueError(
            f"the workbook unpacks to more than the limit of {MAX_UNPACKED // 10**6} MB"
        )
    if name is not None and name not in titles:
        raise ValueError(f"there is no sheet {brief(name)}. {suggestion(name, titles)}")
    sheets, refusal = {}, "the workbook has no sheet"
    for title in reversed(titles if name is None else [name]):
        rows = _cells(open_book, title)
        top = list(islice(rows, MAX_PREAMBLE))
        try:
            (line, header), _ = _find_header(([(row, "")] for row in top), mapping)
            sheets[title] = Sheet(line, header, chain(top[line:], rows), "")
        except LookupError as error:
            refusal = error.args[0]
    if len(sheets) > 1:
        names = ", ".join(map(brief, reversed(sheets)))
        raise ValueError(f"several sheets hold data ({names}); choose one with the sheet option")
    if not sheets:
        raise ValueError(refusal)
    return sheets.popitem()[1]
