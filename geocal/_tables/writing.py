"""CSV that keeps every digit, and that a spreadsheet cannot be made to run."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geocal._tables.rows import COMMENT, SUMMARY

# Apostrophes count too, so that removing one always restores the text.
_FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]|'*[\t\r]")
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]')


def csv_text(columns: Mapping[str, ArrayLike]) -> str:
    """A header and one line for each row. Text that looks like a formula gains an apostrophe."""
    cells = [[_text_cell(name), *_cells(values)] for name, values in columns.items()]
    return "".join(",".join(row) + "\n" for row in zip(*cells, strict=True))


def unescaped(cell: str) -> str:
    """Text without the apostrophe that kept a spreadsheet from running it."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def as_text(cell: object) -> str:
    """Any cell as text. netCDF-3 holds labels as bytes."""
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def _cells(values: ArrayLike) -> list[str]:
    array = np.asarray(values)
    if array.dtype.kind in "fiu":
        return list(map(repr, array.tolist()))
    return ["" if pd.isna(cell) else _text_cell(cell) for cell in array]


def _text_cell(cell: object) -> str:
    if isinstance(cell, int | float):
        return str(cell)
    text = as_text(cell)
    if _FORMULA.match(text):
        text = "'" + text
    # Quotes also keep a label from being read as a comment, or as a row of totals.
    if _NEEDS_QUOTES.search(text) or COMMENT.match(text) or SUMMARY.fullmatch(text):
        return '"' + text.replace('"', '""') + '"'
    return text
