"""Finding the table among titles, comments, a header, a row of units and footnotes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geocal._support.checks import as_choice, as_count
from geocal._support.messages import listing, warn
from geocal._support.types import Indices
from geocal._tables.headings import looks_like_units, split_units, tidy
from geocal._tables.numbers import count_numbers, is_number, is_word
from geocal._tables.table import Table, check_width, table_of
from geocal._tables.writing import unguarded
from geocal.errors import InputError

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
        splits_prose: Whether a title falls into cells too, as it does at spaces.
    """

    is_known: Callable[[str], bool]
    header: int | None = None
    decimal: str | None = None
    splits_prose: bool = False

    def __post_init__(self) -> None:
        if self.header is not None and self.header is not False:
            as_count(self.header, "header (a line counted from 1, or False)")
        if self.decimal is not None:
            as_choice(self.decimal, ".,", "decimal")


@dataclass(frozen=True)
class Layout:
    """Where a table starts, and what its columns are.

    Attributes:
        start: The number of the first row of data.
        numeric: The positions of the columns that hold mostly numbers.
    """

    source: str
    row_word: str
    header: Row | None
    units: Row | None
    start: int
    width: int
    numeric: Sequence[int]

    def data_rows(self, rows: Sequence[Row]) -> list[Row]:
        """The rows from the start on, less comments, repeats of the header and footnotes."""
        repeats = [row.cells for row in (self.header, self.units) if row]
        body = [row for row in rows if row.number >= self.start and row.cells not in repeats]
        data = [row for row in body if not row.is_comment]
        if labelled := [row.number for row in body if self._may_be_labelled(row)]:
            warn(
                f"{self._place(labelled)}: left out as a comment. If the # begins a label, put "
                "the label in double quotes or remove the #."
            )
        notes = []
        while data and self._is_footnote(data[-1]):
            notes.append(data.pop().number)
        if notes:
            warn(f"{self._place(notes[::-1])}: left out as a note or a total below the table.")
        for row in data:
            if len(row.cells) > self.width and row.width > self.width:
                raise self.misfit(row, row.width)
        if short := [row.number for row in data if len(row.cells) <= self.numeric[-1]]:
            warn(
                f"{self._place(short)}: fewer than {self.width} cells. The last ones are taken as "
                "missing; if others are, add the separators."
            )
        return data

    def misfit(self, row: Row, count: int) -> InputError:
        """The error for a row with the wrong number of cells."""
        model = f"the header on {self.row_word} {self.header.number}" if self.header else "the rest"
        return InputError(
            f"{self._place([row.number])}: {count} cell{'s' * (count != 1)}, against {self.width} "
            f"in {model}. Write NA in gaps, and put double quotes around cells that hold the "
            f"separator. If the header is another {self.row_word}, give header=."
        )

    def table(self, data: Sequence[Row], decimal: str | None, usual_decimals: str = ".") -> Table:
        """The table that these rows of data make."""
        cells = [
            np.array([unguarded(row.cell(position)) for row in data], dtype=object)
            for position in range(self.width)
        ]
        numbers = np.array([row.number for row in data], dtype=np.intp)
        return self.table_of_columns(cells, numbers, decimal, usual_decimals)

    def table_of_columns(
        self,
        cells: Sequence[NDArray[Any]],
        row_numbers: Indices,
        decimal: str | None,
        usual_decimals: str = ".",
    ) -> Table:
        """The table that these columns of data make."""
        stated = self.units.cells if self.units else []
        return table_of(
            self.source,
            [self.header.cell(position) if self.header else "" for position in range(self.width)],
            cells,
            row_numbers,
            row_word=self.row_word,
            units={n: cell.strip("()[]- ") or None for n, cell in enumerate(stated)},
            decimal=decimal,
            usual_decimals=usual_decimals,
        )

    def _may_be_labelled(self, row: Row) -> bool:
        fits = row.is_comment and self.numeric[-1] < len(row.cells) <= self.width
        return (
            fits and 0 not in self.numeric and not any(is_word(row.cell(n)) for n in self.numeric)
        )

    def _is_footnote(self, row: Row) -> bool:
        has_words = any(is_word(row.cell(n)) for n in self.numeric) or len(row.cells) == 1
        is_summary = SUMMARY.fullmatch(next(filter(None, row.cells), ""))
        return bool(is_summary) or (has_words and not count_numbers(row.cells))

    def _place(self, numbers: Sequence[int]) -> str:
        return f"{self.source}, {self.row_word}{'s' * (len(numbers) > 1)} {listing(numbers)}"


def find_layout(rows: Sequence[Row], source: str, row_word: str, hints: Hints) -> Layout:
    """Judge the layout from the first rows, none of which is empty."""
    rows = rows[:HEAD]
    below = [row for row in rows if not row.is_comment and row.number > (hints.header or 0)]
    plausible = [row for row in below if count_numbers(row.cells) >= 2]
    if not plausible:
        raise no_table(source, row_word)
    check_width(max(row.width for row in plausible), source)
    numeric = _numeric_columns(plausible[len(plausible) // 2 :][-100:])
    # Later columns may have numbers for headings, such as years or grain sizes.
    key = numeric[:3]
    first = next(
        (row for row in plausible if not any(is_word(row.cell(n)) for n in key)), plausible[-1]
    )
    above = [row for row in rows if row.number < first.number]
    width = Counter(len(row.cells) for row in plausible[::-1]).most_common(1)[0][0]
    if hints.header:
        header = next((row for row in rows if row.number == hints.header), None)
        if header is None:
            raise InputError(f"{source} has no header on {row_word} {hints.header}. Check header=.")
    else:
        header = None if hints.header is False else _header(above, key, first, hints)
    units = None
    if header:
        above = [row for row in above if row.number > header.number]
        units = above.pop(0) if above and _is_units(above[0]) else None
        width = len(header.cells)
    else:
        above = _flawed_data(above, numeric)
    check_width(width, source)
    start = next((row for row in above if not row.is_comment), first).number
    return Layout(source, row_word, header, units, start, width, numeric)


def no_table(source: str, row_word: str) -> InputError:
    """The error for a file with nothing that looks like data."""
    return InputError(
        f"{source} holds no table: no {row_word} of data near its top has two numbers. Cells must "
        "be plain numbers, such as decimal degrees, between commas, semicolons, tabs or spaces."
    )


def _numeric_columns(rows: Sequence[Row]) -> list[int]:
    votes: Counter[int] = Counter()
    for row in rows:
        votes.update({n: is_number(cell) - is_word(cell) for n, cell in enumerate(row.cells)})
    return [n for n in sorted(votes) if votes[n] > 0] or [0]


def _header(above: Sequence[Row], key: Sequence[int], first: Row, hints: Hints) -> Row | None:
    """The row with the most known names, or else the last that has words over the numbers."""

    def known_names(row: Row) -> int:
        return sum(hints.is_known(split_units(tidy(cell))[0]) for cell in row.cells if cell)

    def is_header(row: Row) -> bool:
        fits = first.width <= len(row.cells) and row.width <= len(first.cells)
        if row.is_comment:
            # A comment is prose, unless it has the shape of the table or is mostly names.
            return known_names(row) >= 2 and (fits or 2 * known_names(row) > row.width)
        words = sum(is_word(row.cell(n)) for n in key)
        if known_names(row) >= 2:
            return fits or words >= 2
        is_placed = fits or (row is above[-1] and not hints.splits_prose)
        return is_placed and words >= 2 and not _is_units(row)

    return max(filter(is_header, above[::-1]), key=known_names, default=None)


def _is_units(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell not in ("", "1")]
    if row.is_comment:
        return 2 * sum(map(looks_like_units, filled)) > len(filled)
    return not count_numbers(filled) and any(map(looks_like_units, filled))


def _flawed_data(above: Sequence[Row], numeric: Sequence[int]) -> list[Row]:
    """With no header to tell, what has the shape of data is kept, so that its flaw shows."""

    def is_data(row: Row) -> bool:
        cells = [row.cell(n) for n in numeric]
        numbers = count_numbers(cells)
        return numbers > 0 and numbers >= sum(map(is_word, cells)) and len(row.cells) > 1

    return [row for row in above if is_data(row)]
