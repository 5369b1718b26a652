"""Writing files whole or not at all."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from geocal._support.types import FilePath
from geocal.errors import GeocalError, InputError


class _WriteError(GeocalError, OSError):
    """The system refused a write."""


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a draft path that takes the place of `path` once the block has succeeded.

    The draft has a folder of its own beside the target, which may hold other scratch files.
    """
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist. Create it first.")
    try:
        with tempfile.TemporaryDirectory(prefix=".geocal-", dir=target.parent) as folder:
            draft = Path(folder) / target.name
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise _WriteError(
            f"Could not write {path}: {error.strerror or error}. Any earlier file is unchanged. "
            "Check the free space and your permissions."
        ) from error


def write_bytes(path: FilePath, content: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(content)


def write_text(path: FilePath, text: str) -> None:
    """Write UTF-8 text with plain line feeds."""
    write_bytes(path, text.encode())
