"""True areas on the Earth, and totals over a grid."""

from __future__ import annotations

import numpy as np
import shapely
import xarray as xr
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

from geocal._spatial.crs import WGS84, crs_of, metres_per_unit, transform
from geocal._spatial.rasters import cell_size, single_band
from geocal._spatial.units import kilograms_per_square_metre_in
from geocal._support.messages import warn
from geocal._support.threads import spans
from geocal._support.types import Floats
from geocal.errors import InputError


class EqualArea:
    """Maps a grid's coordinates to a plane in metres that keeps areas."""

    def __init__(self, grid: xr.DataArray) -> None:
        self._source = self._target = crs_of(grid)
        if not self._source.is_engineering:
            middle = (np.array([float(grid[axis].mean())]) for axis in "xy")
            [longitude], [latitude] = transform(next(middle), next(middle), self._source, WGS84)
            projection = LambertAzimuthalEqualAreaConversion(latitude, longitude)
            self._target = ProjectedCRS(projection, geodetic_crs=WGS84)

    def project(self, x: Floats, y: Floats) -> Floats:
        return np.stack(transform(x, y, self._source, self._target), -1) * metres_per_unit(
            self._target
        )

    def area(self, shape: shapely.Geometry) -> float:
        """Square metres."""
        return float(shapely.transform(shape, lambda points: self.project(*points.T)).area)


def total_mass(grid: xr.DataArray) -> float:
    """Kilograms on a grid of mass per area."""
    grid = single_band(grid)
    factor = kilograms_per_square_metre_in(units := grid.attrs.get("units"))
    if factor is None:
        raise InputError(
            f"A total mass needs a mass per area, but the grid's units are {units!r}. If it holds "
            "loads, say so with .assign_attrs(units='kg m-2')."
        )
    plane, (width, height) = EqualArea(grid), cell_size(grid)
    x, y = grid["x"].values, grid["y"].values
    # The area of a cell changes slowly, so a sample of columns gives it for all.
    sampled = np.linspace(x[0], x[-1], min(x.size, 256))
    mass, gaps = 0.0, 0
    for rows in spans(y.size, max(grid.chunks[0]) if grid.chunks else 512):
        east, north = np.meshgrid(sampled, y[rows])
        across = plane.project(east + width / 2, north) - plane.project(east - width / 2, north)
        up = plane.project(east, north + height / 2) - plane.project(east, north - height / 2)
        areas = np.abs(across[..., 0] * up[..., 1] - across[..., 1] * up[..., 0])
        loads = grid.variable[rows].values
        mass += sum(
            np.nansum(row * np.interp(x, sampled, area))
            for row, area in zip(loads, areas, strict=True)
        )
        gaps += int(np.isnan(loads).sum())
    if gaps:
        warn(f"{gaps:,} cells have no data, and add nothing to the total mass.")
    return float(mass * factor)
