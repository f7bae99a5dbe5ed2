"""Text for a stream whose encoding lacks some of its symbols."""

import re
import unicodedata

_SPELLINGS = {
    **dict.fromkeys("−–—⁻", "-"),
    **dict.fromkeys("×·", "*"),
    **dict.fromkeys("“”", '"'),
    **dict.fromkeys("‘’", "'"),
    "±": "+/-",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "…": "...",
    "°": "deg",
    "½": "1/2",
    "√": "sqrt",
    "∂": "d",
    "∞": "inf",
    "✓": "yes",
    "✗": "no",
    "◐": "partly",
}
_EXPONENT = re.compile("⁻?[⁰¹²³⁴-⁹]+")
#: The heading of a text table, the dashes below it, and its rows.
_TABLE = re.compile(r"^.*\n(-+(?:  -+)+)$(?:\n.+)*", re.MULTILINE)


def _fits(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeError:
        return False
    return True


def _symbol(symbol: str) -> str:
    plain = unicodedata.normalize("NFKC", symbol)
    greek = re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(plain[0], ""))
    if greek:
        name = greek[2].lower().replace("lamda", "lambda")
        return name if greek[1] == "SMALL" else name.title()
    return _SPELLINGS.get(symbol) or plain.encode("ascii", "backslashreplace").decode()


def _spell(text: str, encoding: str) -> str:
    text = _EXPONENT.sub(lambda power: "^" * (not _fits(power[0], encoding)) + power[0], text)
    return "".join(symbol if _fits(symbol, encoding) else _symbol(symbol) for symbol in text)


def legible(text: str, encoding: str | None) -> str:
    """The text with the symbols that `encoding` lacks spelt out, and its tables still aligned.

    >>> legible("α1 ± 2 δ", "ascii"), legible("α1 ± 2 δ", "cp1252")
    ('alpha1 +/- 2 delta', 'alpha1 ± 2 delta')
    """
    if encoding is None or _fits(text, encoding):
        return text

    def realign(table: re.Match[str]) -> str:
        starts = [dashes.start() for dashes in re.finditer("-+", table[1])]
        spans = list(zip(starts, [*starts[1:], None]))
        cells = [[line[start:stop] for start, stop in spans] for line in table[0].split("\n")]
        sides = ["<>"[any(re.match(r" +\S", cell) for cell in column)] for column in zip(*cells)]
        rows = [[_spell(cell.strip(), encoding) for cell in row] for row in cells]
        widths = [max(map(len, column)) for column in zip(*rows)]
        rows[1] = ["-" * width for width in widths]
        forms = [f"{side}{width}" for side, width in zip(sides, widths)]
        return "\n".join("  ".join(map(format, row, forms)).rstrip() for row in rows)

    return _spell(_TABLE.sub(realign, text), encoding)
