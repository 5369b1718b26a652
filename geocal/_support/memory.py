"""Refusing work that cannot fit in memory, before it starts."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import psutil

from geocal.errors import TooLargeError

_ALWAYS_FITS = 2**27


def require_memory(size: float, request: str, way_out: str) -> None:
    """Raise TooLargeError if `size` bytes are more than is free."""
    if size > _ALWAYS_FITS and size > (free := _free_memory()):
        raise TooLargeError(
            f"{request} would need {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
            f"is free. {way_out}"
        )


def _free_memory() -> int:
    free = int(psutil.virtual_memory().available)
    # A Linux container may be allowed less than its host reports.
    with suppress(OSError, ValueError):
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free
