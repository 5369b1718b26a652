"""Loads on a DEM, at a fraction of the cost of summing every parcel in every cell.

Flat grids are cheap, and the load of most parcels is smooth in the ground's elevation. So their
sum is rendered flat at a few elevations and interpolated. The other parcels are summed cell by
cell, and so is any cell where the interpolation has not converged.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from geocal._support.threads import thread_map, windows
from geocal._support.types import Floats, Mask
from geocal._tephra import landing, loads
from geocal._tephra.flat import sum_on_grid
from geocal._tephra.kernels import EAST, NORTH, PEAK, SHARPNESS, SLOWNESS, TIME, Eruption, Release
from geocal._tephra.settling import fall

_BLOCK = 128
# On a narrower block, the flat grids cost more than they save.
_NARROWEST = 24
_NODES = chebyshev.chebpts2(12)
# The most that the last terms of a series may add up to. The true error can be ten times that.
_SETTLED = 2e-7
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))


def on_terrain(
    eruption: Eruption, release: Release, east: Floats, north: Floats, ground: Floats
) -> Floats:
    """Load for each kilogram erupted, on (north, east). It is NaN where the ground is."""
    parcels, _ = fall(eruption, release)
    result = np.full(ground.shape, np.nan)

    def fill(window: tuple[slice, slice]) -> None:
        x, y, z = east[window[1]], north[window[0]], ground[window]
        known = np.isfinite(z)
        rows, columns = np.nonzero(known)
        cells = np.column_stack([x[columns], y[rows], z[known]])
        values = np.full(len(cells), np.nan)
        if min(z.shape) >= _NARROWEST and len(cells) > z.size / 4:
            values = _interpolated(parcels, eruption, release, x, y, known, cells)
        left = np.isnan(values)
        if left.any():
            values[left] = loads.at_sites(eruption, release, cells[left])
        result[window][known] = values

    thread_map(fill, windows(ground.shape, _BLOCK))
    return result


def _interpolated(
    parcels: Floats,
    eruption: Eruption,
    release: Release,
    east: Floats,
    north: Floats,
    known: Mask,
    cells: Floats,
) -> Floats:
    """The loads at a block's known cells, or NaN where they are in doubt."""
    low, high = cells[:, 2].min(), cells[:, 2].max()
    heights = low + (high - low) * (_NODES + 1) / 2
    landed = np.empty((heights.size, 4, parcels.shape[1]))
    for table, height in zip(landed, heights, strict=True):
        table[:] = landing.land_at(parcels, eruption, release, height)
    erratic = _changes_law(parcels, eruption, low, high) | _outruns_nodes(landed)
    if erratic.mean() > 0.4:
        return np.full(len(cells), np.nan)
    landed[:, PEAK, erratic] = 0.0
    flat = sum_on_grid(landed, east, north).reshape(heights.size, -1)
    is_positive = flat.min(axis=0) > 1e-100
    # Logarithms make the error relative, however small the load.
    series = _TO_SERIES @ np.log(np.maximum(flat, 1e-300, out=flat), out=flat)
    is_sure = is_positive & (np.abs(series[-3:]).sum(axis=0) < _SETTLED)
    if not known.all():
        series, is_sure = series.compress(known.ravel(), axis=1), is_sure[known.ravel()]
    place = 2 * (cells[:, 2] - low) / (high - low or 1.0) - 1
    values = np.exp(chebyshev.chebval(place, series, tensor=False))
    values += landing.loads_from(parcels.compress(erratic, axis=1), eruption, release, cells)
    return np.where(is_sure, values, np.nan)


def _changes_law(parcels: Floats, eruption: Eruption, low: float, high: float) -> Mask:
    """The parcels whose spread jumps, as their fall time passes the threshold in this range."""
    depth = (eruption.fall_time_threshold - parcels[TIME]) / parcels[SLOWNESS]
    elevation = eruption.vent_elevation - depth
    return np.asarray((low - 1e-3 <= elevation) & (elevation <= high + 1e-3))


def _outruns_nodes(landed: Floats) -> Mask:
    """The parcels that drift so far between two elevations that a cell could miss them at both."""
    outruns = np.zeros(landed.shape[2], dtype=bool)
    for lower, upper in pairwise(landed):
        drift = (upper[EAST] - lower[EAST]) ** 2 + (upper[NORTH] - lower[NORTH]) ** 2
        outruns |= drift * np.maximum(lower[SHARPNESS], upper[SHARPNESS]) > 1
    return outruns
