"""A table of text that shows itself in a terminal, a notebook, CSV and LaTeX."""

import base64
import csv
import html
import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

#: What stands in a column of numbers where there is none.
_GAPS = ("", "–", "diverged")
_GREEK = {
    x: unicodedata.name(x).split()[-1].replace("MD", "MBD")
    for x in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
}
_SIGNS = {
    "×": "times",
    "±": "pm",
    "≤": "le",
    "≥": "ge",
    "≈": "approx",
    "∞": "infty",
    "∂": "partial",
}
_LATEX = {
    **{x: f"$\\{name.lower() if x.islower() else name.title()}$" for x, name in _GREEK.items()},
    **{sign: f"$\\{name}$" for sign, name in _SIGNS.items()},
    **{digit: f"$_{i}$" for i, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{digit: f"$^{i}$" for i, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a line break it would start an argument
    "*": "{*}",
    "\n": " ",
    "⁻": "$^-$",
    "−": "$-$",
    "–": "--",
    "’": "'",
}


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", cell))


def _inert(cell: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe precedes it."""
    formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not _is_number(cell)
    return f"'{cell}" if formula else cell


@dataclass(frozen=True)
class Table:
    """Cells are text, which no format runs as code. Columns of numbers are aligned on the right.

    Attributes:
        title: What the table shows.
        header: The column headings.
        rows: The cells.
        name: If given, a notebook offers downloads under this file name.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    name: str = ""

    @property
    def _numeric(self) -> list[bool]:
        """For each column, whether it holds only numbers and gaps."""
        columns = zip(self.header, *self.rows)
        return [all(_is_number(cell) or cell in _GAPS for cell in cells) for _, *cells in columns]

    def __repr__(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows)]
        rows = [self.header, ["-" * width for width in widths], *self.rows]
        forms = [f"{'>' if right else '<'}{width}" for right, width in zip(self._numeric, widths)]
        lines = ("  ".join(map(format, row, forms)).rstrip() for row in rows)
        return "\n".join([self.title, *lines])

    def csv(self) -> str:
        """The table as comma-separated text. A gap in a column of numbers is left empty."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_inert, self.header))
        numeric = self._numeric
        for row in self.rows:
            writer.writerow("" if n and c in _GAPS else _inert(c) for c, n in zip(row, numeric))
        return text.getvalue()

    def latex(self) -> str:
        """The table as a LaTeX float that needs no package."""
        escapes = str.maketrans(_LATEX)
        header, *rows = (
            " & ".join(cell.translate(escapes) for cell in row) + r" \\"
            for row in [self.header, *self.rows]
        )
        opening = [
            r"\begin{table}[htbp]\centering",
            rf"\caption{{{self.title.translate(escapes)}}}",
            rf"\begin{{tabular}}{{{''.join('lr'[n] for n in self._numeric)}}}\hline",
        ]
        return "\n".join(
            [*opening, header, r"\hline", *rows, r"\hline\end{tabular}\end{table}", ""]
        )

    def html(self) -> str:
        """The table as HTML. The class keeps MathJax from reading a dollar sign as maths."""
        kinds = [' class="number"' * numeric for numeric in self._numeric]

        def cells(tag: str, row: Sequence[str], scope: str = "") -> str:
            pairs = zip(kinds, map(html.escape, row))
            return "".join(f"<{tag}{scope}{kind}>{cell}</{tag}>" for kind, cell in pairs)

        header = cells("th", self.header, ' scope="col"')
        rows = "".join(f"<tr>{cells('td', row)}</tr>" for row in self.rows)
        return (
            '<div class="result tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{html.escape(self.title)}</strong></p>"
            f"<table><thead><tr>{header}</tr></thead><tbody>{rows}</tbody></table></div>"
        )

    def _repr_html_(self) -> str:
        if not self.name:
            return self.html()
        # The byte-order mark tells Excel that the Greek letters are UTF-8.
        files = [
            ("CSV", "csv", self.csv().encode("utf-8-sig")),
            ("LaTeX", "tex", self.latex().encode()),
        ]
        links = " · ".join(
            f'<a download="{html.escape(self.name)}.{suffix}" href="data:application/octet-stream;'
            f'base64,{base64.b64encode(content).decode()}">{label}</a>'
            for label, suffix, content in files
        )
        return f'{self.html()}<p class="downloads">Download: {links}</p>'
