"""Reading any georeferenced raster: its orientation, its cells and its values at sites."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import xarray as xr
from pyproj import CRS

from geocal._spatial.crs import (
    crs_of,
    transform,
)
from geocal._spatial.observations import as_sites, on_sites
from geocal._support.types import Floats
from geocal.errors import InputError

Raster: TypeAlias = xr.DataArray | xr.Dataset

_AXIS_NAMES = {"x": ("longitude", "lon", "easting"), "y": ("latitude", "lat", "northing")}


def north_up(raster: xr.DataArray) -> xr.DataArray:
    """The raster with last dimensions (y, x), y falling, x rising, and NaN for no data."""
    for axis, others in _AXIS_NAMES.items():
        if axis not in raster.dims:
            raster = raster.rename({name: axis for name in others if name in raster.dims})
    if not {"x", "y"} <= set(raster.dims) & set(raster.coords):
        raise InputError(
            f"A grid needs dimensions x and y with coordinates, but this has {raster.dims}. "
            "Make one with model.render() or rioxarray.open_rasterio()."
        )
    for axis, sign in (("x", 1), ("y", -1)):
        if (sign * np.diff(raster[axis].values.astype(np.float64)) < 0).any():
            raster = raster.sortby(axis, ascending=sign > 0)
    no_data = raster.attrs.get("_FillValue")
    if no_data is not None and not np.isnan(no_data):
        attributes = {key: value for key, value in raster.attrs.items() if key != "_FillValue"}
        raster = raster.where(raster != no_data).drop_attrs(deep=False).assign_attrs(attributes)
    return raster.transpose(..., "y", "x")


def single_band(raster: xr.DataArray) -> xr.DataArray:
    """The raster north up, on (y, x) alone."""
    raster = north_up(raster)
    raster = raster.squeeze([dim for dim in raster.dims[:-2] if raster.sizes[dim] == 1])
    if raster.ndim > 2:
        raise InputError(
            f"The grid has several layers along {raster.dims[0]!r}. Choose one with .sel or .isel."
        )
    return raster


def cell_size(raster: Raster) -> tuple[float, float]:
    """The width and height of the cells of an evenly spaced raster."""
    sizes = []
    for axis, term in (("x", 1), ("y", 5)):
        centres = raster[axis].values
        if centres.size > 1:
            size = abs(float(centres[-1]) - float(centres[0])) / (centres.size - 1)
            rounding = 4 * np.spacing(np.abs(centres).max())
            if size == 0 or np.abs(np.abs(np.diff(centres)) - size).max() > 1e-3 * size + rounding:
                raise InputError(f"The grid's {axis} is not evenly spaced. Use .interp() first.")
        elif centres.size and "GeoTransform" in getattr(
            raster.coords.get("spatial_ref"), "attrs", ()
        ):
            size = abs(float(raster["spatial_ref"].attrs["GeoTransform"].split()[term]))
        else:
            raise InputError(f"The grid has too few cells along {axis} to show their size.")
        sizes.append(size)
    return sizes[0], sizes[1]


def sample(raster: xr.DataArray, sites: xr.Dataset) -> xr.DataArray:
    """The raster at each site."""
    sites = as_sites(sites)
    values = interpolate(raster, sites["x"].values, sites["y"].values, crs_of(sites))
    return on_sites(sites, values, str(raster.name or "value"), raster.attrs.get("units"))


def interpolate(raster: xr.DataArray, x: Floats, y: Floats, crs: CRS) -> Floats:
    """Bilinear between cell centres, level out to the outer edges, and NaN beyond."""
    raster, own = single_band(raster), crs_of(raster)
    x, y = transform(x, y, crs, own)
    width, height = cell_size(raster)
    if own.is_geographic:
        west = float(raster["x"][0]) - width / 2
        x = (x - west) % 360 + west
    column, row = (x - float(raster["x"][0])) / width, (float(raster["y"][0]) - y) / height
    rows, columns = raster.shape
    inside = (abs(column - (columns - 1) / 2) <= columns / 2) & (
        abs(row - (rows - 1) / 2) <= rows / 2
    )
    result = np.full(x.shape, np.nan)
    if inside.any():
        places = np.array(
            [row[inside].clip(0, rows - 1), column[inside].clip(0, columns - 1)]
        ).round(7)
        first, last = places.min(axis=1).astype(int), np.ceil(places.max(axis=1)).astype(int)
        window = raster[first[0] : last[0] + 1, first[1] : last[1] + 1].values
        places -= first[:, None]
        (top, left), (bottom, right) = np.floor(places).astype(int), np.ceil(places).astype(int)
        down, across = places % 1
        upper = window[top, left] * (1 - across) + window[top, right] * across
        lower = window[bottom, left] * (1 - across) + window[bottom, right] * across
        result[inside] = upper * (1 - down) + lower * down
    return result
