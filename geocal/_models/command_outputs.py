"""What a program leaves: a table or a raster, as values at the sites."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rioxarray
import xarray as xr

from geocal._models.command_rows import row_of_each_site
from geocal._spatial import rasters
from geocal._spatial.crs import crs_of
from geocal._spatial.observations import aligned_to_sites
from geocal._spatial.readers.sources import open_source
from geocal._spatial.units import conversion_factor
from geocal._support.messages import listing
from geocal._support.types import Floats
from geocal._tables.binary import NETCDF_ENGINES, open_netcdf
from geocal._tables.rows import Hints
from geocal._tables.table import Column, Table, table_of
from geocal._tables.text import binary_format, read_text
from geocal.errors import InputError

_X, _Y = ("x", "east", "easting", "lon", "longitude"), ("y", "north", "northing", "lat", "latitude")
_PLACE = (*_X, *_Y, "z", "elev", "elevation", "site", "id")
_VALUE = ("predicted", "value")
# netCDF fills with 9.97e36, and many rasters with the largest single-precision number.
_NO_DATA, _FILLS = -9999, (9.9e36, 3.5e38)
_TEXT_RASTERS = (".asc", ".grd", ".vrt")
_WAY_OUT = "Give read= a function of the folder that returns the right one."


def read_output(file: Path, sites: xr.Dataset, names: Sequence[str]) -> dict[str, Any]:
    """Each named quantity in a file: a raster, or one value for each site."""
    if not file.is_file():
        raise InputError(f"There is no {file.name}.")
    kind = binary_format(file)
    if kind in NETCDF_ENGINES:
        with open_netcdf(file, decode_times=False) as opened:
            dataset = xr.decode_cf(opened.load(), decode_times=False, decode_coords="all")
        if layers := {str(key): each for key, each in dataset.items() if each.ndim >= 2}:
            return {name: layers[_chosen(list(layers), name, names, file)] for name in names}
    elif kind == "TIFF" or file.suffix.lower() in _TEXT_RASTERS:
        with rioxarray.open_rasterio(file, mask_and_scale=True) as raster:  # type: ignore[union-attr]
            return {names[0]: raster.load()}
    table = None if kind else _single_column(file)
    if table is None:
        known = {*_PLACE, *_VALUE, *(name.casefold() for name in names)}
        table = open_source(file, Hints(lambda name: name.casefold() in known)).table
    return _from_table(table, sites, names, file)


def at_sites(
    result: Any, sites: xr.Dataset, quantities: Mapping[str, str | None]
) -> dict[str, Any]:
    """What was read: in the units of each of the `quantities`, or else labelled with its own."""
    names = list(quantities)
    if not isinstance(result, Mapping | pd.DataFrame):
        result = {names[0]: result}
    elif len(names) == 1 and len(keys := list(result)) == 1:
        result = {names[0]: result[keys[0]]}
    if absent := [name for name in names if name not in result]:
        raise InputError(f"It gives {listing(result)}, and no {listing(absent)}.")
    return {name: _values(result[name], sites, units) for name, units in quantities.items()}


def _values(result: Any, sites: xr.Dataset, units: str | None) -> Floats | xr.DataArray:
    stated = None
    if isinstance(result, xr.DataArray):
        if result.ndim >= 2:
            if result.rio.crs is None:
                # The program has been told of no other coordinates than those of the sites.
                result = result.rio.write_crs(crs_of(sites).to_wkt())
            result = rasters.sample(result, sites)
        stated = result.attrs.get("units")
    values = aligned_to_sites(result, sites, "It", may_move=True)
    if not stated:
        return values
    if not units:
        return xr.DataArray(values, dims="site", attrs={"units": stated})
    if (factor := conversion_factor(stated, units)) is None:
        raise InputError(f"It is in {stated}, which cannot be converted to {units}.")
    return factor * values


def _single_column(file: Path) -> Table | None:
    """One number to a line, under any heading. The reader of surveys needs two columns."""
    numbered = enumerate((line.strip(' \t",') for line in read_text(file).splitlines()), 1)
    lines = {number: line for number, line in numbered if line and not line.startswith("#")}
    heading = ""
    if lines:
        try:
            float(lines[first := min(lines)])
        except ValueError:
            heading = lines.pop(first)
    if any(re.search(r"[\s,;]", line) for line in lines.values()):
        return None
    cells = np.array(list(lines.values()), dtype=object)
    return table_of(
        file.name, [heading], [cells], np.array(list(lines)), row_word="line", decimal="."
    )


def _from_table(
    table: Table, sites: xr.Dataset, names: Sequence[str], file: Path
) -> dict[str, xr.DataArray]:
    columns = [column for column in table.columns if column.has_numbers]
    if (count := table.row_numbers.size) != sites.sizes["site"]:
        raise InputError(f"{file.name} has {count} rows for {sites.sizes['site']} sites.")
    if table.has_header:
        offered = [c for c in columns if c.name.casefold() not in _PLACE or c.name in names]
        named = {
            axis: found[0]
            for axis, words in (("x", _X), ("y", _Y))
            if (found := [c for word in words for c in columns if c.name.casefold() == word])
        }
    else:
        # The columns of sites.csv, and then the value.
        leading = 3 if "elevation" in sites.variables and len(columns) > 3 else 2
        offered = columns[leading:] if len(columns) > 2 else columns
        named = {"x": columns[0], "y": columns[1]} if len(columns) > 2 else {}
    headings = [column.name or f"column {column.position}" for column in offered]
    chosen = {name: offered[headings.index(_chosen(headings, name, names, file))] for name in names}
    values = {name: _predictions(table, column) for name, column in chosen.items()}
    others = [column for column in columns if column not in chosen.values()]
    order = row_of_each_site(table, named, others, list(values.values()), sites)
    return {
        name: xr.DataArray(values[name][order], dims="site", attrs={"units": column.units})
        for name, column in chosen.items()
    }


def _chosen(offered: Sequence[str], name: str, names: Sequence[str], file: Path) -> str:
    """The column or variable that holds a quantity, if that is beyond doubt."""
    for wanted in (name.casefold(), *(_VALUE if len(names) == 1 else ())):
        if len(found := [each for each in offered if each.casefold() == wanted]) == 1:
            return found[0]
    if len(offered) == len(names) == 1:
        return offered[0]
    if not offered:
        raise InputError(f"{file.name} holds no values.")
    raise InputError(f"{file.name} holds {listing(offered)}, and none is {name!r}. {_WAY_OUT}")


def _predictions(table: Table, column: Column) -> Floats:
    """A table cannot declare its mark for no value, so the usual ones are taken as such."""
    numbers = table.numbers(column)
    sizes = np.abs(numbers)
    return np.where(
        (numbers == _NO_DATA) | ((sizes > _FILLS[0]) & (sizes < _FILLS[1])), np.nan, numbers
    )
