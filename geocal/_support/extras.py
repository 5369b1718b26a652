"""Imports of optional dependencies."""

from __future__ import annotations

import importlib
from typing import Any

from geocal.errors import MissingExtraError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with geocal's {extra!r} "
            f'extra. In your clone of geocal, run: pip install ".[{extra}]"'
        ) from error
