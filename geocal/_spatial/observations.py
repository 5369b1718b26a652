"""The observations Dataset: building it, and labelling results on its sites."""

from __future__ import annotations

import zlib
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import CRS

from geocal._spatial.crs import (
    CRSLike,
    as_crs,
    axis_attributes,
    check_coordinates,
    crs_of,
    crs_text,
    spatial_ref,
    transform,
)
from geocal._spatial.units import metres_in
from geocal._support.checks import as_floats
from geocal._support.messages import listing, suggestion
from geocal._support.types import Floats, Mask
from geocal.errors import InputError

RESERVED_NAMES = ("x", "y", "elevation", "site", "spatial_ref", "load")


def observations(
    x: ArrayLike,
    y: ArrayLike,
    values: ArrayLike | None = None,
    *,
    crs: CRSLike = None,
    elevation: ArrayLike | None = None,
    name: str = "value",
    units: str | None = None,
) -> xr.Dataset:
    """Build observations from arrays, or bare sites to predict at.

    Args:
        x: Easting or longitude of each site, in the units of `crs`.
        y: Northing or latitude.
        values: What was measured. Leave it out for bare sites.
        crs: Required. Anything that pyproj understands, or `"local"` for a plane in metres.
        elevation: Metres above sea level: one number, or one for each site.
        name: The name of the measured variable.
        units: Its units, such as `"kg m-2"`.

    Returns:
        A Dataset on the dimension `site`.

    Examples:
        >>> ds = geocal.observations([0, 30, 90], [0, 40, 0], [1.2, 1.5, 0.7], crs="local")
        >>> ds.sizes["site"], list(ds.data_vars)
        (3, ['value'])
    """
    system = as_crs(crs)
    east = np.atleast_1d(as_floats(x, "x"))
    if east.ndim != 1:
        raise InputError(f"x has shape {east.shape}. Give one value for each site: use .ravel().")
    north = _one_per_site(y, "y", east.size)
    check_coordinates(east, north, system)
    sites = sites_at(east, north, system)
    if elevation is not None:
        heights = np.full(east.size, elevation) if np.ndim(elevation) == 0 else elevation
        sites.coords["elevation"] = (
            "site",
            _one_per_site(heights, "elevation", east.size),
            {"units": "m"},
        )
    if values is not None:
        if name in RESERVED_NAMES:
            other = "tephra_load" if name == "load" else f"measured_{name}"
            raise InputError(f"{name!r} has another use in a Dataset. Give name={other!r}.")
        measured = _one_per_site(values, "values", east.size)
        sites[name] = ("site", measured, variable_attributes(units))
    return sites


def _one_per_site(values: ArrayLike, name: str, count: int) -> Floats:
    array = np.atleast_1d(as_floats(values, name))
    if array.shape != (count,):
        raise InputError(
            f"{name} has shape {array.shape}, but x has {count} sites. Give one value for each."
        )
    return array


def sites_at(x: Floats, y: Floats, crs: CRS) -> xr.Dataset:
    """Bare sites at coordinates that are known to be sound."""
    x_attributes, y_attributes = axis_attributes(crs)
    # xarray joins Datasets without comparing attributes. A code for each CRS makes a mix visible.
    code = crs.to_epsg() or zlib.crc32(crs_text(crs).encode()) >> 1
    return xr.Dataset(
        coords={
            "x": ("site", x, x_attributes),
            "y": ("site", y, y_attributes),
            "spatial_ref": spatial_ref(crs, code),
        }
    )


def variable_attributes(units: str | None, **others: Any) -> dict[str, Any]:
    """Fresh attributes for a variable on sites or on a grid."""
    return {"grid_mapping": "spatial_ref", **({"units": units} if units else {}), **others}


def as_sites(sites: object) -> xr.Dataset:
    """A Dataset on `site`, with float64 coordinates and elevations in metres."""
    if isinstance(sites, xr.DataArray):
        sites = sites.to_dataset(name=sites.name or "value")
    if isinstance(sites, xr.Dataset) and "x" in sites.variables and sites["x"].ndim == 0:
        sites = sites.expand_dims("site")
    if (
        not isinstance(sites, xr.Dataset)
        or "site" not in sites.dims
        or not {"x", "y"} <= set(sites.variables)
    ):
        raise InputError(
            "Sites must be a Dataset with coordinates x and y on the dimension 'site'. "
            "Build one with geocal.observations() or geocal.read_observations()."
        )
    columns = {}
    for name in {"x", "y", "elevation"} & set(sites.variables):
        column = sites[name].variable
        if not set(column.dims) <= {"site"}:
            raise InputError(f"{name} must lie on the dimension 'site' alone, not {column.dims}.")
        values = np.broadcast_to(as_floats(column.values, name), sites.sizes["site"]).copy()
        attributes = dict(column.attrs)
        if name == "elevation":
            values *= metres_in(attributes.get("units")) or 1.0
            attributes["units"] = "m"
        columns[name] = ("site", values, attributes)
    sites = sites.assign_coords(dict(sorted(columns.items())))
    check_coordinates(sites["x"].values, sites["y"].values, crs_of(sites))
    return sites


def observed_variable(sites: xr.Dataset, variable: str | None = None) -> xr.DataArray:
    """The named variable; by default `residual` if there is one, else the only one."""
    choices: list[Hashable] = [
        name
        for name, data in sites.data_vars.items()
        if data.dims == ("site",) and name not in RESERVED_NAMES[:5]
    ]
    if variable is not None:
        if variable not in sites.variables or sites[variable].dims != ("site",):
            known = [str(name) for name in sites.variables if sites[name].dims == ("site",)]
            raise InputError(
                f"There is no variable {variable!r} on the sites. Choose from {listing(known, 30)}."
                + suggestion(str(variable), known)
            )
        return sites[variable]
    if "residual" in choices:
        return sites["residual"]
    if not choices:
        raise InputError("These sites hold no measurements. Give values= when you build them.")
    if len(choices) > 1:
        raise InputError(f"There are several variables: {listing(choices, 30)}. Give variable=.")
    return sites[choices[0]]


def on_sites(
    sites: xr.Dataset, values: Any, name: str, units: str | None, **attributes: Any
) -> xr.DataArray:
    """Label one value for each site."""
    coords = {
        key: coord
        for key, coord in sites.coords.items()
        if set(coord.dims) <= {"site"} and key != name
    }
    return xr.DataArray(values, coords, "site", name, variable_attributes(units, **attributes))


def complete_rows(sites: xr.Dataset, names: Iterable[str]) -> Mask:
    """Which sites have a finite number in each of the named columns."""
    return np.asarray(
        np.isfinite([as_floats(sites[name].values, name) for name in names]).all(axis=0)
    )


def site_names(sites: xr.Dataset, chosen: Mask) -> str:
    """Name some sites for a message: by their labels if they have any, else by position."""
    labelled = "site" in sites.coords
    names = sites["site"].values[chosen] if labelled else np.flatnonzero(chosen)
    return f"site{'s' * (len(names) > 1)} {listing(names)}{'' if labelled else ' (counted from 0)'}"


def sites_to_crs(sites: xr.Dataset, crs: CRSLike) -> xr.Dataset:
    """The same sites, with coordinates in another system."""
    sites, target = as_sites(sites), as_crs(crs)
    x, y = transform(sites["x"].values, sites["y"].values, crs_of(sites), target)
    return sites.assign_coords(sites_at(x, y, target).coords)
