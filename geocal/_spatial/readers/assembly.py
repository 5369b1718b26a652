"""From columns with their roles to the observations Dataset."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pyproj import CRS

from geocal._spatial.crs import check_coordinates, metres_per_unit
from geocal._spatial.observations import RESERVED_NAMES, sites_at, variable_attributes
from geocal._spatial.readers.roles import Roles, meaning_of
from geocal._spatial.readers.systems import crs_from_headings, in_one_zone
from geocal._spatial.units import conversion_factor, kilograms_per_square_metre_in, metres_in
from geocal._support.messages import listing, warn
from geocal._support.types import Floats
from geocal._tables.headings import words_in
from geocal._tables.table import Column, Table
from geocal.errors import InputError


def located_sites(
    table: Table, roles: Roles, crs: CRS | None, elevation: float | None
) -> xr.Dataset:
    """Bare sites. `elevation`, if given, stands in for the table's own."""
    # Until a zone says otherwise, lengths are in metres.
    unit = metres_per_unit(crs) if crs and not crs.is_geographic else 1.0
    x, y = (_lengths(table, column, unit) for column in (roles.x, roles.y))
    x, y = _signed(x, roles.x, {"w", "west"}), _signed(y, roles.y, {"s", "south"})
    if roles.zone and (zoned := in_one_zone(table, roles.zone, x, y, crs)):
        x, y, crs = zoned
    crs = crs or crs_from_headings(roles, table.source)
    what = f"{table.source}: the coordinates (x= column {roles.x}, y= column {roles.y})"
    check_coordinates(x, y, crs, what)
    sites = sites_at(x, y, crs)
    if elevation is not None:
        sites.coords["elevation"] = ("site", np.full(x.size, elevation), {"units": "m"})
    elif roles.elevation:
        sites.coords["elevation"] = ("site", _lengths(table, roles.elevation, 1.0), {"units": "m"})
    return sites


def _lengths(table: Table, column: Column, unit: float) -> Floats:
    """A column in a unit of so many metres, if it states a length."""
    factor = (metres_in(column.units) or unit) / unit
    # A heading's "ft" is the CRS's own foot, which may be the US survey foot.
    return table.numbers(column) * (1.0 if abs(factor - 1) < 1e-5 else factor)


def _signed(values: Floats, column: Column, negative: set[str]) -> Floats:
    """Degrees under a heading such as "Latitude (°S)" are negative, with or without a minus."""
    words = set(words_in(f"{column.heading} {column.units}"))
    is_angle = any(meaning_of(word) in ("longitude", "latitude") for word in words)
    is_one_sided = len(words & {"n", "north", "e", "east", *negative}) == 1 and words & negative
    return -values if is_angle and is_one_sided and not (values < 0).any() else values


def with_columns(
    sites: xr.Dataset, table: Table, roles: Roles, units: str | None, skipped: Sequence[Column]
) -> xr.Dataset:
    """The sites with the values as data variables, and the other columns as coordinates."""
    if units is not None and len(roles.values) != 1:
        raise InputError(
            f"units= needs one value column, and {table.source} has "
            f"{listing(roles.values) or 'none'}. Give value=."
        )
    columns = [column for column in table.columns if column not in skipped]
    variables, coordinates = {}, {}
    for column, name in zip(columns, _names(columns, roles.values), strict=True):
        if column in roles.values and (len(roles.values) == 1 or not column.flaws.any()):
            attributes = variable_attributes(_units(column, units, table))
            variables[name] = ("site", np.array(table.numbers(column)), attributes)
            continue
        if column in roles.values:
            warn(f"{table.first_flaw(column)} Until then the column is kept as text.")
        stated = {"units": column.units} if column.units else {}
        coordinates[name] = xr.Variable("site", _contents(column), stated, fastpath=True)
    return sites.assign_coords(coordinates).assign(variables)


def _units(column: Column, given: str | None, table: Table) -> str | None:
    if not isinstance(given, str | None):
        raise InputError(f"units must be text, such as 'kg m-2', not {given!r}.")
    own = column.units
    is_known = metres_in(own) or kilograms_per_square_metre_in(own)
    if given and is_known and not np.isclose(conversion_factor(own, given) or 0, 1):
        raise InputError(
            f"{table.source}: column {column} is in {own}, but units={given!r}. Leave units= out, "
            "or correct the file."
        )
    return given or own


def _contents(column: Column) -> NDArray[Any]:
    """Numbers if every cell is one, and else the cells as they are."""
    if not column.is_numeric or column.flaws.any():
        return column.cells
    if meaning_of(column.name) != "label":
        return column.numbers if column.cells.dtype == object else column.cells
    # The labels 007 and 1.10 are not the numbers 7 and 1.1.
    if column.cells.dtype == object:
        is_whole = all(re.fullmatch(r"0|[1-9][0-9]{0,14}", cell) for cell in column.cells)
    else:
        is_whole = bool((np.abs(column.numbers) < 1e15).all() and not (column.numbers % 1).any())
    return column.numbers.astype(np.int64) if is_whole else column.cells


def _names(columns: Sequence[Column], values: Sequence[Column]) -> list[str]:
    """A name for each column that is unique, and fit for a Dataset and for netCDF."""
    short = [_name(column, column in values and len(values) == 1) for column in columns]
    uses = Counter(short)
    names: list[str] = []
    for column, name in zip(columns, short, strict=True):
        if uses[name] > 1 and column.heading != column.name:
            name = column.heading
        name = re.sub(r"[\x00-\x1f\x7f]|^\.$", "_", name.replace("/", "_per_"))
        if name.casefold() == "site" and _is_index(column) and column not in values:
            name = "site"
        elif name in RESERVED_NAMES:
            name = "site_name" if name == "site" else f"measured_{name}"
        while name in names:
            name = f"{name}_{column.position}"
        names.append(name)
    return names


def _name(column: Column, is_the_value: bool) -> str:
    if not column.heading:
        return "value" if is_the_value else f"column_{column.position}"
    if not column.name:
        return "mass_per_area" if kilograms_per_square_metre_in(column.units) else column.heading
    if column.name.casefold() == "load":
        return "tephra_load"
    # A heading that is already a Python name, such as thickness_cm, is the one users will type.
    return column.heading if column.heading.isidentifier() else column.name


def _is_index(column: Column) -> bool:
    labels = pd.Index(_contents(column))
    return bool(labels.is_unique and not labels.hasnans and "" not in labels)
