"""The readers of observations and of bare sites."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Literal

import pandas as pd
import xarray as xr

from geocal._spatial.crs import CRSLike, as_crs
from geocal._spatial.readers.assembly import located_sites, with_columns
from geocal._spatial.readers.gaps import warn_of_codes, without_codes
from geocal._spatial.readers.roles import find_roles, meaning_of
from geocal._spatial.readers.sources import open_source
from geocal._spatial.readers.systems import agreed_crs
from geocal._support.checks import as_number
from geocal._support.types import FilePath
from geocal._tables.headings import split_units, tidy
from geocal._tables.layout import Hints


def read_observations(
    path: FilePath | pd.DataFrame,
    crs: CRSLike = None,
    *,
    x: str | int | None = None,
    y: str | int | None = None,
    value: str | int | None = None,
    elevation: str | float | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    units: str | None = None,
    zone: str | int | Literal[False] | None = None,
    header: int | Literal[False] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    layer: str | None = None,
) -> xr.Dataset:
    """Read a survey from a text table, xlsx, GSLIB, netCDF, GeoJSON, a GeoPackage or a frame.

    Columns with usual names need no keywords. A keyword names a column by its heading, in any
    letter case, or by its position counted from 0. With no header, three numeric columns are
    x, y and value, and four or more are Tephra2's x, y, elevation and value.

    Args:
        path: A file, or a pandas or GeoPandas frame.
        crs: Anything that pyproj understands, or `"local"`. Needed unless the file has its own
            CRS, a column of UTM zones, or columns named longitude and latitude.
        x: The column of eastings or longitudes.
        y: The column of northings or latitudes.
        value: The column of measurements.
        elevation: A number is metres above sea level for every site. Text names a column, or
            gives its position, as in `"2"`.
        missing: Numbers or words that mark a gap, such as `-999`.
        units: Of the value, such as `"kg m-2"`, if the header has none.
        zone: The column of UTM zones, or False if a column called zone is something else.
        header: The line that holds the header, counted from 1, or False if there is none.
        decimal: `"."` or `","`, for a file in which 1,234 could be meant either way.
        encoding: Of a text file that is not Unicode, such as `"cp1251"`.
        sheet: Of a workbook with several tables.
        layer: Of a GeoPackage with several layers.

    Returns:
        A Dataset on `site`. Given `value`, or one obvious value column, that is the only data
        variable; otherwise every numeric column is one. The other columns are coordinates. A
        column called load becomes `tephra_load`. Rows with gaps stay, with NaN.

    Examples:
        >>> with open("survey.csv", "w") as file:
        ...     _ = file.write("Lat;Lon;Load (kg/m2)\\n-7,93;112,31;14,5\\n-7,88;112,25;2,8\\n")
        >>> ds = geocal.read_observations("survey.csv", elevation=300)
        >>> ds.tephra_load.values, ds.tephra_load.units, ds.rio.crs.to_epsg()
        (array([14.5,  2.8]), 'kg/m2', 4326)
    """
    given_crs = None if crs is None else as_crs(crs)
    level = as_number(elevation, "elevation") if isinstance(elevation, Real) else None
    height = elevation if level is None else None
    keys = {"x": x, "y": y, "value": value, "elevation": height, "zone": zone}
    hints = _hints(list(keys.values()), header, decimal)
    source = open_source(path, hints, encoding=encoding, sheet=sheet, layer=layer)
    if missing is not None:
        source = replace(source, table=without_codes(source.table, missing))
    table = source.table
    system = agreed_crs(given_crs, source.crs, table.source)
    roles = find_roles(source, keys, system, measured=True)
    if missing is None:
        warn_of_codes(table, roles)
    sites = located_sites(table, roles, system, level)
    placed = [roles.x, roles.y, *([roles.elevation] if roles.elevation and level is None else [])]
    return with_columns(sites, table, roles, units, placed)


def read_sites(path: FilePath, crs: CRSLike) -> xr.Dataset:
    """Bare sites from Tephra2's grid file, whose unnamed columns are x, y and elevation."""
    source = open_source(path, _hints([], None, None))
    system = agreed_crs(None if crs is None else as_crs(crs), source.crs, source.table.source)
    roles = find_roles(source, {}, system, measured=False)
    warn_of_codes(source.table, roles)
    return located_sites(source.table, roles, system, None)


def _hints(keys: Sequence[object], header: int | None, decimal: str | None) -> Hints:
    """The header is the row with the usual names, or with those that the user gives."""
    named = {split_units(tidy(key))[0].casefold() for key in keys if isinstance(key, str)}
    named = {name for name in named if not name.isdecimal()}
    return Hints(lambda name: bool(meaning_of(name)) or name.casefold() in named, header, decimal)
