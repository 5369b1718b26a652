"""Names that the readers still import from here."""

from __future__ import annotations

from geocal._spatial.units import is_known_unit

__all__ = ["UNIT_MARKS", "is_known_unit"]

UNIT_MARKS: tuple[str, ...] = ()
