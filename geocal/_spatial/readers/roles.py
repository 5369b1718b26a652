"""Which columns are the coordinates, the elevation and the measurement."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pyproj import CRS

from geocal._spatial.readers.sources import Source
from geocal._spatial.units import kilograms_per_square_metre_in
from geocal._support.messages import listing, warn
from geocal._tables.headings import words_in
from geocal._tables.table import Column, Table
from geocal.errors import InputError

_NAMES = {
    "x": "x e east easting eastings este est rechtswert",
    "y": "y n north northing northings norte nord hochwert",
    "longitude": "lon long lng longitude longitud longitudine",
    "latitude": "lat latitude latitud latitudine",
    "elevation": "elevation elev ele altitude alt elevacion altitud",
    "z": "z",
    "height": "height",
    "zone": "zone zona",
    "value": "value load loading tephraload massloading massload massperarea massperunitarea "
    "massarea mpua mpa thickness",
    "label": "id fid objectid index site siteid sample sampleid station stationid name no nr label "
    "siteno sitenumber sampleno samplenumber",
}
_MEANINGS = {name: meaning for meaning, names in _NAMES.items() for name in names.split()}
_AFFIXES = ("utm", "coordinate", "coord", "location", "loc", "point", "wgs84", "decimal", "dd")


@dataclass(frozen=True)
class Roles:
    """The columns with a part to play. `values` become the data variables."""

    x: Column
    y: Column
    elevation: Column | None
    zone: Column | None
    values: Sequence[Column]


def meaning_of(name: str) -> str | None:
    """What a column of this name holds, if the name is a usual one."""
    word = "".join(words_in(name))
    for affix in _AFFIXES:
        word = word.removeprefix(affix).removesuffix(affix)
    return _MEANINGS.get(word)


def find_roles(
    source: Source, given: Mapping[str, object], crs: CRS | None, *, measured: bool
) -> Roles:
    """Give the parts to the columns that the user names, and the rest by name or by position.

    Args:
        source: The table.
        given: The user's choices for x, y, elevation, zone and value; False for no column.
        crs: Chooses between longitude and easting if the table has both.
        measured: Whether the table holds measurements, rather than bare sites.
    """
    table = source.table
    chosen = {
        role: None if key is False else table.column(key, role)
        for role, key in given.items()
        if key is not None
    }
    for axis in {"x", "y"} & set(source.axes):
        chosen.setdefault(axis, table.column(source.axes[axis], axis))
    taken = [column for column in chosen.values() if column]
    if twice := next((column for column in taken if taken.count(column) > 1), None):
        raise InputError(
            f"{table.source}: column {twice} is given for more than one of {listing(chosen)}."
        )
    free = [column for column in table.columns if column not in taken]
    if table.has_header:
        chosen = _by_name(source, chosen, free, crs, measured)
    else:
        chosen = _by_position(chosen, [column for column in free if column.is_numeric], measured)
    x, y, value = chosen.get("x"), chosen.get("y"), chosen.get("value")
    if x is None or y is None:
        raise InputError(
            f"{table.source}: cannot tell the coordinates among the columns "
            f"{listing(table.columns, 20)}. Give x= and y=."
        )
    is_guess = not table.has_header and given.get("x") is None and chosen.get("elevation")
    if is_guess and _counts_rows(x):
        warn(
            f"{table.source}: column {x} is taken as x, but only counts the rows. Give x=, y= and "
            "value= as positions."
        )
    rest = [column for column in free if column not in chosen.values()]
    values = [value] if value else _values(source, rest) if measured else []
    return Roles(x, y, chosen.get("elevation"), chosen.get("zone"), values)


def _counts_rows(column: Column) -> bool:
    numbers = column.numbers
    return (
        numbers.size > 3 and numbers[0] in (0, 1) and bool((numbers[1:] == numbers[:-1] + 1).all())
    )


def _by_position(
    chosen: Mapping[str, Column | None], numeric: list[Column], measured: bool
) -> dict[str, Column | None]:
    """Tephra2's order: x, y, elevation, value. With one column fewer there is no elevation."""
    roles = dict(chosen)
    for axis in ("x", "y"):
        if axis not in roles and numeric:
            roles[axis] = numeric.pop(0)
    last = max((column.position for axis in "xy" if (column := roles.get(axis))), default=0)
    later = [column for column in numeric if column.position > last]
    if value := roles.get("value"):
        later = [column for column in later if column.position < value.position]
    needs_value = measured and not value
    if "elevation" not in roles and len(later) > needs_value:
        roles["elevation"] = later.pop(0)
    if needs_value and later:
        roles["value"] = later[0]
    return roles


def _by_name(
    source: Source,
    chosen: Mapping[str, Column | None],
    free: Sequence[Column],
    crs: CRS | None,
    measured: bool,
) -> dict[str, Column | None]:
    table, roles = source.table, dict(chosen)
    named = {meaning: [c for c in free if meaning_of(c.name) == meaning] for meaning in _NAMES}
    in_metres = named["x"] and named["y"]
    in_degrees = named["longitude"] and named["latitude"]
    wants_degrees = crs.is_geographic if crs else not named["zone"]
    if in_degrees and (wants_degrees or not in_metres):
        east, north = named["longitude"], named["latitude"]
    else:
        east, north = named["x"] or named["longitude"], named["y"] or named["latitude"]
    heights = named["elevation"]
    # A lone z is the measurement, as geostatistics writes it.
    unnamed = [c for c in free if c.is_numeric and meaning_of(c.name) in (None, "value")]
    if not heights and (unnamed or "value" in roles or not measured):
        heights = named["z"] or ([] if measured else named["height"])
    if not heights and "z" in source.axes:
        heights = [table.column(source.axes["z"], "elevation")]
    candidates = {"x": east, "y": north, "elevation": heights, "zone": named["zone"][:1]}
    for role, columns in candidates.items():
        if role not in roles:
            roles[role] = _only(columns, role, table)
    return roles


def _only(columns: Sequence[Column], role: str, table: Table) -> Column | None:
    exact = [column for column in columns if column.heading == role]
    if len(columns) > 1 and len(exact) != 1:
        raise InputError(
            f"{table.source}: any of the columns {listing(columns)} could be {role}. Give {role}=."
        )
    return next(iter(exact or columns), None)


def _values(source: Source, rest: Sequence[Column]) -> list[Column]:
    """The one obvious measurement, or else every numeric column that may be one."""
    rest = [column for column in rest if column.position not in source.axes.values()]
    if source.variables is not None:
        return [c for c in rest if c.heading in source.variables and c.cells.dtype.kind in "fiu"]
    obvious = [
        column
        for column in rest
        if meaning_of(column.name) == "value" or kilograms_per_square_metre_in(column.units)
    ]
    if len(obvious) == 1:
        return obvious
    other_uses = ("x", "y", "longitude", "latitude", "elevation", "label")
    numeric = [c for c in rest if c.is_numeric and meaning_of(c.name) not in other_uses]
    # A first column without a heading is the index that pandas and R write.
    return [column for column in numeric if column.heading or column.position > 0]
