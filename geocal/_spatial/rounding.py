"""Telling sites that rounding has merged from true replicates."""

from __future__ import annotations

import numpy as np
from pyproj import CRS
from scipy.spatial import KDTree

from geocal._spatial.crs import METRES_IN_A_DEGREE, metres_per_unit
from geocal._support.types import Floats, Mask

# Fewer places than this may well be round numbers by chance.
_FEWEST_PLACES = 8
# In metres. Rounding this coarse merges sites even where the rest lie far apart.
_COARSE = 100.0
_TOO_FINE_TO_MATTER = 0.01


def merged_by_rounding(x: Floats, y: Floats, crs: CRS) -> tuple[Mask, str] | None:
    """The sites that share a place and how they were rounded, if rounding is the likely cause."""
    places = np.column_stack([x, y])
    unit = METRES_IN_A_DEGREE if crs.is_geographic else metres_per_unit(crs)
    step = _decimal_step(places, unit)
    single_step = float(np.spacing(np.abs(places).max().astype(np.float32)))
    is_single = (
        single_step > max(step, _TOO_FINE_TO_MATTER / unit)
        and (places.astype(np.float32) == places).all()
    )
    if not (step or is_single):
        return None
    distinct, which, counts = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    # A design that repeats every place equally often has true replicates.
    if len(distinct) < _FEWEST_PLACES or counts.min() == counts.max():
        return None
    shared = counts[which.ravel()] > 1
    if is_single:
        return shared, f"to float32, in steps of about {single_step * unit:.2g} m"
    # A plot or a grid of stations is laid out in round metres, and may repeat one station.
    if crs.is_engineering or (crs.is_projected and (counts > 1).sum() < 2):
        return None
    # If rounding merged some sites, it will have left others just one step apart.
    is_crowded = KDTree(distinct).query(distinct, k=2)[0][:, 1].min() < 1.5 * step
    if is_crowded or step * unit >= _COARSE:
        return shared, f"to steps of about {step * unit:,.6g} m"
    return None


def _decimal_step(places: Floats, unit: float) -> float:
    """The largest power of ten that divides all the coordinates, or 0 if it is under a metre."""
    for power in range(4, -7, -1):
        step = 10.0**power
        if step * unit < 1:
            break
        # A few sites rule out most steps, and spare a large survey the work.
        if all(_are_whole(some / step) for some in (places[:20], places)):
            return step
    return 0.0


def _are_whole(numbers: Floats) -> bool:
    return bool((np.abs(numbers - numbers.round()) < 1e-6).all())
