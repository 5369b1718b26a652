"""Long, regular tables, at the speed of pandas' parser."""

import io

import numpy as np
import pandas as pd

from geocal._tables.layout import Layout
from geocal._tables.numbers import GAPS
from geocal._tables.table import Table
from geocal._tables.writing import unguarded


def long_table(
    text: str, separator: str, layout: Layout, decimal: str | None, usual_decimals: str
) -> Table | None:
    """The table, or None if some line needs the closer look that short files get."""
    start = 0
    for _ in range(layout.start - 1):
        start = text.index("\n", start) + 1
    if decimal == "," or any(text.find(mark, start) >= 0 for mark in "#%"):
        return None
    data = text.encode(errors="replace")
    stream = io.BytesIO(data)
    stream.seek(len(text[:start].encode(errors="replace")))
    frame = _parse(stream, separator, layout)
    lines = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")) + (data[-1:] != b"\n")
    if frame is None or frame.shape != (lines - layout.start + 1, layout.width):
        return None
    cells = [frame[position].to_numpy() for position in range(layout.width)]
    numbers = np.arange(layout.start, layout.start + len(frame))
    filled = np.zeros(len(frame), dtype=bool)
    for position in layout.numeric:
        filled |= ~np.isnan(cells[position])
    # A gap at the end of a row may be a row that is too short, and a row of gaps may be empty.
    doubtful = ~filled | np.isnan(cells[layout.numeric[-1]])
    if separator == " " and cells[-1].dtype == object:
        doubtful |= cells[-1] == ""
    if doubtful.any():
        every_line = text.split("\n")
        for row in np.flatnonzero(doubtful):
            line = every_line[numbers[row] - 1]
            filled[row] = bool(line.strip(f"{separator} \t"))
            if filled[row] and len(line.split(separator.strip(" ") or None)) < layout.width:
                return None
        cells, numbers = [column[filled] for column in cells], numbers[filled]
    if "'" in text or (separator != " " and text.find(" ", start) >= 0):
        cells = [
            np.array([unguarded(cell.strip()) for cell in column], dtype=object)
            if column.dtype == object
            else column
            for column in cells
        ]
    return layout.table_of_columns(cells, numbers, decimal, usual_decimals)


def _parse(stream: io.BytesIO, separator: str, layout: Layout) -> pd.DataFrame | None:
    kinds = {n: np.float64 if n in layout.numeric else object for n in range(layout.width)}
    try:
        return pd.read_csv(
            stream,
            sep=r"\s+" if separator == " " else separator,
            header=None,
            dtype=kinds,
            na_values=dict.fromkeys(layout.numeric, GAPS),
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (ValueError, IndexError):
        return None
