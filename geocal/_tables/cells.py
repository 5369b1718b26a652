"""The three kinds of cell by which a table is found: quantities, gaps and words."""

from __future__ import annotations

from collections.abc import Iterable

from geocal._tables.angles import is_angle
from geocal._tables.inexact import is_inexact
from geocal._tables.numbers import GAPS, is_number


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, an angle, a bound or a trace."""
    return is_number(cell) or (cell != "" and (is_inexact(cell) or is_angle(cell)))


def is_word(cell: str) -> bool:
    """Whether a cell is neither a quantity nor a gap."""
    return cell not in GAPS and not is_quantity(cell)


def holds_data(cells: Iterable[str]) -> bool:
    """Whether a row has two quantities, as a site's must."""
    quantities = filter(is_quantity, cells)
    return bool(next(quantities, None) and next(quantities, None))
