"""The slopes of the residuals at a point, from whatever runs lie about it."""

from __future__ import annotations

import numpy as np

from geocal._support.types import Floats


def closeness(offsets: Floats) -> Floats:
    """How much a run counts, for rows of offsets that are in multiples of a width."""
    return np.asarray(1 / (1 + np.sum(offsets**2, axis=1) ** 2))


def slopes_at(
    point: Floats, residuals: Floats, points: Floats, others: Floats, width: float
) -> Floats:
    """On (axis, site): the plane through `residuals` that best fits those, `others`, at `points`.

    Runs about `width` away decide it: nearer ones see a model's steps and its rounding, and
    farther ones its curvature, as do any that change the residuals by more than their own size.
    """
    with np.errstate(all="ignore"):
        changes = others - residuals
        sizes = np.sum(changes**2, axis=1) / max(float(residuals @ residuals), 1e-200)
    usable = sizes < 1e100
    offsets = (points[usable] - point) / width
    roots = np.sqrt(closeness(offsets) / (1 + sizes[usable] ** 2))[:, None]
    return np.asarray(np.linalg.lstsq(offsets * roots, changes[usable] * roots)[0] / width)
