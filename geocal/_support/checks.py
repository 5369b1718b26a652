"""Checks of arguments, with messages that name the argument."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from geocal._support.messages import suggestion
from geocal._support.types import Floats
from geocal.errors import InputError


def as_number(value: Any, name: str) -> float:
    """A finite float."""
    try:
        number = math.nan if isinstance(value, str | bytes | bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return number


def as_positive(value: Any, name: str) -> float:
    """A finite float above zero."""
    number = as_number(value, name)
    if number <= 0:
        raise InputError(f"{name} must be above 0, not {number:g}.")
    return number


def as_count(value: Any, name: str, least: int = 1) -> int:
    """A whole number of at least `least`."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def as_floats(values: Any, name: str) -> Floats:
    """A float64 copy, with NaN for masked entries."""
    try:
        if np.asarray(values).dtype.kind in "cmM":
            raise TypeError("they are dates, durations or complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}.") from None


def as_choice(value: Any, choices: Iterable[str], name: str) -> str:
    """One of the given words, in any letter case."""
    choices = list(choices)
    if isinstance(value, str) and value.lower() in choices:
        return value.lower()
    raise InputError(
        f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}."
        + suggestion(str(value), choices)
    )


def as_levels(values: Any, name: str) -> Floats:
    """One or more distinct finite numbers, rising."""
    levels = np.unique(as_floats(values, name))
    if not levels.size or not np.isfinite(levels).all():
        raise InputError(f"{name} must be one or more finite numbers, not {values!r}.")
    return levels


def as_share(value: Any, name: str) -> float:
    """A number between 0 and 1."""
    if not 0 < (number := as_number(value, name)) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.95, not {number:g}.")
    return number
