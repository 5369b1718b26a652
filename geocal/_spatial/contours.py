"""Isolines of a grid, as the polygons that they enclose."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, overload

import contourpy
import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import CRS
from scipy import ndimage

from geocal._spatial.areas import EqualArea
from geocal._spatial.crs import crs_of
from geocal._spatial.features import write_features
from geocal._spatial.rasters import cell_size, single_band
from geocal._support.checks import as_levels
from geocal._support.memory import require_memory
from geocal._support.report import Report, Summarised, Table, readable_units
from geocal._support.types import FilePath
from geocal.errors import InputError


@dataclass(frozen=True)
class Contour:
    """The ground where a grid reaches one level.

    Attributes:
        level: The level, in the grid's units.
        geometry: A valid MultiPolygon in the grid's CRS, with its holes. It may be empty.
        area_km2: Its true area on the ellipsoid, whatever the projection.
        truncated: Whether the grid's edge or missing data cuts it, so that the area is too small.

    Examples:
        >>> model = geocal.datasets.synthetic().truth
        >>> load = model.render(bounds=(4.9e5, 9e6, 5.1e5, 9.02e6), resolution=500, elevation=300)
        >>> load.calib.contours([10])[0].truncated
        True
    """

    level: float
    geometry: shapely.MultiPolygon = field(repr=False)
    area_km2: float
    truncated: bool


@dataclass(frozen=True, repr=False)
class Contours(Summarised, Sequence[Contour]):
    """One `Contour` for each level, in rising order. `da.calib.contours(levels)` makes them.

    Attributes:
        crs: The coordinate system of the polygons.
        units: The units of the levels.

    Examples:
        >>> model = geocal.datasets.synthetic().truth
        >>> load = model.render(bounds=(4e5, 8.95e6, 5.5e5, 9.05e6), resolution=500, elevation=300)
        >>> load.calib.contours([10, 100]).to_file("isomass.geojson")
    """

    _contours: tuple[Contour, ...]
    crs: CRS
    units: str | None

    def to_file(self, path: FilePath) -> None:
        """Write `.geojson` in WGS 84, or `.gpkg` in the grid's CRS with the `vector` extra."""
        columns: dict[str, Any] = {
            "level": [contour.level for contour in self],
            "units": [self.units or ""] * len(self),
            "area_km2": [contour.area_km2 for contour in self],
            "truncated": [contour.truncated for contour in self],
        }
        write_features(path, [contour.geometry for contour in self], columns, self.crs)

    @overload
    def __getitem__(self, index: int) -> Contour: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Contour]: ...
    def __getitem__(self, index: int | slice) -> Contour | Sequence[Contour]:
        return self._contours[index]

    def __iter__(self) -> Iterator[Contour]:
        return iter(self._contours)

    def __len__(self) -> int:
        return len(self._contours)

    def summary(self) -> Report:
        """Each level with its area."""
        rows = [
            (
                f"{each.level:g}",
                f"{each.area_km2:.5g}",
                "cut off by the grid's edge" * each.truncated,
            )
            for each in self
        ]
        return Report.of(
            "Contours",
            Table(
                (f"level ({readable_units(self.units)})".removesuffix(" ()"), "area (km²)", ""),
                rows,
            ),
        )


def contours(grid: xr.DataArray, levels: ArrayLike) -> Contours:
    """Polygons of the ground at or above each level, interpolated between cell centres."""
    grid = single_band(grid)
    if min(grid.shape) < 2:
        raise InputError("Contours need a grid of at least 2 × 2 cells. Use a finer resolution.")
    require_memory(48.0 * grid.size, "Contouring this grid", "Use a coarser one.")
    values = np.ma.masked_invalid(grid.values.astype(np.float64))
    tracer = contourpy.contour_generator(
        grid["x"].values, grid["y"].values, values, fill_type="OuterOffset"
    )
    on_edge = ~ndimage.binary_erosion(~np.ma.getmaskarray(values), np.ones((3, 3)))
    highest_on_edge = values[on_edge].filled(-np.inf).max()
    plane, step = EqualArea(grid), max(cell_size(grid))
    found = []
    for level in as_levels(levels, "levels").tolist():
        filled: Any = tracer.filled(np.nextafter(level, -np.inf), np.inf)
        shape = _valid_polygons(
            [np.split(points, cuts[1:-1]) for points, cuts in zip(*filled, strict=True)]
        )
        area = plane.area(shapely.segmentize(shape, 2 * step)) / 1e6
        found.append(Contour(level, shape, area, bool(highest_on_edge >= level)))
    return Contours(tuple(found), crs_of(grid), grid.attrs.get("units"))


def _valid_polygons(ring_sets: list[list[Any]]) -> shapely.MultiPolygon:
    # A level that equals a cell's value makes rings that touch themselves or have no area.
    polygons = [shapely.Polygon(rings[0], rings[1:]) for rings in ring_sets]
    valid = shapely.make_valid(
        shapely.MultiPolygon(polygons), method="structure", keep_collapsed=False
    )
    return shapely.MultiPolygon([part for part in shapely.get_parts(valid) if part.area > 0])
