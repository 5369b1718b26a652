"""The rows of a file, and what the caller knows about them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from geocal._support.checks import as_choice, as_count
from geocal._tables.headings import split_units, tidy

# The layout is judged from this many rows at the top.
HEAD = 1000

# A spreadsheet's #N/A and #DIV/0! are cells.
COMMENT = re.compile(r"\s*(?:#+(?!N/A|[A-Z/0]+[!?])|%+|//)")
SUMMARY = re.compile(r"\b(?:(?:grand )?totals?|sum|mean|average)\b:?", re.IGNORECASE)
_RULE = re.compile(r"[-=_+|:* ]*[-=_]{3}[-=_+|:* ]*")


class Row(NamedTuple):
    """A line of a file or a row of a sheet, counted from 1. A comment's cells lack the `#`."""

    number: int
    cells: Sequence[str]
    is_comment: bool = False
    starts_quoted: bool = False

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def width(self) -> int:
        """The count of cells, up to the last that is filled."""
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1]), 0)

    @property
    def is_empty(self) -> bool:
        """Whether it is blank, or only a ruled line."""
        return not any(
            cell and not (len(cell) < 500 and _RULE.fullmatch(cell)) for cell in self.cells
        )


@dataclass(frozen=True)
class Hints:
    """What the caller knows about a table.

    Attributes:
        is_known: Whether a name is one that the header may be expected to hold.
        header: The line of the header, counted from 1; False if there is none; None to find it.
        decimal: The decimal mark; None to find it.
        splits_at_spaces: Whether a title falls into cells too, as it does at spaces.
        needed: If a file without further names starts with so many columns of numbers, the rest
            of each line is passed over, as Tephra2 reads its grid.
    """

    is_known: Callable[[str], bool]
    header: int | None = None
    decimal: str | None = None
    splits_at_spaces: bool = False
    needed: int | None = None

    def __post_init__(self) -> None:
        if self.header is not None and self.header is not False:
            as_count(self.header, "header (a line counted from 1, or False)")
        if self.decimal is not None:
            as_choice(self.decimal, ".,", "decimal")

    def count_known(self, cells: Iterable[str]) -> int:
        """How many of the cells are known names, with or without units."""
        return sum(self.is_known(split_units(tidy(cell))[0]) for cell in cells if cell)
