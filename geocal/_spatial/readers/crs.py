"""The CRS of a table: from the user, the file, a column of UTM zones, or the headings."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from pyproj import CRS

from geocal._spatial.crs import WGS84, crs_label, transform
from geocal._spatial.readers.degrees import axis_of
from geocal._spatial.readers.roles import Roles, meaning
from geocal._support.messages import listing, warn
from geocal._support.types import Floats
from geocal._tables.table import Column, Table
from geocal.errors import InputError

_ZONE = re.compile(r"(?:UTM ?)?(-?)0?([1-9]|[1-5][0-9]|60)(?:\.0)? ?(NORTH|SOUTH|[C-HJ-NP-X])?")
# The northings of latitude band S, from 32° to 40° north.
_BAND_S = (3.54e6, 4.44e6)


class NoCRSError(InputError):
    """Nothing in a file tells its coordinate system."""


def agreed_crs(given: CRS | None, own: CRS | None, source: str) -> CRS | None:
    """The user's CRS or the file's, which must not differ."""
    if given and own and not given.equals(own, ignore_axis_order=True):
        code = given.to_epsg()
        if code is None or code != own.to_epsg():
            raise InputError(
                f"{source} is in {crs_label(own)}, but crs= is {crs_label(given)}. Leave crs= "
                "out, and convert afterwards with ds.calib.to_crs(crs)."
            )
    # GeoJSON's CRS84 is WGS 84 with longitude first, as geocal always has it.
    crs = given or own
    return WGS84 if crs and crs.equals(WGS84, ignore_axis_order=True) else crs


def is_utm(crs: CRS) -> bool:
    """Whether this is a UTM zone, without the zone's number before each easting."""
    return bool(re.fullmatch(r"\d+[NS]", crs.utm_zone or ""))


def crs_from_headings(roles: Roles, source: str) -> CRS:
    """WGS 84 for longitude and latitude. Nothing else may be assumed."""
    axes = [axis_of(column) or meaning(column) for column in (roles.x, roles.y)]
    if axes == ["longitude", "latitude"]:
        return WGS84
    raise NoCRSError(
        f"{source} does not say what coordinate system (CRS) it is in. Give crs=, such as "
        "'EPSG:32749' for a UTM zone, 'EPSG:4326' for longitude and latitude, or 'local' for a "
        "plane in metres."
    )


def in_one_zone(
    table: Table, column: Column, x: Floats, y: Floats, crs: CRS | None
) -> tuple[Floats, Floats, CRS] | None:
    """Coordinates in the given or the commonest zone; None if these are not UTM zones."""
    placed = np.isfinite(x) & np.isfinite(y)
    codes, labels = pd.factorize(column.cells, use_na_sentinel=False)
    matches = {
        code: _ZONE.fullmatch(str(labels[code]).upper()) for code in np.unique(codes[placed])
    }
    could_be_utm = placed.any() and 1e5 <= np.median(x[placed]) <= 9e5
    if not (could_be_utm and any(matches.values())):
        return None
    zones = np.zeros(x.size, dtype=int)
    for code, match in matches.items():
        rows = placed & (codes == code)
        if match is None and crs is not None and len(matches) == 2:
            # A zone written once is common, and crs= covers the other rows.
            continue
        place = f"{table.place(int(rows.argmax()))}: column {column} holds {str(labels[code])!r}"
        if match is None:
            raise InputError(f"{place}, which is no UTM zone. Correct it, or give zone=False.")
        zones[rows] = _epsg_code(match, y[rows], crs, place)
    found, counts = np.unique(zones[zones > 0], return_counts=True)
    systems = [CRS.from_epsg(int(code)) for code in found]
    if crs and crs.utm_zone not in [system.utm_zone for system in systems]:
        raise InputError(
            f"{table.source}: column {column} gives {listing(map(crs_label, systems))}, but crs= "
            f"is {crs_label(crs)}. Leave crs= out, or give zone=False if these are not UTM zones."
        )
    target = crs or systems[counts.argmax()]
    x, y = x.copy(), y.copy()
    for code, system in zip(found, systems, strict=True):
        if system.utm_zone != target.utm_zone:
            rows = zones == code
            x[rows], y[rows] = transform(x[rows], y[rows], system, target)
    if len(systems) > 1:
        warn(
            f"{table.source} spans the UTM zones {listing(s.utm_zone for s in systems)}, so all "
            f"sites were moved into {crs_label(target)}. If column {column} holds something else, "
            "give zone=False."
        )
    return x, y, target


def has_several_zones(column: Column) -> bool:
    """Whether a column names more than one UTM zone, or both hemispheres of one."""
    matches = (_ZONE.fullmatch(str(label).upper()) for label in pd.unique(column.cells))
    return len({(match[2], _is_south(match)) for match in matches if match}) > 1


def _is_south(zone: re.Match[str]) -> bool:
    minus, _, letter = zone.groups()
    return bool(minus) or letter in ("S", "SOUTH") or (letter or "N") < "N"


def _epsg_code(zone: re.Match[str], northings: Floats, crs: CRS | None, place: str) -> int:
    minus, number, letter = zone.groups()
    may_be_band = letter == "S" and ((northings > _BAND_S[0]) & (northings < _BAND_S[1])).all()
    if minus or (letter and not may_be_band):
        is_south = _is_south(zone)
    elif crs:
        is_south = (crs.utm_zone or "").endswith("S")
    else:
        north, south = (f"crs='EPSG:{base + int(number)}'" for base in (32600, 32700))
        if may_be_band:
            raise InputError(
                f"{place}, where S may be the south or a latitude band in the north. Give {south} "
                f"or {north}."
            )
        warn(
            f"{place}, which is taken as north of the equator. Give {north}, or {south} for south."
        )
        is_south = False
    return (32700 if is_south else 32600) + int(number)
