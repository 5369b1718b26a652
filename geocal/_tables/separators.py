"""Telling what sets a text's cells apart."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from geocal._tables import aligned
from geocal._tables.angles import is_angle
from geocal._tables.cells import holds_data, is_quantity
from geocal._tables.numbers import is_number
from geocal._tables.rows import COMMENT, Hints

SPACES = " "
# In order of preference: commas and spaces also occur inside cells.
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
# A quote within a cell, such as the mark for seconds, encloses nothing.
_QUOTED = re.compile(r'(?<![^\t;|, ])"((?:[^"]|"")*)"')
_TWO_NUMBERS = re.compile(r"\d[^\d.]+\d")


def find_separator(lines: Sequence[str], hints: Hints) -> str | None:
    """The separator that cuts the most lines into equally many cells, with numbers among them."""
    lines = [line[:5000] for line in lines if not COMMENT.match(line)]
    # What quotes enclose is one cell, whatever it holds.
    sample = [
        _QUOTED.sub(_stand_in, line)
        for line in _sampled([line for line in lines if _TWO_NUMBERS.search(line)])
    ]
    commas_may_be_decimal = all(
        is_number(word) for line in sample[-10:] for word in line.split() if "," in word
    )

    def regular_lines(separator: str) -> int:
        if separator == SPACES:
            rows = [aligned.words(aligned.uncommented(line)) for line in sample]
            named = set()
        else:
            rows = [[cell.strip() for cell in line.split(separator)] for line in sample]
            top = (line.split(separator) for line in lines[:20] if separator in line)
            named = {len(cells) for cells in top if hints.count_known(cells[:50]) >= 2}
        takes_angles = separator != "," or not commas_may_be_decimal
        # Only tabs may be there to align, so only they must agree in number.
        widths = Counter(
            len(cells) if separator in ("\t", SPACES) else 0
            for cells in rows
            if holds_data(cells)
            and (len(cells) in named or not _runs_together(cells, takes_angles))
        )
        return max(widths.values(), default=0)

    counts = {separator: regular_lines(separator) for separator in _SEPARATORS}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else None


def _stand_in(quoted: re.Match[str]) -> str:
    """A cell of the same kind, without any separator in it."""
    return "0" if is_quantity(quoted[1].replace('""', '"').strip()) else "text"


def _sampled(lines: Sequence[str]) -> Sequence[str]:
    """Up to 200 lines from all over, so that neither a long title nor long notes decide."""
    return lines[:: len(lines) // 200 + 1]


def _runs_together(cells: Sequence[str], takes_angles: bool) -> bool:
    """Whether a cell is really several numbers. A pair like 7 55 12 and 112 18 30 is not."""
    several = [
        cell
        for cell in cells
        if len(parts := re.split(r"[\s;|]+", cell)) > 1
        and all(map(is_number, parts))
        and not is_number(cell)
    ]
    return bool(several) and not (takes_angles and sum(map(is_angle, several)) == 2)
