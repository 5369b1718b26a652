"""A model's latest predictions, kept for moves in which only the errors' parameters change."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from threading import Lock
from typing import Any

import numpy as np

from geocal._support.types import Floats

# Enough for every walker of two populations, and all that they have been offered in a stage.
_MOST_RUNS = 20_000


class LatestRuns:
    """Holds up to `most` runs, and drops the one that has gone unused for the longest."""

    def __init__(self, most: int) -> None:
        self._most, self._lock = min(most, _MOST_RUNS), Lock()
        self._kept: OrderedDict[tuple[bytes, bool], Floats] = OrderedDict()

    def predictions(self, run: Callable[..., Floats], values: Floats, *, rough: bool) -> Floats:
        """As `run(values, rough=rough)`, which is called only for the rows that are not held."""
        if not self._most:
            return run(values, rough=rough)
        keys = [(row.tobytes(), rough) for row in values]
        found: list[Any] = [self._kept.get(key) for key in keys]
        if absent := [index for index, each in enumerate(found) if each is None]:
            for index, predicted in zip(absent, run(values[absent], rough=rough), strict=True):
                found[index] = predicted.copy()
        with self._lock:
            for key, predicted in zip(keys, found, strict=True):
                self._kept[key] = predicted
                self._kept.move_to_end(key)
            while len(self._kept) > self._most:
                self._kept.popitem(last=False)
        return np.array(found)
