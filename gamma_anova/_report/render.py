"""The summary of an analysis: as text for the analyst, and as documents for a reader."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from dataclasses import dataclass

from statsmodels.iolib.table import SimpleTable

from .._errors import UnavailableError, own_errstate
from .._formats.documents import Parts, SafeSummary, Table, printable
from .._formats.labels import display_width, shorten

WIDTH = 79


@dataclass(frozen=True)
class Document:
    """The content of a summary as HTML, LaTeX, Markdown or CSV, where it differs from the text.

    ``tables`` are unabridged, ``wording`` maps a note to its form for a reader, and ``sentence``
    states the main result.
    """

    tables: list[Table]
    wording: dict[str, str]
    sentence: str


def _text_table(table: Table) -> list[str]:
    """A table's lines of text, with its first column shortened to fit `WIDTH`."""
    widths = [max(map(len, column)) for column in list(zip(*table, strict=True))[1:]]
    names = [printable(row[0]) for row in table]
    gap = min(max((WIDTH - sum(widths) - max(map(display_width, names))) // len(widths), 2), 5)
    gap = max(min(gap, (WIDTH - 8 - sum(widths)) // len(widths)), 1)
    room = max(WIDTH - sum(widths) - gap * len(widths), 8)
    lines = []
    for name, row in zip(shorten(names, room), table, strict=True):
        cells = (cell.rjust(width + gap) for cell, width in zip(row[1:], widths, strict=True))
        lines.append((name + " " * (room - display_width(name)) + "".join(cells)).rstrip())
    return lines


def _wrap(paragraph: str, indent: str = "") -> list[str]:
    paragraph = printable(paragraph)
    for width in range(WIDTH, WIDTH // 2 - 1, -1):
        lines = textwrap.wrap(paragraph, width, subsequent_indent=indent, break_on_hyphens=False)
        if all(display_width(line) <= WIDTH for line in lines):
            break
    return lines


@own_errstate
class Report(SafeSummary):
    """A summary. Its text is never wider than `WIDTH`; its `Document` is made on first use."""

    _document: Document | Callable[[], Document] | None = None  # an old pickle has none

    def __init__(
        self,
        above: list[str],
        tables: list[Table],
        below: list[str],
        document: Document | Callable[[], Document] | None = None,
    ) -> None:
        super().__init__()
        self._content, self._document = (above, tables, below), document
        self.tables = [SimpleTable(table[1:], headers=table[0]) for table in tables]
        self.extra_txt = "\n".join(map(printable, below))  # a label's line break starts no line

    def _whole(self) -> Document | None:
        """The summary's `Document`, built on first use; None if an old pickle has none."""
        if callable(self._document):
            self._document = self._document()
        return self._document

    def _parts(self) -> Parts:
        (above, tables, _), below = self._content, self.extra_txt.splitlines()
        if document := self._whole():
            wording = {printable(note): words for note, words in document.wording.items()}
            tables, below = document.tables, [wording.get(line, line) for line in below]
        return above, tables, list(dict.fromkeys(filter(None, below)))

    def as_sentence(self) -> str:
        """The main result, as a paper would state it."""
        if document := self._whole():
            return printable(document.sentence)
        raise UnavailableError(
            "This summary was stored before there were sentences. Call the analysis's summary()."
        )

    def as_text(self) -> str:
        (above, tables, _), below = self._content, self.extra_txt.splitlines()
        lines = [line for paragraph in above for line in _wrap(paragraph)]
        for i, table in enumerate(tables):
            lines += [("-" if i else "=") * WIDTH, *_text_table(table)]
        lines.append("=" * WIDTH)
        for text in below:
            lines += _wrap(text, "  " if text.startswith("* ") else "") or [""]
        return "\n".join(lines)

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__
