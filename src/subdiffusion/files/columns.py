"""Recognise the header of a data file, however its names are spelt."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from ..checks import brief

_UNIT = re.compile(r"\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|[/,]\s*(\S.*)|\sin\s+(\S+))\s*$")
_TIME = re.compile(
    r"t|times?|(?:t|time)(?=[a-zμ])(s|secs?|seconds|ms|mins?|minutes|h|hrs?|hours|days)"
)
_VALUE = re.compile(r"(u|sigma|σ)u?0*(\d{1,6})(?:@0*(\d{1,6}))?")


def _plain(cell: Any) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(cell)).split()).lstrip("#%!/ ")


def _split(cell: Any) -> tuple[str, str]:
    """A heading's name, without case and punctuation, and its unit."""
    text = _plain(cell)[:200]
    unit = _UNIT.search(text)
    name = text[: unit.start()] if unit else text
    found = next((part for part in unit.groups() if part), "") if unit else ""
    return re.sub(r"[\s_\-{}$'\"]", "", name.casefold()), found.strip()


def role(cell: Any) -> str | None:
    """The standard name of a heading: t, u2, u2@3, sigma2 or sigma2@3. None if it has none.

    >>> [role(cell) for cell in ("Time (s)", " U_2 [mV]", "u₁@2", "T (°C)", "note")]
    ['t', 'u2', 'u1@2', None, None]
    """
    name, unit = _split(cell)
    if _TIME.fullmatch(name):
        return None if re.fullmatch(r"(°|deg)? ?[CFK]", unit) else "t"
    match = _VALUE.fullmatch(name)
    if not match:
        return None
    return f"{'u' if match[1] == 'u' else 'sigma'}{match[2]}" + (f"@{match[3]}" if match[3] else "")


def time_unit(cell: Any) -> str:
    """The unit in a time column's heading, unless it is seconds."""
    name, unit = _split(cell)
    match = _TIME.fullmatch(name)
    unit = unit or (match and match[1]) or ""
    return "" if re.fullmatch(r"s|secs?|seconds?", unit.lower()) else unit


def check_mapping(columns: Any) -> dict[str, str]:
    """The user's {standard name: heading}, with the standard names spelt the standard way."""
    if not isinstance(columns, Mapping):
        raise ValueError(f"columns must be like {{'u1': 'Signal'}}, got {brief(columns)}")
    mapping = {}
    for key, heading in columns.items():
        name = role(key)
        if name is None or name in mapping:
            raise ValueError(
                "columns must map each of t, u1, u2, ... at most once to a heading of the file, "
                f"as in u1=Signal, got {brief(key)} on the left"
            )
        mapping[name] = str(heading)
    if len(set(mapping.values())) < len(mapping):
        raise ValueError(f"columns uses one heading twice: {brief(columns)}")
    return mapping


def locate(cells: Sequence[Any], mapping: dict[str, str]) -> dict[str, list[int]]:
    """For each standard name, the positions of the headings that could be it."""
    found: dict[str, list[int]] = {}
    for name, heading in mapping.items():
        for key in (_plain, _split, lambda cell: _split(cell)[0]):  # the closest match wins
            found[name] = [i for i, cell in enumerate(cells) if key(cell) == key(heading)]
            if found[name]:
                break
    taken = {i for positions in found.values() for i in positions}
    for i, cell in enumerate(cells):
        standard = role(cell)
        if standard and standard not in mapping and i not in taken:
            found.setdefault(standard, []).append(i)
    # Beside another time column, a capital T is a temperature.
    times = [i for i in found.get("t", []) if not re.match(r"T\b", _plain(cells[i]))]
    if times:
        found["t"] = times
    return {name: positions for name, positions in found.items() if positions}


def is_header(found: dict[str, list[int]]) -> bool:
    return "t" in found and any(name.startswith("u") for name in found)
