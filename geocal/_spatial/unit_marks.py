"""Noticing that xarray has joined surveys in different units.

`xr.concat` keeps the first part's attributes, but spreads a scalar coordinate that differs over the
sites. So a survey carries the size of its unit in SI as a scalar. There is one for loads and one
for lengths, NaN where it does not apply, so that `xr.merge` still takes a load and a thickness.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from geocal._spatial.units import kilograms_per_square_metre_in, metres_in
from geocal._support.checks import as_floats
from geocal._support.messages import warn
from geocal._support.types import Floats, Mask

UNIT_MARKS = {"si_per_areal_unit": kilograms_per_square_metre_in, "si_per_linear_unit": metres_in}

_ADVICE = "Join surveys with geocal.concat, which converts each by its own attrs['units']."


def is_known_unit(units: object) -> bool:
    """Whether this is a length or a mass per area."""
    return any(size_of(units) for size_of in UNIT_MARKS.values())


def unit_marks(variables: Iterable[xr.DataArray]) -> dict[str, float]:
    """The marks of a survey that holds these variables."""
    units = [variable.attrs.get("units") for variable in variables]
    marks = {}
    for mark, size_of in UNIT_MARKS.items():
        sizes = {size for each in units if (size := size_of(each))}
        marks[mark] = sizes.pop() if len(sizes) == 1 else np.nan
    return marks


def is_mixed(sites: xr.Dataset) -> bool:
    """Whether the sites come from surveys with different marks."""
    return any(mark in sites.coords and sites[mark].dims == ("site",) for mark in UNIT_MARKS)


def factors_to_stated_units(sites: xr.Dataset, name: Hashable) -> Floats:
    """What brings each value of joined surveys into the units that the variable states.

    A mark is left behind if its survey is converted by hand, so it is never trusted in silence.
    """
    units, values = sites[name].attrs.get("units"), as_floats(sites[name].values, str(name))
    factors = np.ones(values.size)
    mark = next((mark for mark, size_of in UNIT_MARKS.items() if size_of(units)), None)
    if mark is None or mark not in sites.coords:
        warn(
            f"{name} was joined from surveys in different units, and is all taken to be in those "
            f"of the first. {_ADVICE}"
        )
        return factors
    ratios = np.broadcast_to(sites[mark].values, values.shape) / UNIT_MARKS[mark](units)
    is_stated, is_known = np.isclose(ratios, 1), np.isfinite(ratios)
    if (unknown := ~is_known & np.isfinite(values) & (values != 0)).any():
        warn(
            f"{name} is taken to be in {units}, but {unknown.sum()} of its sites come from a "
            f"survey of another quantity, or without units. {_ADVICE}"
        )
    for ratio in np.unique(ratios[is_known & ~is_stated]):
        part = ratios == ratio
        found = (
            f"{name} is in {units}, but {part.sum()} of its sites come from a survey whose unit "
            f"was {ratio:g} {units}."
        )
        if _agrees_better(sites, values, part, is_stated, ratio):
            factors[part] = ratio
            warn(f"{found} They have been converted. {_ADVICE}")
        else:
            warn(f"{found} They are NOT converted, as you may have done that already. {_ADVICE}")
    return factors


def _agrees_better(
    sites: xr.Dataset, values: Floats, part: Mask, others: Mask, ratio: float
) -> bool:
    """Whether converting a part brings its values closer to the nearest of the others."""
    places = np.column_stack([sites["x"].values, sites["y"].values])
    telling = np.isfinite(places).all(axis=1) & np.isfinite(values) & (values != 0)
    if not (others & telling).any():
        return False
    if not (part & telling).any():
        return True
    part, others = part & telling, others & telling
    nearest = KDTree(places[others]).query(places[part])[1]
    gap = np.median(np.log(np.abs(values[part] / values[others][nearest])))
    return bool(abs(gap + np.log(ratio)) < abs(gap))
