"""Codes that stand for a missing value."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from geocal._spatial.readers.crs import is_utm
from geocal._spatial.readers.roles import Roles, meaning
from geocal._support.checks import as_number
from geocal._support.messages import warn
from geocal._support.types import Floats, Mask
from geocal._tables.numbers import is_number, parse_numbers
from geocal._tables.table import Column, Table

_LIKELY_CODES = (
    -99, -99.9, -99.99, -999, -999.25, -999.9, -999.99, -9999, -9999.9, -32768, -99999, -999999,
    9999, 99999, 999999,
)  # fmt: skip
_HUGE = 1e20
# In metres. Between these, a code such as 0 may as well be a site's true elevation.
_LOW_GROUND, _HIGH_GROUND = -99, 9000


@dataclass(frozen=True)
class Codes:
    """The user's words and numbers for a gap."""

    words: frozenset[str]
    numbers: tuple[float, ...]

    @classmethod
    def of(cls, missing: Any) -> Codes:
        codes = list(missing) if pd.api.types.is_list_like(missing) else [missing]
        texts = {code.strip().casefold() for code in codes if isinstance(code, str)}
        numbers = [as_number(code, "missing") for code in codes if not isinstance(code, str)]
        numbers += parse_numbers(filter(is_number, texts), ".").tolist()
        return cls(frozenset(text for text in texts if not is_number(text)), tuple(numbers))

    def without_words(self, table: Table) -> Table:
        """The table with a gap for each word, in every column."""
        if not self.words:
            return table
        return replace(table, columns=[_blanked(c, self._matches_word(c)) for c in table.columns])

    def without_numbers(self, table: Table, roles: Roles, crs: CRS | None) -> Table:
        """The table with a gap for each number, unless that may be a place or a label."""
        coded = {column: self._matches_number(column) for column in table.columns}
        x, y = roles.x.numbers, roles.y.numbers
        # No site lies at (-999, -999), but one may lie at the origin of a local plane.
        nowhere = (x == y) & ((x != 0) | bool(crs and not crs.is_engineering))
        if crs.is_geographic if crs else meaning(roles.x) == "longitude":
            nowhere |= (np.abs(x) > 360) | (np.abs(y) > 90)
        elif is_utm(crs) if crs else roles.zone:
            nowhere |= (x <= 0) | (y < 0)
        for column in (roles.x, roles.y):
            coded[column] &= nowhere | (np.abs(column.numbers) >= _HUGE)
        if column_of_heights := roles.elevation:
            heights = column_of_heights.numbers
            coded[column_of_heights] &= (heights <= _LOW_GROUND) | (heights >= _HIGH_GROUND)
        for column in table.columns:
            if meaning(column) == "label" and column not in roles.values:
                coded[column][:] = False
        return replace(table, columns=[_blanked(c, coded[c]) for c in table.columns])

    def _matches_word(self, column: Column) -> Mask:
        worded = np.zeros(column.cells.size, dtype=bool)
        cells = column.cells[column.flaws]
        worded[column.flaws] = [str(cell).casefold() in self.words for cell in cells]
        return worded

    def _matches_number(self, column: Column) -> Mask:
        # A float32 column holds the nearest float32 to the code.
        with np.errstate(over="ignore"):
            codes = np.array(self.numbers, np.float32 if column.cells.dtype == np.float32 else None)
        return np.isin(column.numbers, codes)


def _blanked(column: Column, coded: Mask) -> Column:
    if not coded.any() or column.cells.dtype.kind not in "fiuO":
        return column
    gap = "" if column.cells.dtype == object else np.nan
    return replace(column, cells=np.where(coded, gap, column.cells))


def is_likely_code(values: Floats) -> Mask:
    """Which values are ones that programs write for a gap."""
    usual = np.isclose(values[:, None], _LIKELY_CODES, 1e-7).any(axis=1)
    return np.asarray(usual | ((np.abs(values) >= _HUGE) & np.isfinite(values)))


def warn_of_codes(table: Table, roles: Roles, given: Codes | None) -> None:
    """Point out a usual code that lies well outside the rest of its column.

    Once the user has given codes, only those that were left in x or y are pointed out.
    """
    places = (roles.x, roles.y)
    others = () if given else (*roles.values, *roles.limits.values(), roles.elevation)
    for column in filter(None, (*others, *places)):
        values = column.numbers
        extremes = np.unique([np.fmin.reduce(values), np.fmax.reduce(values)])
        for code in extremes[is_likely_code(extremes)].tolist():
            coded = values == code
            if (np.abs(values[~coded] - code) < abs(code) / 4).any():
                continue
            found = (
                f"{table.place(int(coded.argmax()))}: column {column} holds {code:g} "
                f"({coded.sum():,} in all), which is read as a number. If it marks a gap,"
            )
            if column not in places:
                warn(f"{found} give missing={str(code).removesuffix('.0')}; if not, missing=[].")
            elif not given:
                warn(f"{found} write NA in its place; if not, give missing=[].")
            elif code in given.numbers:
                warn(f"{found} write NA in its place: missing= leaves a possible place alone.")
