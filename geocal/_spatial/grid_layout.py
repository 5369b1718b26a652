"""Laying out a grid from bounds and a resolution, or like a raster."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import CRS

from geocal._spatial.crs import (
    CRSLike,
    as_crs,
    check_coordinates,
    crs_of,
    metres_per_unit,
)
from geocal._spatial.grids import Grid
from geocal._spatial.rasters import Raster, cell_size, interpolate, single_band
from geocal._spatial.survey import Survey
from geocal._spatial.units import metres_in
from geocal._support.checks import as_floats, as_number, as_positive
from geocal.errors import InputError, TooLargeError

_MOST_CELLS_ON_A_SIDE = 10**6
_BLANK = "blank"


def grid(
    bounds: Sequence[float],
    resolution: ArrayLike,
    *,
    crs: CRSLike = None,
    elevation: float | xr.DataArray | None = None,
) -> xr.DataArray:
    """A blank grid, to krige to, fuse on or give as `like=`.

    The arguments are those of `Model.render`, and `crs` is required.

    Examples:
        >>> blank = geocal.grid((0, 0, 300, 200), 100, crs="local")
        >>> blank.x.values, blank.y.values
        (array([ 50., 150., 250.]), array([150.,  50.]))
    """
    layout = define_grid(bounds=bounds, resolution=resolution, crs=crs, elevation=elevation)
    layout.require_memory(1)
    return layout.label(np.zeros((layout.y.size, layout.x.size)), _BLANK, "1")


def grid_around(
    sites: xr.Dataset,
    resolution: ArrayLike | None,
    margin: float,
    elevation: float | xr.DataArray | None,
) -> xr.DataArray:
    """A blank grid over the sites, with its edges on round numbers."""
    survey = Survey.of(sites, needs_values=False)
    crs, x, y = crs_of(survey.rows), survey.sites["x"].values, survey.sites["y"].values
    if crs.is_geographic:
        x = x - 360 * np.round((x - x[0]) / 360)
    if not (span := max(np.ptp(x), np.ptp(y))):
        raise InputError("All sites are at one place. Give the bounds yourself, to geocal.grid().")
    border = as_number(margin, "margin") * span
    if resolution is None:
        rough = (span + 2 * border) / 500
        decade = 10 ** np.floor(np.log10(rough))
        resolution = decade * max(step for step in (1, 2, 5) if step * decade <= 1.001 * rough)
    cell = np.array(_cell(resolution))
    low = np.floor((np.array([x.min(), y.min()]) - border) / cell) * cell
    high = np.floor((np.array([x.max(), y.max()]) + border) / cell + 1) * cell
    if crs.is_geographic:
        low[1], high[1] = max(low[1], -90), min(high[1], 90)
    return grid([*low, *high], cell, crs=crs, elevation=elevation)


def _cell(resolution: ArrayLike) -> tuple[float, float]:
    steps = as_floats(resolution, "resolution").ravel()
    if steps.size not in (1, 2):
        raise InputError("resolution must be one number, or a cell's width and height.")
    return as_positive(steps[0], "resolution"), as_positive(steps[-1], "resolution")


def define_grid(
    *,
    bounds: Sequence[float] | None = None,
    resolution: ArrayLike | None = None,
    elevation: float | xr.DataArray | None = None,
    crs: CRSLike = None,
    like: Raster | None = None,
    usual_crs: CRS | None = None,
) -> Grid:
    """A grid from its bounds and resolution, or like a raster."""
    if like is not None:
        layout = _grid_like(like, has_elevation=elevation is not None)
        if (
            bounds is not None
            or resolution is not None
            or (crs is not None and as_crs(crs) != layout.crs)
        ):
            raise InputError("like= sets the bounds, resolution and CRS, so leave those out.")
    elif bounds is None or resolution is None:
        raise InputError(
            "Give bounds=(west, south, east, north) and resolution=, or like=a raster."
        )
    else:
        layout = _grid_within(bounds, resolution, as_crs(usual_crs if crs is None else crs))

    if isinstance(elevation, xr.DataArray) and elevation.ndim:
        layout.require_memory(8)
        x, y = np.meshgrid(layout.x, layout.y)
        heights = interpolate(elevation, x, y, layout.crs)
        if np.isnan(heights).all():
            raise InputError(
                "The elevation raster does not overlap the grid. Check bounds and crs."
            )
        layout.layers["elevation"] = _in_metres(xr.Variable(("y", "x"), heights, elevation.attrs))
    elif elevation is not None:
        height = as_number(elevation, "elevation, unless it is a georeferenced raster,")
        layout.layers["elevation"] = xr.Variable((), height, {"units": "m"})
    return layout


def _grid_within(bounds: Sequence[float], resolution: ArrayLike, crs: CRS) -> Grid:
    edges = as_floats(bounds, "bounds")
    if edges.shape != (4,) or not (np.isfinite(edges).all() and (edges[:2] < edges[2:]).all()):
        raise InputError(
            f"bounds must be (west, south, east, north), each low before high, not {bounds}."
            + " To cross the antimeridian, go on beyond 180." * crs.is_geographic
        )
    check_coordinates(edges[::2], edges[1::2], crs, "The bounds")
    west, south, east, north = edges
    width, height = _cell(resolution)
    unit = (
        "degrees"
        if crs.is_geographic
        else "m"
        if metres_per_unit(crs) == 1
        else crs.axis_info[0].unit_name
    )
    columns, rows = (east - west) / width, (north - south) / height
    if max(columns, rows) < 1 - 1e-9:
        raise InputError(
            f"A cell of {width:g} {unit} is larger than the bounds. Give resolution in {unit}."
        )
    if max(columns, rows) > _MOST_CELLS_ON_A_SIDE:
        raise TooLargeError(
            f"A resolution of {width:g} {unit} gives {rows:,.0f} × {columns:,.0f} cells, or "
            f"{8e-9 * rows * columns:,.0f} GB. Give a coarser resolution, in {unit}."
        )
    x = west + width * (np.arange(max(math.ceil(columns - 1e-6), 1)) + 0.5)
    y = north - height * (np.arange(max(math.ceil(rows - 1e-6), 1)) + 0.5)
    return Grid(x, y, crs, (width, height))


def _grid_like(like: Raster, *, has_elevation: bool) -> Grid:
    if not isinstance(like, xr.DataArray | xr.Dataset):
        raise InputError("like= must be a raster. Open a file with rioxarray.open_rasterio(path).")
    variables = (
        [like]
        if isinstance(like, xr.DataArray)
        else [v for v in like.data_vars.values() if v.ndim > 1]
    )
    if not variables:
        variables = [
            xr.DataArray(
                np.broadcast_to(0.0, tuple(like.sizes.values())), like.coords, tuple(like.sizes)
            )
        ]
    rasters = [single_band(variable) for variable in variables]
    first = rasters[0]
    layers = {
        str(name): coord.variable
        for name, coord in first.coords.items()
        if coord.dims == ("y", "x") or (name == "elevation" and coord.ndim == 0)
    }
    layers |= {
        str(raster.name): raster.variable for raster in rasters if raster.name not in (None, _BLANK)
    }
    units = first.attrs.get("units")
    is_dem = isinstance(like, xr.DataArray) and (not units or metres_in(units) is not None)
    if is_dem and "elevation" not in layers and not has_elevation:
        layers["elevation"] = first.variable
    if "elevation" in layers:
        layers["elevation"] = _in_metres(layers["elevation"])
    layers = {
        name: xr.Variable(
            layer.dims, layer.data, {k: v for k, v in layer.attrs.items() if k == "units"}
        )
        for name, layer in layers.items()
        if layer.dtype.kind in "fiub"
    }
    x, y = (first[axis].values.astype(np.float64) for axis in "xy")
    crs, cell = crs_of(like), cell_size(first)
    check_coordinates(x[[0, -1]], y[[0, -1]], crs, "The grid's coordinates")
    return Grid(x, y, crs, cell, layers)


def _in_metres(heights: xr.Variable) -> xr.Variable:
    factor = metres_in(heights.attrs.get("units")) or 1.0
    return xr.Variable(
        heights.dims, heights.data if factor == 1 else heights.data * factor, {"units": "m"}
    )
