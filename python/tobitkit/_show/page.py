"""A page of facts, tables and notes, laid out as text or as HTML."""

import math
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape

_WIDTH = 78
_CELL = "padding:1px 10px;border:none;white-space:pre;"
_RULE = "border-top:1px solid #888;"


def number(value: float | None, digits: int = 7) -> str:
    return "." if value is None or math.isnan(value) else f"{value:.{digits}g}"


def fixed(value: float | None, decimals: int = 4) -> str:
    if value is None or math.isnan(value):
        return "."
    return f"{value:.{decimals}f}" if abs(value) < 1e12 else number(value)


def probability(value: float | None) -> str:
    return "<0.0001" if value is not None and value < 0.00005 else fixed(value)


def _shown_width(text: str) -> int:
    if text.isascii():
        return len(text)
    widths = (
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )
    return sum(widths)


@dataclass
class Grid:
    """A table whose first column holds labels. Its rows come in sections, which may have titles."""

    header: Sequence[str]
    sections: Sequence[tuple[str, Sequence[Sequence[str]]]]
    # Whether to fill the page's width.
    stretch: bool = True

    def lines(self, least_width: int = 0) -> list[str]:
        every_row = [self.header, *(row for _, rows in self.sections for row in rows)]
        widths = [max(_shown_width(row[j]) for row in every_row) for j in range(len(self.header))]
        gap = min(max(2, (least_width - sum(widths)) // max(len(widths) - 1, 1)), 6)
        widths[0] += max(0, least_width - sum(widths) - gap * (len(widths) - 1))

        def line(row: Sequence[str]) -> str:
            pads = [
                " " * (width - _shown_width(cell)) for cell, width in zip(row, widths, strict=True)
            ]
            cells = [pad + cell for pad, cell in zip(pads[1:], row[1:], strict=True)]
            return (" " * gap).join([row[0] + pads[0], *cells]).rstrip()

        rule = "-" * (sum(widths) + gap * (len(widths) - 1))
        lines = [rule, line(self.header)]
        for title, rows in self.sections:
            lines += [rule, *([title] if title else []), *map(line, rows)]
        return [*lines, rule]

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str, style: str = "") -> str:
            sides = ["left"] + ["right"] * (len(cells) - 1)
            parts = (
                f'<{tag} style="{_CELL}text-align:{side};{style}">{escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
            return f"<tr>{''.join(parts)}</tr>"

        body = []
        for title, rows in self.sections:
            if title:
                style = f"{_CELL}text-align:left;{_RULE}"
                body.append(
                    f'<tr><th colspan="{len(self.header)}"'
                    f' style="{style}">{escape(title)}</th></tr>'
                )
            body += [row(cells, "td", "" if title or i else _RULE) for i, cells in enumerate(rows)]
        style = f"border-collapse:collapse;margin:8px 0;{_RULE}border-bottom:1px solid #888"
        head = f"<thead>{row(self.header, 'th')}</thead>"
        return f'<table style="{style}">{head}<tbody>{"".join(body)}</tbody></table>'


def frame_html(body: str) -> str:
    # The classes keep a notebook from reading dollar signs in names as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">{body}</div>'


class Summary(str):
    """Text that prints without quotes, and shows as HTML in a notebook."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def with_html(text: str, html: str) -> Summary:
    summary = Summary(text)
    summary._html = html
    return summary


@dataclass
class Page:
    title: str
    lead: list[str] = field(default_factory=list)
    # Labelled values, in two columns.
    facts: tuple[list[tuple[str, str]], list[tuple[str, str]]] = field(
        default_factory=lambda: ([], [])
    )
    grids: list[Grid] = field(default_factory=list)
    # A note that starts with spaces is code, and is not wrapped.
    notes: list[str] = field(default_factory=list)

    def _fact_rows(self) -> list[tuple[tuple[str, str], ...]]:
        height = max(map(len, self.facts))
        return list(
            zip(*(side + [("", "")] * (height - len(side)) for side in self.facts), strict=True)
        )

    def _text(self) -> str:
        tables = [grid.lines(_WIDTH * grid.stretch) for grid in self.grids]
        width = max([_WIDTH, *(len(lines[0]) for lines in tables)])

        def wrap(note: str) -> list[str]:
            return (
                [note]
                if note.startswith(" ") or not note
                else textwrap.wrap(note, width, break_on_hyphens=False)
            )

        lines = [self.title, *(line for note in self.lead for line in wrap(note)), ""]
        left = max(
            [width // 2 - 2, *(len(label) + len(value) + 2 for label, value in self.facts[0])]
        )
        for row in self._fact_rows():
            sizes = zip(row, (left, width - left - 4), strict=True)
            halves = (
                label + value.rjust(max(size - len(label), len(value) + 2))
                for (label, value), size in sizes
            )
            lines.append("    ".join(halves).rstrip())
        for place, table in enumerate(tables):
            lines += [""] * bool(place) + table
        return "\n".join(lines + [line for note in self.notes for line in wrap(note)])

    def _html(self) -> str:
        def paragraph(note: str) -> str:
            if note.startswith(" "):
                return (
                    f'<pre style="margin:4px 2em;white-space:pre-wrap">{escape(note.strip())}</pre>'
                )
            return f'<p style="margin:4px 0;max-width:48em">{escape(note)}</p>' if note else ""

        def fact(label: str, value: str) -> str:
            return (
                f'<td style="{_CELL}text-align:left">{escape(label)}</td><td'
                f' style="{_CELL}text-align:right;padding-right:3em">{escape(value)}</td>'
            )

        facts = "".join(
            f"<tr>{fact(*left)}{fact(*right)}</tr>" for left, right in self._fact_rows()
        )
        parts = [f"<b>{escape(self.title)}</b>", *map(paragraph, self.lead)]
        if facts:
            parts.append(f'<table style="border-collapse:collapse;margin:8px 0">{facts}</table>')
        return frame_html(
            "".join([*parts, *(grid.html() for grid in self.grids), *map(paragraph, self.notes)])
        )

    def summary(self) -> Summary:
        return with_html(self._text(), self._html())


class Summarised:
    """Shows as its summary, in a terminal and in a notebook."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
