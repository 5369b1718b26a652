"""The units of heights, and of a raster's axes, as GDAL, PROJ and CF state them."""

from __future__ import annotations

import re
from functools import cache

import xarray as xr
from pyproj import CRS
from pyproj._crs import Axis
from pyproj.database import get_units_map

from geocal._spatial.units import metres_in


def metres_in_unit(units: object) -> float | None:
    """The metres in a length such as "km", "Clarke's foot" or "0.3048 metre", or else None."""
    # A height may name its datum too, as in "ft above MSL" or "m (NAVD88)".
    text = re.sub(r"(?i)[ _]*(\((?!us\))|above|a?msl|a\.m\.s).*", "", str(units).strip())
    if multiple := re.fullmatch(r"(\d+\.?\d*(?:e[+-]?\d+)?) +(.+)", text):
        size = metres_in_unit(multiple[2])
        return size and size * float(multiple[1])
    return metres_in(text) or _lengths_of_proj().get(text.lower().replace("_", " "))


@cache
def _lengths_of_proj() -> dict[str, float]:
    units = get_units_map(auth_name="EPSG", category="linear")
    return {name.lower(): unit.conv_factor for name, unit in units.items()}


def vertical_axis(raster: xr.DataArray) -> Axis | None:
    """The third axis of a compound or three-dimensional CRS."""
    texts = [coord.attrs["crs_wkt"] for coord in raster.coords.values() if "crs_wkt" in coord.attrs]
    axes = CRS(texts[0]).axis_info if texts else []
    return next((axis for axis in axes if axis.direction in ("up", "down")), None)
