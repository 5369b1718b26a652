"""From the thickness of a deposit to its load."""

from __future__ import annotations

import numpy as np
import xarray as xr

from geocal._spatial.observations import (
    as_sites,
    observed_variable,
    site_names,
    variable_attributes,
)
from geocal._spatial.units import kilograms_per_square_metre_in, metres_in
from geocal._support.checks import as_floats, as_positive
from geocal.errors import InputError

# In kg/m³: far lighter than fresh pumice, and far heavier than solid basalt.
_LIGHTEST, _HEAVIEST = 20, 5000


def thickness_to_load(
    sites: xr.Dataset,
    bulk_density: float,
    *,
    units: str | None = None,
    variable: str | None = None,
) -> xr.Dataset:
    """Turn measured thicknesses into the loads that Tephra2 predicts.

    Args:
        sites: Observations of thickness.
        bulk_density: Of the deposit with its pores, in kg/m³: commonly 500 to 1500.
        units: Of the thickness, such as `"mm"` or `"cm"`. Needed if the variable has none.
        variable: The thickness, if there are several variables.

    Returns:
        A new Dataset whose only data variable is `tephra_load`, in kg/m². The thickness and any
        other variables become coordinates.

    Examples:
        >>> ds = geocal.observations([0, 50], [0, 0], [2, 15], crs="local", name="thickness")
        >>> geocal.thickness_to_load(ds, 1000, units="cm").tephra_load.values
        array([ 20., 150.])
    """
    sites = as_sites(sites)
    thickness = observed_variable(sites, variable)
    name = str(thickness.name)
    density = as_positive(bulk_density, "bulk_density")
    if not _LIGHTEST <= density <= _HEAVIEST:
        hint = f" If that is g/cm³, give {density * 1000:g}." if density < _LIGHTEST else ""
        raise InputError(
            f"bulk_density is in kg/m³, commonly 500 to 1500, and cannot be {density:g}.{hint}"
        )
    units, metres = _length_units(name, thickness.attrs.get("units"), units)
    values = as_floats(thickness.values, name)
    if np.any(negative := values < 0):
        raise InputError(
            f"{name} is negative at {site_names(sites, negative)}. If that is a code for a gap, "
            "read the file with missing=."
        )
    result = sites.assign_coords({name: thickness.variable.copy()})
    result[name].attrs["units"] = units
    if "tephra_load" in result.variables:
        result = result.rename_vars(tephra_load="original_tephra_load")
    result = result.set_coords(list(result.data_vars))
    return result.assign(
        tephra_load=("site", values * metres * density, variable_attributes("kg m-2"))
    )


def _length_units(name: str, own: str | None, given: str | None) -> tuple[str, float]:
    """The units of a thickness, and the metres in one of them."""
    units = given or own
    if not units:
        raise InputError(f"{name} has no units. Give units=, such as 'mm', 'cm' or 'm'.")
    metres = metres_in(units)
    if metres is None:
        raise InputError(
            f"{units!r} is not a unit of thickness. Give units= such as 'mm', or choose the "
            "thickness with variable=."
        )
    if own and (metres_in(own) or kilograms_per_square_metre_in(own)) and metres_in(own) != metres:
        raise InputError(
            f"{name} is in {own}, but units={given!r}. Leave units= out, or correct the "
            "variable's attrs['units']."
        )
    return units, metres
