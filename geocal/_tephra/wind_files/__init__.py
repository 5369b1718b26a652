"""Reading wind profiles from users' files."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from geocal._tables.text import read_text
from geocal._tephra.wind import Wind


def read_wind(path: Any, **options: Any) -> Wind:
    """Read Tephra2's height, speed and direction."""
    return Wind(*np.loadtxt(read_text(path).splitlines(), ndmin=2).T)


def read_winds(path: Any, **options: Any) -> Iterator[Wind]:
    """Read each profile in a file."""
    return iter([read_wind(path)])
