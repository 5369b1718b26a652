"""Tephra2's wind file, and tables like it: height, speed and direction."""

from __future__ import annotations

import numpy as np

from geocal._spatial.units import metres_in
from geocal._support.messages import listing, warn
from geocal._tables.headings import words_in
from geocal._tables.numbers import is_number
from geocal._tables.table import Column, Table
from geocal._tephra.wind import Wind
from geocal._tephra.wind_files.profiles import checked_wind, metres_per_second_in
from geocal.errors import InputError

_NAMES = {
    "height": {"height", "hght", "altitude", "alt", "elevation", "elev", "z", "h", "altura"},
    "speed": {"speed", "windspeed", "spd", "wspd", "ws", "velocity", "vel", "velocidad"},
    "direction": {"direction", "winddirection", "dir", "wdir", "wd", "azimuth", "direccion"},
    "component": {"u", "v", "uwind", "vwind", "uwnd", "vwnd"},
    "pressure": {"pressure", "pres", "hpa"},
}


def meaning_of(name: str) -> str | None:
    """What a column of this name holds, if the name is a usual one."""
    words = set(words_in(name))
    return next((meaning for meaning, names in _NAMES.items() if words & names), None)


def table_wind(table: Table) -> Wind:
    """Directions are towards, as Tephra2 has them, unless their heading says "from"."""
    columns = height, speed, direction = _columns(table)
    for column in columns:
        if column.flaws.any() or np.isnan(column.numbers).any():
            row = int((column.flaws | np.isnan(column.numbers)).argmax())
            cell = str(column.cells[row])[:40]
            if is_number(cell):
                raise InputError(table.first_flaw(column))
            raise InputError(
                f"{table.place(row)}: column {column} holds {cell!r}, which is not a plain number. "
                f"Correct it, or remove the {table.row_word}."
            )
    metres = metres_in(height.units or "m")
    if metres is None:
        raise InputError(f"{table.source}: heights must be in m, km or ft, not {height.units!r}.")
    is_from = "from" in words_in(f"{direction.heading} {direction.units}")
    return checked_wind(
        height.numbers * metres,
        speed.numbers * metres_per_second_in(speed.units or "m/s", table.source),
        (direction.numbers + 180) % 360 if is_from else direction.numbers,
        table.source,
    )


def _columns(table: Table) -> list[Column]:
    roles = ["height", "speed", "direction"]
    named = [[c for c in table.columns if meaning_of(c.name) == role] for role in roles]
    if all(len(columns) == 1 for columns in named):
        return [columns[0] for columns in named]
    numeric = [column for column in table.columns if column.is_numeric]
    if len(numeric) != 3 or any(
        meaning_of(column.name) not in (role, None)
        for column, role in zip(numeric, roles, strict=True)
    ):
        found = (
            f"the columns {listing(table.columns)}"
            if table.has_header
            else f"{len(table.columns)} unnamed columns"
        )
        raise InputError(
            f"{table.source} is not a wind file that geocal knows: it has {found}. Check that it "
            "is the wind, and give three columns, or name them: height (m), speed (m/s) and "
            "direction (degrees, towards)."
        )
    if table.has_header:
        warn(
            f"{table.source}: the columns {listing(numeric)} are taken as height, speed and "
            "direction (towards). Give them those names if that is right."
        )
    return numeric
