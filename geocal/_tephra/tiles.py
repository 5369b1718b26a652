"""The quickest way to fill one tile of a grid."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from geocal._spatial.crs import metres_per_unit
from geocal._spatial.grids import Tile
from geocal._support.types import Floats
from geocal._tephra import loads, terrain
from geocal._tephra.kernels import Eruption, Release
from geocal._tephra.place import Place


def prepare(tile: Tile, place: Place) -> Callable[[Eruption, Release], Floats]:
    """A function that gives the load on (y, x) for each kilogram erupted."""
    if tile.crs == place.plane.crs:
        ground = np.minimum(tile.layers["elevation"], place.vent.elevation)
        unit = metres_per_unit(tile.crs)
        x, y = tile.x * unit - place.origin[0], tile.y * unit - place.origin[1]
        if np.ptp(ground) == 0:
            return partial(loads.on_flat_grid, east=x, north=y, elevation=float(ground.max()))
        ground = np.broadcast_to(ground, tile.shape)
        return partial(terrain.on_terrain, east=x, north=y, ground=ground)

    positions = place.positions(tile.sites())
    known = np.isfinite(positions).all(axis=1)
    positions = positions[known]

    def cell_by_cell(eruption: Eruption, release: Release) -> Floats:
        cells = np.full(known.size, np.nan)
        cells[known] = loads.at_sites(eruption, release, positions)
        return cells.reshape(tile.shape)

    return cell_by_cell
