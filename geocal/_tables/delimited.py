"""Text to named columns: CSV and its relatives, aligned text and GSLIB."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from geocal._support.memory import require_memory
from geocal._tables import aligned
from geocal._tables.layout import COMMENT, HEAD, Hints, Layout, Row, find_layout, no_table
from geocal._tables.long_text import long_table
from geocal._tables.numbers import count_numbers, is_number
from geocal._tables.table import Table
from geocal.errors import InputError

_SPACES = " "
# In order of preference: commas and spaces also occur inside cells.
_SEPARATORS = ("\t", ";", "|", ",", _SPACES)
_QUOTED = re.compile(r'"([^"]*)"')
_LONG_TEXT = 200_000
_BYTES_PER_CHARACTER = 30


def text_table(text: str, source: str, hints: Hints) -> Table:
    """The table in a file's text."""
    if re.match(r"\s*<(?:!doctype|html|\?xml|head|body)", text[:1000], re.IGNORECASE):
        raise InputError(
            f"{source} is a web page or XML, not a table. If it is a download, that may have "
            "failed: fetch the raw file."
        )
    if not text or text.isspace():
        raise InputError(f"{source} is empty. Save or download it again.")
    head = text[:_LONG_TEXT].split("\n")
    is_long = len(text) > _LONG_TEXT
    if is_long:
        head.pop()
    separator = _separator(head[:HEAD], source)
    usual = ".," if separator == ";" else "."
    hints = replace(hints, splits_prose=separator == _SPACES)
    if is_long and (layout := _plain_layout(head[:HEAD], separator, source, hints)):
        table = long_table(text, separator, layout, hints.decimal, usual)
        if table:
            return table
    size = _BYTES_PER_CHARACTER * len(text)
    require_memory(size, f"Reading {source} line by line", "Save it as plain CSV, or split it.")
    lines = text.split("\n")
    if separator == _SPACES:
        layout, rows = _aligned(lines, source, hints)
    else:
        rows = list(_separated(lines, separator, source))
        layout = _layout(rows, lines, source, hints)
    return layout.table(layout.data_rows(rows), hints.decimal, usual)


def _plain_layout(head: list[str], separator: str, source: str, hints: Hints) -> Layout | None:
    """The layout, if the first lines are enough to tell it."""
    try:
        if separator == _SPACES:
            return _layout(next(aligned.readings(_whole(head))), head, source, hints)
        return _layout(list(_separated(head, separator, source)), head, source, hints)
    except InputError:
        return None


def _separator(lines: Sequence[str], source: str) -> str:
    """The separator that cuts the most lines into equally many cells, with numbers among them."""
    sample = [line[:5000] for line in lines if line.strip() and not COMMENT.match(line)][-100:]
    # What quotes enclose is one cell, whatever it holds.
    sample = [_QUOTED.sub(lambda m: "0" if is_number(m[1]) else "text", line) for line in sample]

    def regular_lines(separator: str) -> int:
        widths: Counter[int] = Counter()
        for line in sample:
            parts = (
                aligned.uncommented(line).split() if separator == _SPACES else line.split(separator)
            )
            cells = [part.strip() for part in parts]
            if count_numbers(cells) >= 2 and not _runs_together(cells):
                # Only tabs may be there to align, so only they must agree in number.
                widths[len(cells) if separator in ("\t", _SPACES) else 0] += 1
        return max(widths.values(), default=0)

    best = max(_SEPARATORS, key=regular_lines)
    if not regular_lines(best):
        raise no_table(source, "line")
    return best


def _runs_together(cells: Iterable[str]) -> bool:
    """Whether a cell is really several numbers."""
    return any(
        len(parts := re.split(r"[\s;|]+", cell)) > 1
        and all(map(is_number, parts))
        and not is_number(cell)
        for cell in cells
    )


def _separated(lines: Sequence[str], separator: str, source: str) -> Iterator[Row]:
    """The rows that are not empty. A quoted cell may run over several lines."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if comment := COMMENT.match(line):
            line = line[comment.end() :]
        if '"' not in line:
            cells = line.split(separator)
        else:
            further = iter(()) if comment else (text for _, text in numbered)
            cells = _quoted(line, further, separator, f"{source}, line {number}")
        if comment and len(cells) == 1:
            cells = aligned.words(line)
        row = Row(number, [cell.strip() for cell in cells], bool(comment))
        if not row.is_empty:
            yield row


def _quoted(line: str, further: Iterator[str], separator: str, place: str) -> list[str]:
    unclosed = InputError(f"{place}: a double quote is never closed. Close it, or remove it.")

    def lines() -> Iterator[str]:
        yield line + "\n"
        for text in further:
            # An open quote must not swallow the rows below it.
            if count_numbers(text.partition('"')[0].split(separator)) >= 2:
                raise unclosed
            yield text + "\n"

    try:
        return next(csv.reader(lines(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise unclosed from None


def _whole(lines: Sequence[str]) -> list[Row]:
    """Each line that is not empty, as one cell."""
    rows = []
    for number, line in enumerate(lines, 1):
        comment = COMMENT.match(line)
        rows.append(Row(number, [line[comment.end() if comment else 0 :].rstrip()], bool(comment)))
    return [row for row in rows if not row.is_empty]


def _aligned(lines: Sequence[str], source: str, hints: Hints) -> tuple[Layout, list[Row]]:
    """The first way of splitting at spaces that gives every row all its cells."""
    errors = []
    for rows in aligned.readings(_whole(lines)):
        try:
            layout = _layout(rows, lines, source, hints)
        except InputError as error:
            errors.append(error)
            continue
        body = (row for row in rows if row.number >= layout.start and not row.is_comment)
        misfits = (r for r in body if len(r.cells) != layout.width and count_numbers(r.cells))
        if (misfit := next(misfits, None)) is None:
            return layout, rows
        errors.append(layout.misfit(misfit, len(misfit.cells)))
    raise errors[0]


def _layout(rows: Sequence[Row], lines: Sequence[str], source: str, hints: Hints) -> Layout:
    names = None if hints.header else _gslib_names(lines)
    if names is None:
        return find_layout(rows, source, "line", hints)
    data = [row for row in rows[: HEAD + len(names)] if row.number > len(names) + 2]
    layout = find_layout(data, source, "line", replace(hints, header=False))
    return replace(layout, header=Row(3, names), width=len(names))


def _gslib_names(lines: Sequence[str]) -> list[str] | None:
    """GSLIB has a title, the count of columns, and then a line for each one's name."""
    match = re.match(r"\s*([0-9]{1,3})(?:\s|$)", lines[1]) if len(lines) > 2 else None
    count = int(match[1]) if match else 0
    names = [line.strip() for line in lines[2 : 2 + count]]
    is_named = all(name and not is_number(re.split(r"[\s,;]", name)[0]) for name in names)
    first = next((line for line in lines[2 + count : HEAD] if line.strip()), "")
    cells = first.replace(",", " ").split()
    return names if count > 1 and is_named and cells and is_number(cells[0]) else None
