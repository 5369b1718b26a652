"""Loads on a DEM, at a fraction of the cost of summing every parcel in every cell.

Flat grids are cheap, and the load of most parcels is smooth in the ground's elevation. So their
sum is rendered flat at a few elevations and interpolated. The other parcels are summed cell by
cell, and so is any cell where the interpolation has not converged.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev

from geocal._support.threads import thread_map, windows
from geocal._support.types import Floats, Mask
from geocal._tephra import landing, loads
from geocal._tephra.kernels import EAST, NORTH, SHARPNESS, SLOWNESS, TIME, Eruption, Release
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
    landed = np.array([landing.land_at(parcels, eruption, release, z) for z in heights])
    erratic = _changes_law(parcels, eruption, low, high) | _outruns_nodes(landed)
    if erratic.mean() > 0.4:
        return np.full(len(cells), np.nan)
    smooth = ~erratic & np.any([loads.reaching(each, east, north) for each in landed], axis=0)
    flat = np.array([loads.sum_on_grid(each[:, smooth], east, north)[known] for each in landed])
    # Logarithms make the error relative, however small the load.
    series = _TO_SERIES @ np.log(np.maximum(flat, 1e-300))
    place = 2 * (cells[:, 2] - low) / (high - low or 1.0) - 1
    values = np.exp(chebyshev.chebval(place, series, tensor=False))
    values += landing.loads_from(parcels.compress(erratic, axis=1), eruption, release, cells)
    is_sure = (np.abs(series[-3:]).sum(axis=0) < _SETTLED) & (flat.min(axis=0) > 1e-100)
    return np.where(is_sure, values, np.nan)


def _changes_law(parcels: Floats, eruption: Eruption, low: float, high: float) -> Mask:
    """The parcels whose spread jumps, as their fall time passes the threshold in this range."""
    depth = (eruption.fall_time_threshold - parcels[TIME]) / parcels[SLOWNESS]
    elevation = eruption.vent_elevation - depth
    return np.asarray((low - 1e-3 <= elevation) & (elevation <= high + 1e-3))


def _outruns_nodes(landed: Floats) -> Mask:
    """The parcels that drift so far between two elevations that a cell could miss them at both."""
    drift = np.diff(landed[:, EAST], axis=0) ** 2 + np.diff(landed[:, NORTH], axis=0) ** 2
    sharpness = np.maximum(landed[1:, SHARPNESS], landed[:-1, SHARPNESS])
    return np.asarray((drift * sharpness > 1).any(axis=0))
