"""The one way in which geocal compiles a function."""

from __future__ import annotations

import getpass
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.dispatcher import Dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's thread pools can hang after a fork, so kernels are serial and release the GIL instead.
# Sums may be reordered, which lets them vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # A separate copy of a callee gives other last digits when fresh than when read from the cache.
    "forceinline": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
}
_njit: Any = numba.njit
_config: Any = numba.config


def kernel(function: Function) -> Function:
    """Compile on first call, and keep the machine code on disk wherever that is possible."""
    with suppress(RuntimeError, AttributeError):
        return _cached(function)
    usual = _config.CACHE_DIR
    try:
        _config.CACHE_DIR = _private_temporary_folder()
        return _cached(function)
    except (RuntimeError, AttributeError, OSError):
        return cast(Function, _njit(**_OPTIONS)(function))
    finally:
        _config.CACHE_DIR = usual


def scalar(function: Function) -> Function:
    """Compile a small function into the kernels that call it, in the order it is written."""
    return cast(Function, _njit(error_model="numpy", fastmath={"contract"})(function))


def _cached(function: Function) -> Function:
    """Numba notices changes to a kernel's own file only, so it is told of those that it calls."""
    compiled = _njit(cache=True, **_OPTIONS)(function)
    if others := _files_of(function) - {function.__code__.co_filename}:
        stamps = [(each.st_mtime, each.st_size) for each in map(os.stat, sorted(others))]
        # There is no public way to. A Numba without these attributes compiles afresh each time.
        index = compiled._cache._cache_file
        index._source_stamp = index._source_stamp, stamps
    return cast(Function, compiled)


def _files_of(function: Callable[..., Any]) -> set[str]:
    """That of a function, and those of all the compiled ones that it calls by their bare names."""
    named = map(function.__globals__.get, function.__code__.co_names)
    called = (_files_of(each.py_func) for each in named if isinstance(each, Dispatcher))
    return {function.__code__.co_filename}.union(*called)


def _private_temporary_folder() -> str:
    """A cache for installs where neither the package nor the home folder is writable."""
    has_owners = hasattr(os, "getuid")
    user = os.getuid() if has_owners else getpass.getuser()
    folder = Path(tempfile.gettempdir()) / f"geocal-cache-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # The cache holds code, so a folder that someone else can write to must not be used.
    if has_owners and (status.st_uid != user or status.st_mode & 0o077):
        raise PermissionError(folder)
    return str(folder)
