"""Geometric anisotropy: a change of coordinates before an isotropic covariance."""

from __future__ import annotations

import math

import numpy as np

from geocal._support.types import Floats


def stretched(points: Floats, ratio: float, angle: float) -> Floats:
    """Rows of x and y, moved so that the range is the longest one in every direction.

    `angle` is the bearing of the longest range, in degrees from the y axis towards the x axis,
    and `ratio` is the shortest range over the longest.
    """
    if ratio == 1:
        return points
    sine, cosine = math.sin(math.radians(angle)), math.cos(math.radians(angle))
    x, y = points.T
    # A matrix product may round equal rows differently, which would part coincident sites.
    return np.column_stack([(x * cosine - y * sine) / ratio, x * sine + y * cosine])
