"""Tables as text, HTML and LaTeX. Labels stay text in each, which statsmodels does not ensure."""

from __future__ import annotations

import csv
import html
import io
import textwrap
import unicodedata

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .labels import display_width, shorten

WIDTH = 79
Table = list[list[str]]  # the first row is the header

# Characters that are common in labels and that pdflatex cannot read.
_SYMBOLS = {"≤": "leq", "≥": "geq", "≈": "approx", "≠": "neq", "∞": "infty"}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].lower().replace("lamda", "lambda")
    _SYMBOLS[_letter] = _name.title() if _letter.isupper() else _name
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
    | {symbol: f"$\\{name}$" for symbol, name in _SYMBOLS.items()}
)


def _html(cell: str) -> str:
    # Jupyter typesets what stands between two dollar signs, unless they are in separate elements.
    return html.escape(cell).replace("$", "<span>$</span>")


def _printable(cell: str) -> str:
    return "".join(c if c.isprintable() else " " for c in cell)


def _text_table(table: Table) -> list[str]:
    widths = [max(map(len, column)) for column in list(zip(*table, strict=True))[1:]]
    names = [_printable(row[0]) for row in table]
    gap = min(max((WIDTH - sum(widths) - max(map(display_width, names))) // len(widths), 2), 5)
    gap = max(min(gap, (WIDTH - 8 - sum(widths)) // len(widths)), 1)
    room = max(WIDTH - sum(widths) - gap * len(widths), 8)
    lines = []
    for name, row in zip(shorten(names, room), table, strict=True):
        cells = (cell.rjust(width + gap) for cell, width in zip(row[1:], widths, strict=True))
        lines.append((name + " " * (room - display_width(name)) + "".join(cells)).rstrip())
    return lines


def _wrap(paragraph: str, indent: str = "") -> list[str]:
    paragraph = _printable(paragraph)
    for width in range(WIDTH, WIDTH // 2 - 1, -1):
        lines = textwrap.wrap(paragraph, width, subsequent_indent=indent, break_on_hyphens=False)
        if all(display_width(line) <= WIDTH for line in lines):
            break
    return lines


class SafeSummary(Summary):
    """A statsmodels summary whose HTML and LaTeX escape every label."""

    def _parts(self) -> tuple[list[str], list[Table], list[str]]:
        """The lines above the tables, the tables, and the lines below."""
        tables = [
            [[str(cell).strip() for cell in row] for row in table.data] for table in self.tables
        ]
        titles = [table.title for table in self.tables if table.title]
        return titles, tables, (self.extra_txt or "").splitlines()

    def as_html(self) -> str:
        above, tables, below = self._parts()
        out = [f"<p><b>{_html(above[0])}</b></p>", *(f"<p>{_html(line)}</p>" for line in above[1:])]
        for table in tables:
            out.append('<table class="simpletable">')
            for i, row in enumerate(table):
                tag = "td" if i else "th"
                cells = (
                    f'<{tag} style="text-align:{"right" if j else "left"}">{_html(cell)}</{tag}>'
                    for j, cell in enumerate(row)
                )
                out.append(f"<tr>{''.join(cells)}</tr>")
            out.append("</table>")
        return "\n".join(["<div>", *out, *(f"<p>{_html(line)}</p>" for line in below), "</div>"])

    def as_latex(self) -> str:
        """LaTeX that needs no package. Scripts other than Latin and Greek need XeLaTeX."""
        above, tables, below = self._parts()
        out = [
            r"\begin{center}\small",
            *(_printable(line).translate(_LATEX) + r"\par" for line in above),
        ]
        for table in tables:
            names = shorten((row[0] for row in table), 32)
            table = [[name, *row[1:]] for name, row in zip(names, table, strict=True)]
            rows = [
                " & ".join(_printable(c).translate(_LATEX) for c in row) + r" \\" for row in table
            ]
            out += [r"\medskip", r"\begin{tabular}{l" + "r" * (len(table[0]) - 1) + "}", r"\hline"]
            out += [rows[0], r"\hline", *rows[1:], r"\hline", r"\end{tabular}\par"]
        out.append(r"\end{center}")
        out += [r"\noindent " + _printable(line).translate(_LATEX) + r"\par" for line in below]
        return "\n".join(out)

    def as_csv(self) -> str:
        above, tables, below = self._parts()
        out = io.StringIO()
        blocks = [[[line] for line in above], *tables, [[line] for line in below]]
        csv.writer(out, lineterminator="\n").writerows(
            row for block in blocks for row in [*block, []]
        )
        return out.getvalue()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()


class Report(SafeSummary):
    """The summary of an analysis, which as text is never wider than `WIDTH`."""

    def __init__(self, above: list[str], tables: list[Table], below: list[str]) -> None:
        super().__init__()
        self._content = above, tables, below
        self.tables = [SimpleTable(table[1:], headers=table[0]) for table in tables]
        self.extra_txt = "\n".join(below)

    def _parts(self) -> tuple[list[str], list[Table], list[str]]:
        return self._content[0], self._content[1], self.extra_txt.splitlines()

    def as_text(self) -> str:
        above, tables, below = self._parts()
        lines = [line for paragraph in above for line in _wrap(paragraph)]
        for i, table in enumerate(tables):
            lines += [("-" if i else "=") * WIDTH, *_text_table(table)]
        lines.append("=" * WIDTH)
        lines += [line for text in below for line in _wrap(text, "  " * text.startswith("* "))]
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__
