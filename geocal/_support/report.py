"""Tables and notes that print as text and show as HTML in a notebook."""

from __future__ import annotations

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

_READABLE = {"1": "", "kg m-2": "kg/m²", "m2 s-1": "m²/s", "m s-1": "m/s", "kg m-3": "kg/m³"}


def readable_units(units: object) -> str:
    """CF units as people write them, and nothing for a pure number."""
    return "" if units is None else _READABLE.get(str(units), str(units))


@dataclass(frozen=True)
class Table:
    """Rows of text under a header. The first column and untitled ones align left."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def _is_left(self, column: int) -> bool:
        return column == 0 or self.header[column] in ("", "units")

    def text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join(
                cell.ljust(width) if self._is_left(column) else cell.rjust(width)
                for column, (cell, width) in enumerate(zip(line, widths, strict=True))
            ).rstrip()
            for line in lines
        )

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return (
                "<tr>"
                + "".join(
                    f'<{tag} style="text-align:{"left" if self._is_left(column) else "right"}">'
                    f"{escape(cell)}</{tag}>"
                    for column, cell in enumerate(cells)
                )
                + "</tr>"
            )

        body = "".join(row(cells, "td") for cells in self.rows)
        return f"<table><thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"


class Report(str):
    """Plain text, which a notebook shows with real tables."""

    _html: str

    @classmethod
    def of(cls, title: str, *parts: Table | str) -> Report:
        """A title, then tables and paragraphs. Empty paragraphs are left out."""
        texts, markup = [title], [f"<p><strong>{escape(title)}</strong></p>"]
        for part in filter(None, parts):
            if isinstance(part, Table):
                texts.append(part.text())
                markup.append(part.html())
            else:
                lines = part.splitlines()
                texts.append(
                    "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)
                )
                markup.append(f"<p>{'<br>'.join(map(escape, lines))}</p>")
        report = cls("\n\n".join(texts))
        report._html = f"<div>{''.join(markup)}</div>"
        return report

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


class Summarised(ABC):
    """Shows its summary at the prompt and in a notebook."""

    @abstractmethod
    def summary(self) -> Report:
        """The result as text, which a notebook shows as tables."""

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
