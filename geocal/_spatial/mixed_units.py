"""Noticing measurements that a join has put under another survey's units.

`xr.concat` labels every value with the first part's units, and keeps no trace of the others'. A
marker in the Dataset would leave one, but xarray then refuses sound merges. So the Dataset stays
plain, and this process remembers the units in which it built each measurement. That only ever
leads to a warning: a user who has corrected a wrong label leaves the same evidence.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from geocal._spatial.units import conversion_factor
from geocal._support.messages import listing, warn

# Large tables are passed over, or one would push every survey out of the memory.
_MOST_SITES, _MOST_MEASUREMENTS = 2000, 500_000
_ADVICE = "Join the surveys with geocal.concat({'a': one, 'b': other}), which converts them."
# For each unit, or "" for none, a hash of the place and the value of each measurement.
_built_in: dict[str, set[int]] = {}
# Likewise the places, for each CRS by its code.
_placed_in: dict[int, set[int]] = {}


def remember_units(sites: xr.Dataset) -> None:
    """Note the CRS, and every column's units, of a survey that has just been built or converted."""
    for memory in (_built_in, _placed_in):
        if sum(map(len, list(memory.values()))) > _MOST_MEASUREMENTS:
            memory.clear()
    if code := _crs_code(sites):
        _placed_in.setdefault(code, set()).update(_hashes(sites, "x", "y"))
    for name in sites.variables:
        if measurements := _measurements(sites, name):
            _built_in.setdefault(_units(sites, name), set()).update(measurements)


def warn_of_mixed_units(sites: xr.Dataset, names: Iterable[Hashable]) -> bool:
    """Warn of each column in which some values were built in its units, and some in others."""
    mixed = {name: others for name in names if (others := _other_units(sites, name))}
    for name, others in mixed.items():
        warn(
            f"All of {name} is taken to be in {_units(sites, name) or 'one unit'}, but some of it "
            f"comes unconverted from a survey in {listing(others)}, as happens with xr.concat. "
            f"{_ADVICE}"
        )
    return bool(mixed)


def warn_of_mixed_systems(sites: xr.Dataset) -> None:
    """Warn of sites from several CRSs. With `compat="override"`, xarray keeps only the first."""
    code, placed_in = _crs_code(sites), _placed_in.copy()
    if code not in placed_in or len(placed_in) == 1:
        return
    places = _hashes(sites, "x", "y")
    unexplained = places - placed_in[code]
    if unexplained != places and any(unexplained & known for known in placed_in.values()):
        warn(
            "Some of these sites come unconverted from a survey in another coordinate system. "
            f"{_ADVICE}"
        )


def _crs_code(sites: xr.Dataset) -> int:
    mapping = sites.variables.get("spatial_ref")
    is_coded = mapping is not None and not mapping.ndim and mapping.dtype.kind == "i"
    return int(sites["spatial_ref"]) if is_coded else 0


def _other_units(sites: xr.Dataset, name: Hashable) -> list[str]:
    stated, built_in = _units(sites, name), _built_in.copy()
    alike = [units for units in built_in if conversion_factor(units, stated) == 1]
    others = [units for units in built_in if units and units not in alike]
    measurements = _measurements(sites, name) if others else set()
    unexplained = measurements.difference(*(built_in[units] for units in alike))
    # With none in the stated units, the column has been relabelled or computed, not joined.
    if unexplained == measurements:
        return []
    return [units for units in others if unexplained & built_in[units]]


def _units(sites: xr.Dataset, name: Hashable) -> str:
    return str(sites.variables[name].attrs.get("units") or "")


def _measurements(sites: xr.Dataset, name: Hashable) -> set[int]:
    return set() if name in ("x", "y", "elevation", "site") else _hashes(sites, "x", "y", name)


def _hashes(sites: xr.Dataset, *names: Hashable) -> set[int]:
    """One for each row of these columns, or none if they are not all numbers on the sites."""
    columns = [sites.variables[name] for name in names if name in sites.variables]
    numeric = [
        each.values for each in columns if each.dims == ("site",) and each.dtype.kind in "fiu"
    ]
    if len(numeric) < len(names) or sites.sizes["site"] > _MOST_SITES:
        return set()
    rows = np.column_stack(numeric).astype(np.float64)
    # Zero is the same in any unit.
    telling = np.isfinite(rows).all(axis=1) & (rows[:, -1] != 0)
    return {hash(row.tobytes()) for row in rows[telling]}
