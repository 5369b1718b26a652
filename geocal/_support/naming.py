"""Giving a class or function from a private file its public name."""

from __future__ import annotations

import linecache
import sys
from typing import Any, ForwardRef


def publish(item: Any, package: str) -> None:
    """Make `item` print, raise and pickle as `package.Name`.

    Python's own tools look for an item in the module that it names, so they are shown the way.
    """
    home = sys.modules[item.__module__]
    if home.__name__ == package:
        return
    first_line = vars(item).get("__firstlineno__")  # Python 3.13 drops this with the old name.
    item.__module__ = package
    # For doctest.
    vars(home).setdefault("__test__", {})[item.__name__] = item
    if not isinstance(item, type):
        return

    # For typing.get_type_hints.
    annotations = vars(item).get("__annotations__", {})
    for name, text in annotations.items():
        if isinstance(text, str):
            annotations[name] = ForwardRef(text, module=home.__name__, is_class=True)

    # For inspect.getsource, which reads the package's file through the line cache.
    file = str(sys.modules[package].__file__)
    before = linecache.getlines(file)
    linecache.cache[file] = (0, None, before + linecache.getlines(str(home.__file__)), file)
    if first_line is not None:
        item.__firstlineno__ = len(before) + first_line  # type: ignore[attr-defined]
