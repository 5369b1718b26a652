"""Wind profiles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from geocal._support.checks import as_floats
from geocal._support.figures import panels
from geocal._support.files import write_text
from geocal._support.messages import listing
from geocal._support.types import FilePath, Floats
from geocal.errors import InputError, TooLargeError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LEVELS = 20_000


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Wind:
    """A wind profile, with its levels sorted upwards.

    Speed and direction are each linear in height. Below the first level they run from 0 m/s and
    0° at sea level, and above the last they are held, as in Tephra2.

    Attributes:
        height: Metres above sea level.
        speed: Metres per second.
        direction: Where the wind blows *towards*, in degrees clockwise from grid north.

    Examples:
        >>> geocal.Wind(height=[9000, 1000], speed=[20, 5], direction=[270, 250])
        Wind(2 levels from 1000 to 9000 m, up to 20 m/s)
    """

    height: Floats
    speed: Floats
    direction: Floats

    def __init__(self, height: ArrayLike, speed: ArrayLike, direction: ArrayLike) -> None:
        given = {"height": height, "speed": speed, "direction": direction}
        columns = {name: np.atleast_1d(as_floats(values, name)) for name, values in given.items()}
        _check_levels(**columns)
        upwards = np.argsort(columns["height"])
        for name, column in columns.items():
            frozen = column[upwards]
            frozen.flags.writeable = False
            object.__setattr__(self, name, frozen)

    def unwrapped(self) -> Wind:
        """The same profile, turning the short way round between levels.

        Tephra2 sweeps through south to get from 10° to 350°. Here 350° becomes −10°, and the
        first level's direction is held down to sea level.

        Examples:
            >>> geocal.Wind([1000, 2000], [5, 5], [10, 350]).unwrapped().direction
            array([ 10.,  10., -10.])
        """
        direction = np.unwrap(self.direction, period=360)
        if self.height[0] <= 0:
            return Wind(self.height, self.speed, direction)
        return Wind([0, *self.height], [0, *self.speed], [direction[0], *direction])

    def to_text(self, path: FilePath) -> None:
        """Write Tephra2's wind file: height, speed and direction, one level to a line."""
        rows = (" ".join(map(repr, row)) for row in self._rows().tolist())
        write_text(path, "\n".join(["#HEIGHT SPEED DIRECTION", *rows, ""]))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw speed against height, with a map-view arrow for each level's direction."""
        [ax] = panels(ax, 1, size=(4.5, 5))
        kilometres = self.height / 1000
        ax.plot(self.speed, kilometres, color="0.6")
        shown = slice(None, None, -(-self.height.size // 50))
        angle = np.radians(self.direction[shown])
        ax.quiver(
            self.speed[shown],
            kilometres[shown],
            np.sin(angle),
            np.cos(angle),
            color="C0",
            pivot="middle",
            scale=16,
            width=0.006,
            zorder=3,
        )
        ax.margins(0.08)
        ax.set(xlabel="speed (m/s)", ylabel="height above sea level (km)")
        ax.set_title("Arrows point downwind, north up", fontsize="medium")
        return ax

    def _rows(self) -> Floats:
        return np.column_stack([self.height, self.speed, self.direction])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Wind) and np.array_equal(self._rows(), other._rows())

    def __hash__(self) -> int:
        return hash(tuple(self._rows().ravel()))

    def __reduce__(self) -> tuple[type[Wind], tuple[Floats, Floats, Floats]]:
        return Wind, (self.height, self.speed, self.direction)

    def __repr__(self) -> str:
        return (
            f"Wind({self.height.size} level{'s' * (self.height.size > 1)} from "
            f"{self.height[0]:.0f} to {self.height[-1]:.0f} m, up to {self.speed.max():.3g} m/s)"
        )


def _check_levels(height: Floats, speed: Floats, direction: Floats) -> None:
    if height.ndim != 1 or not height.size or not height.shape == speed.shape == direction.shape:
        raise InputError(
            f"A wind needs one height, speed and direction for each level, but their shapes are "
            f"{height.shape}, {speed.shape} and {direction.shape}."
        )
    if height.size > MOST_LEVELS:
        raise TooLargeError(
            f"The wind has {height.size:,} levels, and the limit is {MOST_LEVELS:,}. Thin it."
        )
    if (gaps := ~np.isfinite([height, speed, direction]).all(axis=0)).any():
        raise InputError(
            f"Wind level {listing(np.flatnonzero(gaps))} (counted from 0) has a missing or "
            "infinite value. Fill it in, or remove the level."
        )
    if (speed < 0).any():
        raise InputError(
            f"The wind speed is negative at {listing(height[speed < 0])} m. Give speeds and "
            "directions, not components or missing-value codes."
        )
    levels, counts = np.unique(height, return_counts=True)
    if (counts > 1).any():
        raise InputError(
            f"The wind has several levels at {listing(levels[counts > 1])} m. Keep one of each."
        )
