"""Turn a column of clock times, dates or durations into seconds, and never by guessing."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

from ..checks import brief
from .stamps import DATE_ORDERS, DAY, SECOND, RunningClock, Stamp, date_in, day_number, stamp

#: A clock that steps back by less than this share of its period (20 minutes of a day) has rows
#: out of order. A longer step may be a night's pause, or the end of summer time.
DISORDER = 1 / 72
#: Enough characters to quote a date with its time and zone.
LONGEST = 40


def _day_numbers(dates: Sequence[str], lines: Sequence[int], order: str | None) -> list[int]:
    """The days, in the one order that reads all dates, or in any if they give the same gaps."""
    first_lines = dict(zip(reversed(dates), reversed(lines)))
    readings: dict[str, dict[str, int]] = {name: {} for name in ([order] if order else DATE_ORDERS)}
    for date in dict.fromkeys(dates):
        for name in list(readings):
            day = day_number(date, name)
            if day is not None:
                readings[name][date] = day
            elif len(readings) > 1:
                del readings[name]
            elif order:
                raise ValueError(
                    f"line {first_lines[date]}: {date!r} is not a {order} date. Correct it, or "
                    "change the dates option"
                )
            else:
                raise ValueError(
                    f"line {first_lines[date]}: {date!r} is not a date, or is written in another "
                    "order than those above it"
                )
    days = next(iter(readings.values()))
    for date in days:
        if len({reading[date] - reading[dates[0]] for reading in readings.values()}) > 1:
            raise ValueError(
                f"line {first_lines[date]}: {date!r} could be {' or '.join(readings)}. Say which "
                "with the dates option"
            )
    return [days[date] for date in dates]


def _steps(ticks: Sequence[int], period: int) -> list[int]:
    """From each clock time to the next, where a fall of over half the period passes its end."""
    steps = []
    for earlier, later in pairwise(ticks):
        step = later - earlier
        if step < -period // 2:
            step += period
        elif period * (1 - DISORDER) < step < period:
            step -= period
        steps.append(step)
    return steps


def _undated(ticks: list[int], period: int, lines: Sequence[int], notes: list[str]) -> list[int]:
    """Clock times on one axis. Only the order of the rows tells on which day each falls."""
    steps = _steps(ticks, period)
    falls = [line for line, step in zip(lines[1:], steps) if step < -period * DISORDER]
    if falls:
        steps = [-step for step in reversed(_steps(ticks[::-1], period))]
        # One fall alone may as well be a night's pause as a file with the newest row first.
        if max(steps) > 0 or len(steps) == 1:
            raise ValueError(
                f"line {falls[0]}: the clock goes back, and no date says why. Name a column of "
                "dates with the columns option, as in date=Day, choose one run with the where "
                "option, or sort the rows"
            )
    unwrapped = list(accumulate(steps, initial=ticks[0]))
    if back := sum(step < 0 for step in steps):
        notes.append(f"{back:,} row(s) are taken to be earlier than the row above, not a day later")
    if unwrapped != ticks:
        line = next(line for line, old, new in zip(lines, ticks, unwrapped) if old != new)
        notes.append(
            f"the clock passes {'midnight' if period == DAY else 'the hour'} on line {line}"
        )
    return unwrapped


def _dated(stamps: Sequence[Stamp], lines: Sequence[int], order: str | None) -> list[int]:
    days = _day_numbers([one.date for one in stamps], lines, order)
    ticks = [day * DAY + one.ticks - (one.zone or 0) for day, one in zip(days, stamps)]
    falls = [i for i, (earlier, later) in enumerate(pairwise(ticks), 1) if later < earlier]
    # Some instruments write the day on which the run started into every row.
    if len(set(days)) == 1 and falls and min(_steps(ticks, DAY)) >= 0:
        raise ValueError(
            f"line {lines[falls[0]]}: the clock passes midnight, but the date stays the same. "
            "Correct or remove the dates"
        )
    return ticks


def _ends_a_full_day(stamps: Sequence[Stamp]) -> bool:
    """Whether times run in order from before 12:00 to 24:00, as hours since the start do.

    A clock may show 24:00 too, but then it mostly comes from the evening or goes on with 0:01.
    """
    ticks, period = [one.ticks for one in stamps], max(one.period for one in stamps)
    in_order = sorted(ticks) in (ticks, ticks[::-1])
    return in_order and min(ticks) < period / 2 and max(ticks) == period


def seconds(
    cells: Sequence[Any],
    date_cells: Sequence[Any] | None,
    lines: Sequence[int],
    notes: list[str],
    *,
    dates: str | None,
    clock: str | None,
    elapsed: bool | None,
) -> list[float]:
    """Durations in seconds, or clock times in seconds from the earliest.

    `date_cells` are the dates, if they have a column of their own. `dates`, `clock` and
    `elapsed` are the options of `read_data`.
    """
    stamps: list[Stamp] = []

    def refusal(row: int, cause: object) -> ValueError:
        return ValueError(f"line {lines[row]}: {str(cells[row])[:LONGEST]!r} {cause}")

    for row, cell in enumerate(cells):
        try:
            stamps.append(stamp(cell, clock or ("h:mm" if date_cells and not elapsed else None)))
        except ValueError as error:
            raise refusal(row, error) from None
        if elapsed is False and stamps[-1].duration:
            raise refusal(row, "cannot be a time of day. Leave the elapsed option out")
    durations = elapsed or any(one.duration for one in stamps)
    in_doubt = elapsed is None and not (durations or date_cells or any(one.date for one in stamps))
    if in_doubt and not any(isinstance(cell, RunningClock) for cell in cells):
        durations = _ends_a_full_day(stamps)
    for row, one in enumerate(stamps):
        if date_cells and not durations:
            one = stamps[row] = one._replace(date=date_in(date_cells[row]))
            if not one.date:
                raise refusal(row, f"has {brief(str(date_cells[row]))} in place of a date")
        if bool(one.date) != bool(stamps[0].date) or (one.zone is None) != (stamps[0].zone is None):
            raise refusal(row, "and the first time must both have a date or zone, or neither")
        if one.date and (durations or one.period != DAY):
            raise refusal(row, "has a date, but the times are not times of day")
    ticks = [one.ticks - (one.zone or 0) for one in stamps]
    if durations:
        notes.append("times are durations, in seconds, so the model must use that unit too")
        if in_doubt:
            notes.append("if they are times of day, add --no-elapsed, or elapsed=False in Python")
        return [tick / SECOND for tick in ticks]
    if stamps[0].date:
        ticks = _dated(stamps, lines, dates)
    elif all(0 <= one.ticks <= DAY for one in stamps):  # else the cells count the days themselves
        ticks = _undated(ticks, max(one.period for one in stamps), lines, notes)
    start = min(ticks)
    row = ticks.index(start)
    origin = f"{stamps[row].date} {cells[row]}" if date_cells else str(cells[row])
    notes.append(
        f"times count in seconds from {origin[:LONGEST]!r} on line {lines[row]}, so the model must "
        "use that unit too"
    )
    if in_doubt and (start or ticks != [one.ticks for one in stamps]):
        notes.append("if they are times since the start, add --elapsed, or elapsed=True in Python")
    return [(tick - start) / SECOND for tick in ticks]
