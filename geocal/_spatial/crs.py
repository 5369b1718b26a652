"""Coordinate reference systems, and the planes on which distances are measured."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import rioxarray  # noqa: F401  Registers the `rio` accessor.
import xarray as xr
from pyproj import CRS, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import AzimuthalEquidistantConversion
from pyproj.exceptions import CRSError, ProjError

from geocal._support.messages import warn
from geocal._support.types import Floats, Mask
from geocal.errors import InputError

# Anything that pyproj understands, or "local".
CRSLike: TypeAlias = Any

LOCAL = CRS('LOCAL_CS["local",UNIT["metre",1],AXIS["Easting",EAST],AXIS["Northing",NORTH]]')
WGS84 = CRS("EPSG:4326")
# Along the equator: enough to judge whether a distance in degrees is small.
METRES_IN_A_DEGREE = 111_320.0

# UTM stays within this up to 500 km from its central meridian.
_TOLERATED_DISTORTION = 0.003
# Beyond this radius the local projection stretches distances by over 4%.
_WIDEST_SURVEY = 3e6


def as_crs(crs: CRSLike) -> CRS:
    """A horizontal pyproj CRS."""
    if crs is None:
        raise InputError(
            "The coordinate system is missing. Give crs=, such as 'EPSG:32749' for a UTM zone, "
            "'EPSG:4326' for longitude and latitude, or 'local' for a plane in metres."
        )
    if isinstance(crs, str) and crs.strip().lower() == "local":
        return LOCAL
    try:
        parsed = _parse(crs) if isinstance(crs, str) else CRS.from_user_input(crs)
    except CRSError:
        raise InputError(
            f"{str(crs)[:80]!r} is not a known coordinate system. Give an EPSG code such as "
            "'EPSG:32749', a WKT or PROJ string, or 'local'."
        ) from None
    parsed = parsed.sub_crs_list[0] if parsed.is_compound else parsed
    if not (parsed.is_geographic or parsed.is_projected or parsed.is_engineering):
        raise InputError(f"{parsed.name} is not a map's coordinate system. Give a horizontal one.")
    return parsed


@lru_cache(maxsize=64)
def _parse(text: str) -> CRS:
    return CRS.from_user_input(text)


@lru_cache(maxsize=64)
def crs_text(crs: CRS) -> str:
    """The shortest text that `as_crs` turns back into this CRS."""
    if crs == LOCAL:
        return "local"
    authority = crs.to_authority(min_confidence=100)
    return ":".join(authority) if authority else crs.to_wkt()


def crs_label(crs: CRS) -> str:
    """A short name for messages."""
    text = crs_text(crs)
    return text if len(text) < 30 else crs.name


def crs_of(data: xr.Dataset | xr.DataArray) -> CRS:
    """The CRS of observations or of a grid."""
    for name, variable in data.coords.items():
        if name == "spatial_ref" and len(set(variable.values.ravel().tolist()) - {0}) > 1:
            raise InputError(
                "These sites were combined from Datasets in different coordinate systems. "
                "Bring them into one with ds.calib.to_crs(crs), then combine them."
            )
    if "spatial_ref" in data.coords and "crs_wkt" in data.coords["spatial_ref"].attrs:
        return as_crs(data.coords["spatial_ref"].attrs["crs_wkt"])
    if data.rio.crs is None:
        raise InputError(
            "The data have no coordinate system (CRS). Set one with .rio.write_crs(...), or "
            "build sites with geocal.observations(..., crs=...)."
        )
    return as_crs(data.rio.crs.to_wkt())


def spatial_ref(crs: CRS, code: int = 0) -> xr.Variable:
    """The scalar coordinate through which rioxarray, GDAL and CF readers find the CRS."""
    return xr.Variable((), code, dict(_grid_mapping(crs)))


@lru_cache(maxsize=64)
def _grid_mapping(crs: CRS) -> dict[str, Any]:
    return dict(xr.DataArray(0).rio.write_crs(crs).spatial_ref.attrs)


def axis_attributes(crs: CRS) -> tuple[dict[str, str], dict[str, str]]:
    """CF attributes of `x` and of `y`."""
    if crs.is_geographic:
        return (
            {"long_name": "longitude", "standard_name": "longitude", "units": "degrees_east"},
            {"long_name": "latitude", "standard_name": "latitude", "units": "degrees_north"},
        )
    units = "m" if metres_per_unit(crs) == 1 else crs.axis_info[0].unit_name
    return (
        {"long_name": "easting", "standard_name": "projection_x_coordinate", "units": units},
        {"long_name": "northing", "standard_name": "projection_y_coordinate", "units": units},
    )


def metres_per_unit(crs: CRS) -> float:
    """The length of one unit of a projected or local CRS."""
    return crs.axis_info[0].unit_conversion_factor


def looks_like_degrees(x: Floats, y: Floats) -> bool:
    """Whether the coordinates could all be longitude and latitude, in either order."""
    reaches = [np.abs(axis[np.isfinite(axis)]).max(initial=0) for axis in (x, y)]
    return bool(max(reaches) <= 360 and min(reaches) <= 90)


def check_coordinates(x: Floats, y: Floats, crs: CRS, what: str = "The coordinates") -> None:
    """Refuse degrees labelled as metres, and metres labelled as degrees."""
    finite = np.isfinite(x) & np.isfinite(y)
    if not finite.any():
        return
    if crs.is_geographic:
        widest, tallest = (axis[finite][np.abs(axis[finite]).argmax()] for axis in (x, y))
        if abs(widest) > 360 or abs(tallest) > 90:
            are_degrees = max(abs(widest), abs(tallest)) <= 360
            fix = "Swap them: x is the longitude" if are_degrees else "Correct crs="
            raise InputError(
                f"{what} reach x = {widest:.7g}, y = {tallest:.7g}, which cannot be the degrees "
                f"of longitude and latitude of {crs_label(crs)}. {fix}."
            )
    # A custom projection may well be centred on the sites; a published one is not.
    published = crs.is_projected and (crs.area_of_use is not None or crs.utm_zone is not None)
    if published and looks_like_degrees(x, y):
        raise InputError(
            f"{what} look like degrees, but {crs_label(crs)} is in {crs.axis_info[0].unit_name}s. "
            "Give crs='EPSG:4326' for longitude and latitude, or crs='local' for a small plane."
        )


def transform(x: Floats, y: Floats, source: CRS, target: CRS) -> tuple[Floats, Floats]:
    """Move points between systems, easting or longitude first."""
    if source is target or source == target:
        return x, y
    if source.is_engineering and target.is_engineering:
        factor = metres_per_unit(source) / metres_per_unit(target)
        return x * factor, y * factor
    # Lists keep pyproj from treating an array of one point as a scalar.
    points: tuple[Any, Any] = ([x.item()], [y.item()]) if x.size == 1 else (x, y)
    try:
        moved = _transformer(source, target).transform(*points)
    except ProjError:
        raise InputError(
            f"Coordinates in {crs_label(source)} cannot be matched with coordinates in "
            f"{crs_label(target)}. Give both a real CRS, or give both crs='local'."
        ) from None
    return np.reshape(moved[0], x.shape), np.reshape(moved[1], y.shape)


def out_of_reach(x: Floats, y: Floats, new_x: Floats, new_y: Floats) -> Mask:
    """Which points a transform has lost. PROJ gives infinity for them, and no error."""
    return np.isfinite(x) & np.isfinite(y) & ~(np.isfinite(new_x) & np.isfinite(new_y))


def is_one_formula(source: CRS, target: CRS) -> bool:
    """Whether PROJ moves all points alike. Some datums shift by region, or by a table."""
    try:
        definition = _transformer(source, target).definition
    except ProjError:
        return False
    return "proj=" in definition and "grid" not in definition


@lru_cache(maxsize=64)
def _transformer(source: CRS, target: CRS) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)


@dataclass(frozen=True)
class Plane:
    """A projection that is true to distance around some points."""

    crs: CRS

    @classmethod
    def around(cls, x: Floats, y: Floats, crs: CRS) -> Plane:
        """The points' own CRS if it is fit for distances, else a projection centred on them."""
        if crs.is_engineering or (
            crs.is_projected and _distortion(x, y, crs) <= _TOLERATED_DISTORTION
        ):
            return cls(crs)
        longitude, latitude = np.radians(transform(x, y, crs, WGS84))
        if not np.isfinite(longitude).all():
            raise InputError(f"Some coordinates lie outside {crs_label(crs)}. Check them and crs=.")
        # A mean of unit vectors has no seam at the antimeridian.
        parallel = np.cos(latitude)
        vectors = np.array(
            [parallel * np.cos(longitude), parallel * np.sin(longitude), np.sin(latitude)]
        )
        centre = vectors.mean(axis=1)
        if (centre @ vectors).min() < np.linalg.norm(centre) * np.cos(_WIDEST_SURVEY / 6.371e6):
            warn(
                "Some sites lie over 3,000 km from the survey's centre, where distances on a plane "
                "are off by 4% or more. Check their coordinates, or split the survey."
            )
        projection = AzimuthalEquidistantConversion(
            round(float(np.degrees(np.arctan2(centre[2], np.hypot(centre[0], centre[1])))), 9),
            round(float(np.degrees(np.arctan2(centre[1], centre[0]))), 9),
        )
        return cls(ProjectedCRS(projection, name="local equidistant", geodetic_crs=WGS84))

    def project(self, x: Floats, y: Floats, crs: CRS) -> Floats:
        """Rows of east and north, in metres."""
        points = np.column_stack(transform(x, y, crs, self.crs)) * metres_per_unit(self.crs)
        if not np.isfinite(points).all() and out_of_reach(x, y, *points.T).any():
            warn(
                f"Some places in {crs_label(crs)} lie beyond the reach of {crs_label(self.crs)}, "
                "in which distances are measured, so results there mean nothing. Check their "
                "coordinates and CRS, or leave them out."
            )
        return points


def _distortion(x: Floats, y: Floats, crs: CRS) -> float:
    """The largest relative error of a short distance, at the outermost points."""
    outermost = [x.argmin(), x.argmax(), y.argmin(), y.argmax()]
    angles = np.radians([0, 45, 90, 135])
    step = 100.0
    x, y = np.repeat(x[outermost], 4), np.repeat(y[outermost], 4)
    reach = step / metres_per_unit(crs)
    ends = x + reach * np.tile(np.cos(angles), 4), y + reach * np.tile(np.sin(angles), 4)
    geod = WGS84.get_geod()
    assert geod is not None
    true = geod.inv(*transform(x, y, crs, WGS84), *transform(*ends, crs, WGS84))[2]
    return float(np.abs(np.nan_to_num(true) / step - 1).max())
