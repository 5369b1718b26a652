"""Checking a grid's bounds, above all for the order that Matplotlib and GMT use."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pyproj import CRS

from geocal._spatial.crs import WGS84, check_coordinates, crs_label, transform
from geocal._support.checks import as_floats
from geocal._support.messages import warn
from geocal._support.types import Floats
from geocal.errors import InputError


def as_bounds(bounds: Sequence[float], crs: CRS) -> Floats:
    """West, south, east and north."""
    edges = as_floats(bounds, "bounds")
    if edges.shape != (4,) or not (np.isfinite(edges).all() and _is_box(edges)):
        hint = " To cross the antimeridian, go on beyond 180." if crs.is_geographic else ""
        raise InputError(
            f"bounds must be (west, south, east, north), each low before high, not {bounds}.{hint}"
        )
    if _is_box(swapped := edges[[0, 2, 1, 3]]):
        _check_order(edges, swapped, crs)
    check_coordinates(edges[::2], edges[1::2], crs, "The bounds")
    return edges


def _is_box(edges: Floats) -> bool:
    return bool((edges[:2] < edges[2:]).all())


def _check_order(edges: Floats, swapped: Floats, crs: CRS) -> None:
    """Read in the wrong order, a small box becomes a vast square with two corners on x = y."""
    growth = (edges[2:] - edges[:2]).min() / (swapped[2:] - swapped[:2]).max()
    is_astray = _fits(swapped, crs) and not _fits(edges, crs)
    # A box round a plane's origin has its corners near x = y in any case.
    is_vast = growth > 5 if crs.is_geographic else growth > 10 and edges[0] * edges[3] > 0
    meant = ", ".join(f"{edge:.10g}" for edge in swapped)
    advice = f"The order is (west, south, east, north), so you may mean bounds=({meant})."
    if is_astray and (growth > 5 or crs.is_geographic):
        raise InputError(f"The bounds reach far beyond the area of {crs_label(crs)}. {advice}")
    if is_astray or is_vast:
        warn(f"The bounds look like (west, east, south, north), but are used as given. {advice}")


def _fits(edges: Floats, crs: CRS) -> bool:
    """Whether the box lies in the CRS's area of use, or within that area's own size of it."""
    if crs.is_geographic:
        return bool(np.abs(edges[1::2]).max() <= 90)
    if (area := crs.area_of_use) is None:
        return True
    east = area.east if area.east > area.west else area.east + 360
    places = np.meshgrid(np.linspace(area.west, east, 9), np.linspace(area.south, area.north, 9))
    for axis, ends in zip(transform(*places, WGS84, crs), (edges[::2], edges[1::2]), strict=True):
        reach = axis[np.isfinite(axis)]
        margin = np.ptp(reach) if reach.size else np.inf
        if reach.size and (ends[0] < reach.min() - margin or ends[1] > reach.max() + margin):
            return False
    return True
