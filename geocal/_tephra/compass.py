"""Where north lies on a map, and which way round its axes run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pyproj import CRS, Geod

from geocal._spatial.crs import WGS84, transform
from geocal._support.types import Floats

_EAST_AND_NORTH = {"east": (1, 0), "west": (-1, 0), "north": (0, 1), "south": (0, -1)}
_STEP = 100.0  # m


@dataclass(frozen=True)
class Compass:
    """Turns directions into map angles, which run from the y axis towards the x axis.

    The kernels, like the C program, know only map angles.

    Attributes:
        north: The map angle of north, in degrees.
        is_mirrored: Whether map angles run anticlockwise on the ground.
    """

    north: float = 0.0
    is_mirrored: bool = False

    @classmethod
    def of_grid(cls, crs: CRS) -> Compass:
        """For directions against grid north, which is −y if the y axis points south."""
        names = [axis.direction for axis in crs.axis_info[:2]]
        # Northing-first systems are read easting first, and polar ones name both axes alike.
        if names in (["north", "east"], names[:1] * 2) or set(names) - set(_EAST_AND_NORTH):
            return cls()
        return cls._along(np.array([_EAST_AND_NORTH[name] for name in names], dtype=float))

    @classmethod
    def of_globe(cls, x: float, y: float, crs: CRS) -> Compass:
        """For directions against true north at a point. A local plane has only its grid north."""
        if not crs.is_projected:
            return cls.of_grid(crs)
        longitude, latitude = transform(np.full(4, x), np.full(4, y), crs, WGS84)
        bearings, steps = np.array([90.0, 0, 270, 180]), np.full(4, _STEP)
        around = Geod(ellps="WGS84").fwd(longitude, latitude, bearings, steps)
        ends = np.array(transform(around[0], around[1], WGS84, crs))
        return cls._along(ends[:, :2] - ends[:, 2:])

    @classmethod
    def _along(cls, steps: Floats) -> Compass:
        """The compass nearest to a step east and a step north, given as columns of x and y."""
        (east_x, north_x), (east_y, north_y) = steps
        is_mirrored = bool(east_x * north_y < east_y * north_x)
        sign = -1 if is_mirrored else 1
        north = np.degrees(np.arctan2(north_x - sign * east_y, north_y + sign * east_x))
        # Rounding takes out the transforms' noise, so that a central meridian has north at 0.
        return cls(round(float(north), 6) + 0.0, is_mirrored)

    def angles(self, directions: Floats) -> Floats:
        """The map angle of each direction. Nothing wraps, so turns between levels are kept."""
        return self.north - directions if self.is_mirrored else self.north + directions

    def directions(self, angles: Floats) -> Floats:
        """The direction of each map angle."""
        return self.north - angles if self.is_mirrored else angles - self.north

    def degrees_from(self, other: Compass) -> float:
        """How far apart the two norths are."""
        return abs((self.north - other.north + 180) % 360 - 180)
