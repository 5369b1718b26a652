"""Long, regular tables, at the speed of pandas' parser."""

from __future__ import annotations

import io
import re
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

_PIECE = 2**18
_LINES_AT_ONCE = 2**17


def long_table(
    text: str, separator: str, layout: Layout, decimal: str | None, usual_decimals: str
) -> Table | None:
    """The table, or None if some line needs the closer look that short files get."""
    if SUMMARY.search(text[-2000:]):
        return None
    if 0 in layout.numeric and "#" in text:
        # Emptied lines keep the others' numbers. Before a label, a # needs the closer look.
        text = re.sub(r"\n#.*", lambda line: "\n" if COMMENT.match(line[0]) else line[0], text)
    data = text.encode(errors="replace")
    # Line n runs from just after ends[n - 1] to ends[n].
    ends = _line_ends(data)
    start = ends[layout.start - 1] + 1
    has_commas = "," in usual_decimals and b"," in data[start : start + _PIECE]
    parse = partial(
        _parse, separator=separator, decimal=decimal or ("," if has_commas else "."), layout=layout
    )
    # pandas reads a plain file on several cores, but a buffer on one. So does this, in pieces.
    cuts = [start, *(ends[layout.start + _LINES_AT_ONCE : -1 : _LINES_AT_ONCE] + 1), len(data)]
    pieces = thread_map(lambda cut: parse(data[cut[0] : cut[1]]), list(pairwise(cuts)))
    if all(len(piece) == layout.width for piece in pieces):
        cells = [np.concatenate(parts) for parts in zip(*pieces, strict=True)]
    else:
        cells = parse(data[start:]) if len(pieces) > 1 else []
    numbers = np.arange(layout.start, ends.size)
    if len(cells) != layout.width or cells[0].size != numbers.size:
        return None
    if b" " in data or b"'" in data:
        cells = [_tidied(column, guarded=b"'" in data) for column in cells]
    may_have_comments = cells[0].dtype == object and any(mark in text for mark in "#%/")
    if may_have_comments and any(map(COMMENT.match, cells[0])):
        return None
    # A gap at the end of a row may be a row that is too short, or an empty one.
    doubtful = np.isnan(cells[layout.numeric[-1]])
    if separator == " " and cells[-1].dtype == object:
        doubtful |= cells[-1] == ""
    empty = []
    for row in np.flatnonzero(doubtful):
        line = data[ends[numbers[row] - 1] + 1 : ends[numbers[row]]].decode()
        if not line.strip(f"{separator} \t"):
            empty.append(row)
        elif len(line.split(separator.strip(" ") or None)) < layout.width:
            return None
    if empty:
        cells, numbers = [np.delete(column, empty) for column in cells], np.delete(numbers, empty)
    return layout.table_of_columns(cells, numbers, decimal, usual_decimals)


def _line_ends(data: bytes) -> NDArray[np.intp]:
    codes = np.frombuffer(data, np.uint8)
    # Searching in pieces spares a second array the size of the file.
    inner = [
        np.flatnonzero(codes[start : start + _PIECE] == ord("\n")) + start
        for start in range(0, codes.size, _PIECE)
    ]
    last = [] if data.endswith(b"\n") else [[len(data)]]
    return np.concatenate([[-1], *inner, *last])


def _parse(data: bytes, separator: str, decimal: str, layout: Layout) -> list[NDArray[Any]]:
    """The columns, or none if a row is too long or a number is not plain."""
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
    return [frame[position].to_numpy() for position in frame]


def _tidied(cells: NDArray[Any], *, guarded: bool) -> NDArray[Any]:
    if cells.dtype != object:
        return cells
    stripped = map(str.strip, cells)
    return np.fromiter(map(unguarded, stripped) if guarded else stripped, object, cells.size)
