"""Long, regular tables, at the speed of pandas' parser."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geocal._support.threads import thread_map
from geocal._tables.layout import COMMENT, SUMMARY, Layout
from geocal._tables.numbers import GAPS
from geocal._tables.table import Table
from geocal._tables.writing import unguarded

_PIECE = 2**21


def long_table(
    text: str, separator: str, layout: Layout, decimal: str | None, usual_decimals: str
) -> Table | None:
    """The table, or None if some line needs the closer look that short files get."""
    if SUMMARY.search(text[-2000:]):
        return None
    if 0 in layout.numeric and "#" in text:
        # Emptied lines keep the others' numbers. Before a label, a # needs the closer look.
        text = re.sub(r"\n#.*", lambda line: "\n" if COMMENT.match(line[0]) else line[0], text)
    start = 0
    for _ in range(1, layout.start):
        start = text.index("\n", start) + 1
    has_commas = "," in usual_decimals and "," in text[start : start + _PIECE]
    parse = partial(
        _parse, separator=separator, decimal=decimal or ("," if has_commas else "."), layout=layout
    )
    # pandas reads a plain file on several cores, but a buffer on one. So does this, in pieces.
    pieces = thread_map(lambda span: parse(text[span]), _whole_lines(text, start))
    if all(pieces):
        cells = [np.concatenate(parts) for parts in zip(*pieces, strict=True)]
    else:
        cells = parse(text[start:]) if len(pieces) > 1 else []
    if not cells:
        return None
    numbers = np.arange(layout.start, layout.start + cells[0].size)
    if any(column.dtype == object for column in cells):
        guarded = "'" in text
        if guarded or " " in text:
            cells = [_tidied(column, guarded=guarded) for column in cells]
    may_have_comments = cells[0].dtype == object and any(mark in text for mark in "#%/")
    if may_have_comments and any(map(COMMENT.match, cells[0])):
        return None
    # A gap at the end of a row may be a row that is too short, or an empty one.
    doubtful = np.isnan(cells[layout.numeric[-1]])
    if separator == " " and cells[-1].dtype == object:
        doubtful |= cells[-1] == ""
    empty = []
    for row, line in zip(np.flatnonzero(doubtful), _lines(text, numbers[doubtful]), strict=True):
        if not line.strip(f"{separator} \t"):
            empty.append(row)
        elif len(line.split(separator.strip(" ") or None)) < layout.width:
            return None
    if empty:
        cells, numbers = [np.delete(column, empty) for column in cells], np.delete(numbers, empty)
    return layout.table_of_columns(cells, numbers, decimal, usual_decimals)


def _whole_lines(text: str, start: int) -> list[slice]:
    cuts = [start]
    while cuts[-1] < len(text):
        cuts.append(text.find("\n", cuts[-1] + _PIECE) + 1 or len(text))
    return [slice(*cut) for cut in pairwise(cuts)]


def _lines(text: str, numbers: NDArray[np.intp]) -> Iterator[str]:
    """The lines of these numbers, counted from 1, without splitting the whole text."""
    if numbers.size:
        data = text.encode(errors="replace") + b"\n"
        ends = np.append(-1, np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")))
        yield from (data[ends[number - 1] + 1 : ends[number]].decode() for number in numbers)


def _parse(text: str, separator: str, decimal: str, layout: Layout) -> list[NDArray[Any]]:
    """The columns, or none unless each line is one row, of the right width, with plain numbers."""
    data = text.encode(errors="replace")
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=r"\s+" if separator == " " else separator,
            decimal=decimal,
            header=None,
            dtype={n: np.float64 if n in layout.numeric else object for n in range(layout.width)},
            na_values=dict.fromkeys(layout.numeric, GAPS),
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (ValueError, IndexError):
        return []
    lines = 1 + np.count_nonzero(np.frombuffer(data, np.uint8)[:-1] == ord("\n"))
    if frame.shape != (lines, layout.width):
        return []
    return [frame[position].to_numpy() for position in frame]


def _tidied(cells: NDArray[Any], *, guarded: bool) -> NDArray[Any]:
    if cells.dtype != object:
        return cells
    stripped = map(str.strip, cells)
    return np.fromiter(map(unguarded, stripped) if guarded else stripped, object, cells.size)
