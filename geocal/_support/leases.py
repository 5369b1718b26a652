"""How a worker learns that its work is no longer wanted, which no executor can tell it.

The sender holds an empty file for as long as it wants results. A worker that has seen that file,
as any on the same machine has, can stop a long program once it has gone.
"""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

_CURRENT: ContextVar[Path | None] = ContextVar("lease", default=None)
_seen: set[Path] = set()


def new_lease() -> Path | None:
    """The sender deletes it when it has done. There is none if no folder can be written."""
    with suppress(OSError):
        handle, name = tempfile.mkstemp(prefix="geocal-lease-")
        os.close(handle)
        return Path(name)
    return None


@contextmanager
def working_under(lease: Path | None) -> Iterator[None]:
    if lease is not None and lease not in _seen:
        with suppress(OSError):
            lease.stat()
            _seen.add(lease)
    token = _CURRENT.set(lease)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def is_withdrawn() -> bool:
    """Whether the job that this thread is working on has lost its sender."""
    lease = _CURRENT.get()
    return lease is not None and lease in _seen and not lease.exists()
