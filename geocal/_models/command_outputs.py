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
from geocal._tables.delimited import text_table
from geocal._tables.numbers import GAPS, is_number
from geocal._tables.rows import Hints
from geocal._tables.table import Column, Table, table_of
from geocal._tables.text import binary_format, read_text
from geocal.errors import InputError

_X, _Y = ("x", "east", "easting", "lon", "longitude"), ("y", "north", "northing", "lat", "latitude")
_PLACE = (*_X, *_Y, "z", "elev", "elevation", "site", "id")
_VALUE = ("predicted", "value")
# netCDF fills with 9.97e36, and many rasters with the largest single-precision number.
_NO_DATA, _FILLS = -9999, (9.9e36, 3.5e38)
# Fortran writes 1.5D+03 or 1.5Q+03, and leaves the letter out before three digits: 1.5-103.
_FORTRAN_EXPONENT = re.compile(
    r"(?<![\w.])(\d+\.\d*|\.\d+)(?:[dDqQ](?=[-+]?\d+\b)|(?=[-+](?:[12]\d|3[0-2])\d(?![\w.])))"
)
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
    known = {*_PLACE, *_VALUE, *(name.casefold() for name in names)}
    hints = Hints(lambda name: name.casefold() in known)
    if kind or (text := read_text(file)).lstrip().startswith("{"):
        table = open_source(file, hints).table
    else:
        text = _FORTRAN_EXPONENT.sub(r"\1E", text)
        table = _single_column(text, file.name) or text_table(text, file.name, hints)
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


def _single_column(text: str, source: str) -> Table | None:
    """One number to a line, under any heading. The reader of surveys needs two columns."""
    numbered = enumerate((line.strip(' \t",') for line in text.splitlines()), 1)
    lines = {number: line for number, line in numbered if line and not line.startswith("#")}
    heading = lines.pop(min(lines)) if lines and _is_heading(lines[min(lines)]) else ""
    if any(re.search(r"[\s,;]", line) for line in lines.values()):
        return None
    cells = np.array(list(lines.values()), dtype=object)
    return table_of(source, [heading], [cells], np.array(list(lines)), row_word="line", decimal=".")


def _is_heading(line: str) -> bool:
    """Not so a value that went wrong, such as NA, Infinity, or Fortran's row of stars."""
    try:
        float(line)
    except ValueError:
        return not (line in GAPS or is_number(line) or set(line) == {"*"})
    return False


def _from_table(
    table: Table, sites: xr.Dataset, names: Sequence[str], file: Path
) -> dict[str, xr.DataArray]:
    # A column with some bad cells still counts, or its neighbour would pass for the value.
    columns = [c for c in table.columns if c.has_numbers or np.isfinite(c.numbers).any()]
    columns = columns or list(table.columns)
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
        offered = columns[2:] if len(columns) > 2 else columns
        named = {"x": columns[0], "y": columns[1]} if len(columns) > 2 else {}
    if echo := _elevation_among(offered, table, sites, names):
        offered = [column for column in offered if column is not echo]
        if not offered:
            raise InputError(
                f"{file.name} holds no values: its column {echo} repeats the sites' elevation. If "
                "that is the prediction, head the column 'value'."
            )
    headings = [column.name or f"column {column.position}" for column in offered]
    chosen = {name: offered[headings.index(_chosen(headings, name, names, file))] for name in names}
    values = {name: _predictions(table, column) for name, column in chosen.items()}
    others = [column for column in columns if column not in chosen.values()]
    order = row_of_each_site(table, named, others, list(values.values()), sites)
    return {
        name: xr.DataArray(values[name][order], dims="site", attrs={"units": column.units})
        for name, column in chosen.items()
    }


def _elevation_among(
    offered: Sequence[Column], table: Table, sites: xr.Dataset, names: Sequence[str]
) -> Column | None:
    """The column that only repeats the elevation in sites.csv, in any order of rows."""
    if "elevation" not in sites.variables or sites["elevation"].isnull().all():
        return None
    own = np.sort(np.broadcast_to(sites["elevation"].values, sites.sizes["site"]))
    # Where the ground is flat, a named column that matches it may well be a prediction of zero.
    if len(table.columns) < 3 or (table.has_header and own[0] == own[-1]):
        return None
    # Headings must choose between columns, as a water table, say, may lie at the surface.
    if (table.has_header and len(offered) > 1) or (len(offered) == 1 and not own.any()):
        return None
    three_digits = [float(f"{each:.2e}") for each in own]
    wanted = {*_VALUE, *(name.casefold() for name in names)}
    for column in offered:
        numbers = np.sort(column.numbers)
        # A prediction may lie close to the ground, so an echo must match to its last digit.
        decimals = next((n for n in range(9) if (numbers.round(n) == numbers).all()), np.inf)
        is_alike = np.allclose(numbers, own, 1e-5, 0.999 * 10.0**-decimals, equal_nan=True)
        is_alike |= np.array_equal(numbers, three_digits)
        if is_alike and column.name.casefold() not in wanted:
            return column
    return None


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
    if column.flaws.any():
        row = int(column.flaws.argmax())
        cell = str(column.cells[row])
        advice = " Widen the format that writes it." if cell.startswith("**") else ""
        raise InputError(
            f"{table.place(row)} holds {cell[:40]!r}, where a finite number such as 1.5 or "
            f"1.5E+03 should be.{advice}"
        )
    numbers = column.numbers
    sizes = np.abs(numbers)
    return np.where(
        (numbers == _NO_DATA) | ((sizes > _FILLS[0]) & (sizes < _FILLS[1])), np.nan, numbers
    )
