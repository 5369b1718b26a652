"""Writing files whole or not at all."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from geocal._support.messages import warn
from geocal._support.types import FilePath
from geocal.errors import GeocalError, InputError

# Names for what a process already has open, which may be a file that its shell appends to.
_OPEN_STREAMS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")
_SECONDS_FOR_A_READER = 5.0
_ACCESS_LIST = "system.posix_acl_access"


class _WriteError(GeocalError, OSError):
    """The system refused a write."""


@contextmanager
def replacing(path: FilePath, sidecars: Sequence[str] = ()) -> Iterator[Path]:
    """Yield a draft path that takes the place of `path` once the block has succeeded.

    The draft has a folder of its own, which may hold other scratch files. A pipe or a terminal
    is not replaced: the finished draft is written into it.

    Args:
        path: The file to write.
        sidecars: Endings of files that describe it, such as ".aux.xml". The draft's own go with
            it, and those of an earlier file are removed.
    """
    given = Path(path).expanduser()
    try:
        if given.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if given.is_block_device() or given.is_socket():
            raise InputError(f"{path} is a disk or a socket. Give the name of a file.")
        if is_stream(given):
            with tempfile.TemporaryDirectory(prefix="geocal-") as scratch:
                yield (draft := Path(scratch) / given.name)
                _copy_into(draft, given)
                if lost := [ending for ending in sidecars if Path(f"{draft}{ending}").exists()]:
                    warn(f"{path} is no file, so its {lost[0]} is lost. Write to a file instead.")
            return
        target = given.resolve()
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {path}: its folder does not exist. Create it first.")
        with _folder_beside(target) as folder:
            yield (draft := folder / target.name)
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            # SQLite, for one, makes files that a group cannot write, whatever the umask.
            (fresh := folder / folder.name).touch()
            _copy_permissions(target if target.exists() else fresh, draft)
            draft.replace(target)
            # A program looks for sidecars under the name that it was given, which may be a link.
            for name in {target, given.parent.resolve() / given.name}:
                _renew_sidecars(draft, name, sidecars)
    except OSError as error:
        raise _WriteError(
            f"Could not write {path}: {error.strerror or error}. Any earlier file is unchanged. "
            "Check the free space and your permissions."
        ) from error


def is_stream(path: Path) -> bool:
    """Whether the path is a pipe, a terminal or the like, which must never be replaced."""
    return path.is_fifo() or path.is_char_device() or path.as_posix().startswith(_OPEN_STREAMS)


@contextmanager
def _folder_beside(target: Path) -> Iterator[Path]:
    """On Windows, a file from one of tempfile's folders would stay its owner's alone."""
    folder = target.with_name(f".geocal-{secrets.token_hex(6)}")
    # The earlier file may be private, and then so must its draft be.
    folder.mkdir(0o700 if os.name == "posix" and target.exists() else 0o777)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _copy_permissions(original: Path, draft: Path) -> None:
    """Whoever can use the original can use the draft, as far as we may grant that."""
    status = original.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, owner, group)
    if hasattr(os, "setxattr"):
        with suppress(OSError):
            os.removexattr(draft, _ACCESS_LIST)
        with suppress(OSError):
            os.setxattr(draft, _ACCESS_LIST, os.getxattr(original, _ACCESS_LIST))
    # Some shared drives and memory cards have no modes to set.
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(status.st_mode))


def _renew_sidecars(draft: Path, name: Path, endings: Sequence[str]) -> None:
    for ending in endings:
        new, old = Path(f"{draft}{ending}"), Path(f"{name}{ending}")
        try:
            for stale in (old, Path(f"{name}{ending.upper()}")):
                if os.path.lexists(stale):
                    stale.unlink()
            if os.path.lexists(new):
                shutil.copyfile(new, old)
        except OSError as error:
            raise InputError(
                f"{name} is written, but {old.name} beside it could not be renewed: "
                f"{error.strerror}. A GIS may misread the file. Write it under another name."
            ) from error


def _copy_into(draft: Path, stream: Path) -> None:
    with draft.open("rb") as source, open(_open_for_writing(stream), "wb") as sink:
        shutil.copyfileobj(source, sink)


def _open_for_writing(stream: Path) -> int:
    """A descriptor to write to. A plain `open` would wait for ever on a pipe that nobody reads."""
    flags = os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0) | getattr(os, "O_NOCTTY", 0)
    if os.name != "posix" or not stream.is_fifo():
        return os.open(stream, flags)
    deadline = time.monotonic() + _SECONDS_FOR_A_READER
    while True:
        try:
            descriptor = os.open(stream, flags | os.O_NONBLOCK)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            if time.monotonic() > deadline:
                raise InputError(
                    f"{stream} is a pipe that nothing reads. Start its reader first, or give the "
                    "name of a file."
                ) from None
            time.sleep(0.05)
        else:
            os.set_blocking(descriptor, True)
            return descriptor


def write_bytes(path: FilePath, content: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(content)


def write_text(path: FilePath, text: str) -> None:
    """Write UTF-8 text with plain line feeds."""
    write_bytes(path, text.encode())
