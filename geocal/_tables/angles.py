"""Longitudes and latitudes as people write them: degrees, minutes, seconds and hemispheres."""

from __future__ import annotations

import re
from typing import NamedTuple

_PART = r"\d{1,3}(?:[.,]\d+)?"
_DEGREES, _MINUTES, _SECONDS = "[°º˚]", "['′’´‘]", "(?:[\"″”“]|['′’´‘]{2})"
_SIDE = r"(?i:north|south|east|west|[NSEW])"
_ANGLE = re.compile(
    rf"(?:(?P<before>{_SIDE}) *)?(?P<sign>[-+−]?)(?P<degrees>{_PART})"
    rf"(?:(?: *(?:{_DEGREES}|deg|d) *| +|[:-])(?P<minutes>{_PART})"
    # In 7d55m12s the s is seconds; in 7°55'12s it is south.
    rf"(?:(?: *(?:{_MINUTES}|(?P<lettered>m)) *| +|[:-])(?P<seconds>{_PART})"
    rf"(?(lettered)s?| *{_SECONDS}?)| *(?:{_MINUTES}|m)?)| *(?:{_DEGREES}|deg)?)"
    rf" *(?P<after>{_SIDE})?"
)
# An angle with its symbols is one cell, even where spaces set the cells apart.
_MARKED = rf"[-+−]?{_PART}{_DEGREES}(?: ?{_PART}{_MINUTES}(?: ?{_PART}{_SECONDS})?)?"
WITH_SYMBOLS = rf"(?:[NSEW] ?{_MARKED}|{_MARKED}(?: ?[NSEW])?)(?!\S)"
_SURELY_AN_ANGLE = re.compile(
    rf"{_DEGREES}|\d[ :]\d|\dd\d+m|\.\d\d|\d-\d+-[\d.]+ ?[NSEW]|\d [NSEW]$"
)


class Angle(NamedTuple):
    """Signed degrees, and the hemisphere's capital letter if one was written."""

    degrees: float
    side: str


def parse_angle(cell: str) -> Angle | None:
    """The angle in a cell, or None if it holds no sound one."""
    match = _ANGLE.fullmatch(cell) if len(cell) < 50 else None
    if not match or (match["before"] and match["after"]):
        return None
    written = filter(None, match.group("degrees", "minutes", "seconds"))
    parts = [float(part.replace(",", ".")) for part in written]
    side = (match["before"] or match["after"] or "")[:1].upper()
    has_minus = match["sign"] in ("-", "−")
    if parts[0] > 360 or any(part > 60 for part in parts[1:]) or any(p % 1 for p in parts[:-1]):
        return None
    if has_minus and side in ("N", "E"):
        return None
    size = sum(part / 60**order for order, part in enumerate(parts))
    return Angle(-size if has_minus or side in ("S", "W") else size, side)


def is_angle(cell: str) -> bool:
    """Whether a cell is an angle, and could not as well be a label such as S1."""
    return bool(_SURELY_AN_ANGLE.search(cell) and parse_angle(cell))
