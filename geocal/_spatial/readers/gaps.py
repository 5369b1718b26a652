"""Codes that stand for a missing value."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geocal._spatial.readers.roles import Roles
from geocal._support.checks import as_number
from geocal._support.messages import warn
from geocal._tables.numbers import is_number, parse_numbers
from geocal._tables.table import Column, Table

_LIKELY_CODES = (
    -99, -99.9, -99.99, -999, -999.25, -999.9, -999.99, -9999, -9999.9, -32768, -99999, -999999,
    9999, 99999, 999999,
)  # fmt: skip
_HUGE = 1e20


def without_codes(table: Table, missing: Any) -> Table:
    """The table with a gap wherever it holds one of the user's codes."""
    codes = list(missing) if pd.api.types.is_list_like(missing) else [missing]
    words = {code.strip().casefold() for code in codes if isinstance(code, str)}
    numbers = [as_number(code, "missing") for code in codes if not isinstance(code, str)]
    numbers += parse_numbers(filter(is_number, words), ".").tolist()
    return replace(table, columns=[_blanked(column, words, numbers) for column in table.columns])


def _blanked(column: Column, words: set[str], numbers: list[float]) -> Column:
    if column.cells.dtype != object:
        # A float32 column holds the nearest float32 to the code.
        with np.errstate(over="ignore"):
            codes = np.array(numbers, np.float32 if column.cells.dtype == np.float32 else None)
        coded = np.isin(column.numbers, codes)
        return (
            replace(column, cells=np.where(coded, np.nan, column.cells)) if coded.any() else column
        )
    coded = np.isin(column.numbers, numbers)
    coded |= np.array([cell.casefold() in words for cell in column.cells])
    return replace(column, cells=np.where(coded, "", column.cells))


def warn_of_codes(table: Table, roles: Roles) -> None:
    """Point out a usual code that lies well outside the rest of its column."""
    for column in filter(None, (*roles.values, roles.elevation, roles.x, roles.y)):
        values = column.numbers
        for code in {np.fmin.reduce(values), np.fmax.reduce(values)}:
            if not (_HUGE <= abs(code) < np.inf or np.isclose(code, _LIKELY_CODES, 1e-7).any()):
                continue
            coded = values == code
            if not (np.abs(values[~coded] - code) < abs(code) / 4).any():
                warn(
                    f"{table.place(int(coded.argmax()))}: column {column} holds {code:g} "
                    f"({coded.sum():,} in all), which is read as a number. If it marks a gap, "
                    f"give missing={str(code).removesuffix('.0')}; if not, missing=[]."
                )
