"""Walk the rows below a header: keep those that hold data, and account for all others."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..checks import MAX_TIMES, brief
from .columns import label
from .numerals import MISSING, Uncalculated, is_numeric, tidy
from .runs import listing
from .sheets import Row, Sheet, is_comment
from .stamps import is_time

MAX_VALUES = 5_000_000


def pick(cells: Sequence[Any], positions: Sequence[int]) -> list[Any]:
    return [cells[i] if i < len(cells) else "" for i in positions]


def _could_be_unit(cell: Any) -> bool:
    numeral = unicodedata.category(tidy(cell)[:1] or " ").startswith("N")  # also ½
    return not (isinstance(cell, Uncalculated) or is_numeric(cell) or numeral)


def _check_shape(sheet: Sheet, line: int, cells: Sequence[str], needed: int) -> None:
    """Refuse a line of text whose cells may have slipped into other columns."""
    width = len(sheet.header)
    if len(cells) < needed or any(cell.strip() for cell in cells[width:]):
        hint = "Mark each missing value with NaN" if len(cells) < width else "Check the separators"
        if sheet.separator == "," and len(cells) > width:
            hint = "With decimal commas, separate the columns by semicolons or tabs"
        other = f"the header on line {sheet.line}" if any(sheet.header) else "the table"
        raise ValueError(
            f"line {line}: {brief(list(cells))} has {len(cells)} cell(s), but {other} has "
            f"{width}. {hint}"
        )
    if any("\n" in cell and cell.count(sheet.separator) >= needed - 1 for cell in cells):
        raise ValueError(f"line {line}: a quote is not closed, and swallows the next rows")


def data_rows(sheet: Sheet, wanted: Sequence[int], skipped: list[str]) -> Iterator[Row]:
    """The rows that hold data in the `wanted` columns, the time first. Others go to `skipped`."""
    comments, width, started = [], len(sheet.header), False
    heading = [tidy(cell) for cell in sheet.header]
    needed = width if sheet.separator == " " else max(wanted) + 1
    for line, cells in sheet.rows:
        if not any(str(cell).strip() for cell in cells):
            continue
        picked = pick(cells, wanted)
        if is_comment(cells):
            if wanted[0] and len(cells) == width and all(map(is_time, picked)):
                raise ValueError(
                    f"line {line}: {brief(cells[0])} starts like a comment, but the line holds "
                    "data. Remove the line or its first sign"
                )
            comments.append(line)
            continue
        if not is_time(picked[0]):
            units = not started and all(map(_could_be_unit, picked))
            if units or [tidy(cell) for cell in cells] == heading:
                skipped.append(f"line {line} is skipped as a heading: {brief(list(cells))}")
                continue
            if all(tidy(cell) in MISSING for cell in picked):
                skipped.append(f"line {line} is skipped, as it has no time and no value")
                continue
        if sheet.separator:
            _check_shape(sheet, line, cells, needed)
        started = True
        yield line, cells
    if comments:
        skipped.insert(
            0, f"{len(comments)} comment line(s) skipped, the first on line {comments[0]}"
        )
    if not started:
        raise ValueError(f"there are no rows of numbers below the header on line {sheet.line}")


def chosen_rows(
    sheet: Sheet, rows: Iterator[Row], where: Mapping[int, set[str]], notes: list[str]
) -> Iterator[Row]:
    """The rows that have one of the wanted labels in each of the columns of `where`."""
    seen: dict[int, dict[str, None]] = {column: {} for column in where}
    kept = left_out = blank = 0
    for line, cells in rows:
        labels = dict(zip(where, map(label, pick(cells, list(where)))))
        for column, name in labels.items():
            seen[column][name] = None
        if all(name in where[column] for column, name in labels.items()):
            kept += 1
            yield line, cells
        else:
            left_out += 1
            blank += "" in labels.values()
    for column, names in where.items():
        for name in sorted(names.difference(seen[column])):
            raise ValueError(
                f"the where option asks for {brief(name)} under {brief(sheet.name(column))}, but "
                f"there are only {listing(map(brief, seen[column]))}"
            )
    if not kept:
        raise ValueError("no row meets all conditions of the where option at once")
    if left_out:
        unlabelled = f"; {blank:,} of them have no label" if blank else ""
        notes.append(f"{left_out:,} row(s) left out by the where option{unlabelled}")


def gather(
    rows: Iterator[Row], wanted: Sequence[int], spare: Sequence[int]
) -> tuple[list[int], dict[int, list[Any]]]:
    """The line numbers, and the cells of the `wanted` and the `spare` columns."""
    lines: list[int] = []
    columns: dict[int, list[Any]] = {position: [] for position in [*wanted, *spare]}
    for line, cells in rows:
        lines.append(line)
        for position, column in columns.items():
            column.append(cells[position] if position < len(cells) else "")
        if len(lines) > MAX_TIMES or len(lines) * len(wanted) > MAX_VALUES:
            raise ValueError(f"the limit is {MAX_TIMES:,} rows and {MAX_VALUES:,} values")
    return lines, columns
