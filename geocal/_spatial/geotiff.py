"""Writing grids as cloud-optimised GeoTIFFs."""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.transform import Affine
from rasterio.windows import Window

from geocal._spatial.crs import crs_of
from geocal._spatial.rasters import cell_size, north_up
from geocal._support.checks import as_choice
from geocal._support.files import replacing
from geocal._support.messages import warn
from geocal._support.threads import core_count, spans
from geocal._support.types import FilePath
from geocal.errors import InputError

_OTHER_FORMATS = (".png", ".jpg", ".jpeg", ".pdf", ".nc", ".csv", ".asc", ".gpkg", ".geojson")
_TILE = 512
_CELLS_AT_ONCE = 2**23
# Attributes that GDAL would act on, or that describe an earlier file.
_NOT_METADATA = ("grid_mapping", "_FillValue", "scale_factor", "add_offset", "STATISTICS_")


def write_geotiff(grid: xr.DataArray, path: FilePath, dtype: str = "float64") -> None:
    """Stream a grid to a file, a band for each layer along a third dimension."""
    dtype = as_choice(dtype, ("float32", "float64"), "dtype")
    if str(path).lower().endswith(_OTHER_FORMATS):
        raise InputError(f"{path} would hold a GeoTIFF, so end its name in .tif.")
    grid = north_up(grid)
    if grid.ndim > 3:
        raise InputError(
            f"A GeoTIFF holds one dimension besides y and x, but the grid has {grid.dims}."
        )
    crs = crs_of(grid)
    if "units" not in grid.attrs:
        warn(
            "The grid has no units, so the GeoTIFF has none. Arithmetic can drop them: set them "
            "with .assign_attrs(units=...)."
        )
    width, height = cell_size(grid)
    west, north = float(grid["x"][0]) - width / 2, float(grid["y"][0]) + height / 2
    profile = {
        "driver": "GTiff",
        "width": grid.sizes["x"],
        "height": grid.sizes["y"],
        "count": grid.shape[0] if grid.ndim == 3 else 1,
        "dtype": dtype,
        "nodata": np.nan,
        "crs": crs.to_wkt(),
        "transform": Affine(width, 0, west, 0, -height, north),
        "tiled": True,
        "blockxsize": _TILE,
        "blockysize": _TILE,
        "bigtiff": "if_safer",
    }
    with replacing(path) as draft, rasterio.Env(GDAL_CACHEMAX=64 * 2**20):
        try:
            _write_through(draft.with_name(f"{draft.name}.plain"), draft, grid, profile)
        except (RasterioError, CPLE_BaseError) as error:
            raise OSError(str(error)) from error


def _write_through(plain: Path, final: Path, grid: xr.DataArray, profile: dict[str, Any]) -> None:
    """GDAL builds the cloud-optimised layout only by copying a finished file."""
    checksums = []
    with rasterio.open(plain, "w", **profile) as file:
        file.update_tags(**_metadata(grid))
        file.descriptions = _band_names(grid)
        file.units = [str(grid.attrs.get("units", ""))] * file.count
        for window in _windows(grid):
            block = grid.variable[(..., *window.toslices())].values
            block = np.ascontiguousarray(block, profile["dtype"]).reshape(-1, *block.shape[-2:])
            file.write(block, window=window)
            checksums.append((window, _checksum(block)))
    # Cubic overviews would make negative loads.
    rasterio.shutil.copy(
        plain,
        final,
        driver="COG",
        compress="deflate",
        level=1,
        predictor="yes",
        overview_resampling="average",
        bigtiff="if_safer",
        num_threads=core_count(),
    )
    # GDAL can let a failed write pass in silence.
    with rasterio.open(final, num_threads=core_count()) as file:
        if any(_checksum(file.read(window=window)) != expected for window, expected in checksums):
            raise OSError("the file does not read back as it was written")


def _checksum(block: Any) -> int:
    return zlib.crc32(np.where(np.isnan(block), np.inf, block + 0.0).data)


def _windows(grid: xr.DataArray) -> Iterator[Window]:
    """Pieces of bounded size that hold whole chunks, so that none is computed twice."""
    rows, columns = (max(sizes) for sizes in grid.chunks[-2:]) if grid.chunks else (_TILE, _TILE)
    bands = grid.size // (grid.sizes["y"] * grid.sizes["x"])
    chunks_at_once = max(_CELLS_AT_ONCE // (bands * rows * columns), core_count())
    across = min(chunks_at_once, -(-grid.sizes["x"] // columns))
    for strip in spans(grid.sizes["y"], rows * (chunks_at_once // across)):
        for part in spans(grid.sizes["x"], columns * across):
            yield Window.from_slices(strip, part)


def _band_names(grid: xr.DataArray) -> list[str]:
    name = str(grid.attrs.get("long_name", grid.name or "value"))
    if grid.ndim == 2:
        return [name]
    layers = grid[grid.dims[0]]
    labels = (f"{label:g}" if isinstance(label, float) else label for label in layers.values)
    return [
        f"{name}, {layers.name} {label} {layers.attrs.get('units', '')}".strip() for label in labels
    ]


def _metadata(grid: xr.DataArray) -> dict[str, str]:
    # rasterio takes tags as keywords, beside two of its own.
    return {
        f"{key}_" if key in ("ns", "bidx") else str(key): (
            value if isinstance(value, str) else json.dumps(np.asarray(value).tolist(), default=str)
        )
        for key, value in grid.attrs.items()
        if not str(key).startswith(_NOT_METADATA)
    }
