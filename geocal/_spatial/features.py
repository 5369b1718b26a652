"""Writing points and polygons with their properties, for a GIS or a spreadsheet."""

from __future__ import annotations

import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pyproj import CRS
from shapely import affinity

from geocal._spatial.crs import WGS84, crs_of, transform
from geocal._spatial.observations import as_sites
from geocal._support.extras import import_extra
from geocal._support.files import write_bytes, write_text
from geocal._support.types import FilePath, Floats
from geocal._tables.writing import csv_text
from geocal.errors import InputError


def _site_columns(sites: xr.Dataset) -> dict[str, Any]:
    """Everything that has one value for each site, coordinates first."""
    names = dict.fromkeys(["site", "x", "y", "elevation", *sites.data_vars, *sites.coords])
    return {
        str(name): sites[name].values
        for name in names
        if name in sites.variables and sites[name].dims == ("site",)
    }


def sites_as_csv(sites: xr.Dataset) -> str:
    """A table of the sites, with each variable's units in its heading."""
    units = {name: sites[name].attrs.get("units") for name in sites.data_vars}
    return csv_text(
        {
            f"{name} ({units[name]})" if units.get(name) not in (None, "1") else name: column
            for name, column in _site_columns(sites).items()
        }
    )


def write_sites(sites: xr.Dataset, path: FilePath) -> None:
    """Write sites as CSV, GeoJSON or GeoPackage, by the file's suffix."""
    sites = as_sites(sites)
    if Path(path).suffix.lower() == ".csv":
        write_text(path, sites_as_csv(sites))
        return
    columns = _site_columns(sites)
    places = np.column_stack([columns.pop("x"), columns.pop("y")])
    points = [shapely.Point(place) if np.isfinite(place).all() else None for place in places]
    write_features(path, points, columns, crs_of(sites))


def write_features(
    path: FilePath, shapes: Sequence[shapely.Geometry | None], columns: Mapping[str, Any], crs: CRS
) -> None:
    """Write GeoJSON or GeoPackage, by the file's suffix."""
    suffix, table = Path(path).suffix.lower(), pd.DataFrame(columns, index=range(len(shapes)))
    if suffix in (".geojson", ".json"):
        write_text(path, _geojson(shapes, table, crs))
    elif suffix == ".gpkg":
        _write_geopackage(path, shapes, table, crs)
    else:
        raise InputError(
            f"The format of {path} is unknown. End its name with .geojson or .gpkg, or for sites "
            ".csv."
        )


def _write_geopackage(
    path: FilePath, shapes: Sequence[shapely.Geometry | None], table: pd.DataFrame, crs: CRS
) -> None:
    geopandas = import_extra("geopandas", "vector", "Writing a GeoPackage")
    import_extra("pyogrio", "vector", "Writing a GeoPackage")
    frame = geopandas.GeoDataFrame(table, geometry=list(shapes), crs=crs)
    # GDAL can let a full disk pass in silence, so the file is built in memory. Version 1.2 opens
    # without a warning in older releases of QGIS.
    buffer = io.BytesIO()
    frame.to_file(buffer, driver="GPKG", engine="pyogrio", layer=Path(path).stem, VERSION="1.2")
    write_bytes(path, buffer.getvalue())


def _geojson(shapes: Sequence[shapely.Geometry | None], table: pd.DataFrame, crs: CRS) -> str:
    if crs.is_engineering:
        raise InputError(
            "GeoJSON holds longitude and latitude, and a local plane has no place on Earth. "
            "Give the data a real CRS, or write a .gpkg file."
        )
    # JSON has no NaN or infinity.
    known = table.astype(object).where(table.notna() & ~table.isin([np.inf, -np.inf]), None)
    rows = known.to_dict("records") or [{}] * len(shapes)
    features = [
        {
            "type": "Feature",
            "properties": row,
            "geometry": _on_the_globe(shape, crs).__geo_interface__ if shape else None,
        }
        for shape, row in zip(shapes, rows, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, default=str) + "\n"


def _on_the_globe(shape: shapely.Geometry, crs: CRS) -> shapely.Geometry:
    """As RFC 7946 asks: in WGS 84, cut at the antimeridian, with outer rings anticlockwise."""

    def to_degrees(points: Floats) -> Floats:
        longitude, latitude = transform(points[:, 0], points[:, 1], crs, WGS84)
        # A projection's longitudes jump at the antimeridian; a geographic grid's run on.
        turns = np.round((longitude[0] if crs.is_geographic else longitude - longitude[0]) / 360)
        return np.column_stack([longitude - 360 * turns, latitude])

    shape = shapely.transform(shape, to_degrees)
    if isinstance(shape, shapely.Point):
        return shape
    shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
    world = shapely.box(-180, -90, 180, 90)
    pieces = [affinity.translate(shape, turn).intersection(world) for turn in (-360, 0, 360)]
    polygons = [part for part in shapely.get_parts(pieces) if part.area > 0]
    return shapely.orient_polygons(shapely.MultiPolygon(polygons))
