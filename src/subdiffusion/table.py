"""A table of text that shows itself in a terminal, a notebook, CSV and LaTeX."""

import base64
import csv
import html
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass

_LATEX = {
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
    "α": r"$\alpha$",
    "δ": r"$\delta$",
    "×": r"$\times$",
    "−": "$-$",
    "–": "--",
    "’": "'",
}


def _inert(cell: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe precedes it."""
    number = re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", cell)
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) and not number else cell


@dataclass(frozen=True)
class Table:
    """Cells are text, and stay text in every format.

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

    def __repr__(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows)]
        rows = [self.header, ["-" * width for width in widths], *self.rows]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        return "\n".join([self.title, *lines])

    def csv(self) -> str:
        """The table as comma-separated text."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows(map(_inert, row) for row in [self.header, *self.rows])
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
            rf"\begin{{tabular}}{{{'l' * len(self.header)}}}\hline",
        ]
        return "\n".join(
            [*opening, header, r"\hline", *rows, r"\hline\end{tabular}\end{table}", ""]
        )

    def html(self) -> str:
        """The table as HTML. The class keeps MathJax from reading a dollar sign as maths."""
        header = "".join(f'<th scope="col">{html.escape(cell)}</th>' for cell in self.header)
        rows = "".join(
            "<tr>" + "".join(f"<td>{html.escape(cell)}</td>" for cell in row) + "</tr>"
            for row in self.rows
        )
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
