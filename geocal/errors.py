"""The exceptions and warnings that geocal raises."""

from __future__ import annotations

__all__ = ["GeocalError", "GeocalWarning", "InputError", "MissingExtraError", "TooLargeError"]


class GeocalError(Exception):
    """The base of every error that geocal raises on purpose."""


class InputError(GeocalError, ValueError):
    """Data, a file or an argument cannot be used. The message names the cause and the fix."""


class TooLargeError(InputError):
    """A request exceeds this machine's memory or a stated limit."""


class MissingExtraError(GeocalError, ImportError):
    """The call needs an optional dependency. The message names the extra to install."""


class GeocalWarning(UserWarning):
    """A result was produced, but something about it deserves a look."""
