"""The source: how the erupted mass divides among grain sizes and heights."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from geocal._support.types import Floats
from geocal._tephra.kernels import Eruption, Release
from geocal._tephra.wind import Wind
from geocal._tephra.wind_range import WindRange


@dataclass(frozen=True)
class Source:
    """Turns parameter values into what the kernels take."""

    vent_elevation: float
    wind: Wind | WindRange
    column_steps: int
    size_steps: int
    column: str

    def __call__(self, values: Mapping[str, float]) -> tuple[Eruption, Release]:
        eruption = Eruption(self.vent_elevation, *[values[name] for name in Eruption._fields[1:]])
        phi = self.size_edges(values)[:-1]
        size_shares = _shares(-0.5 * ((phi - values["median_phi"]) / values["sigma_phi"]) ** 2)
        heights = self.vent_elevation + (values["plume_height"] - self.vent_elevation) * self._edges
        levels, speed, direction = (
            self._fixed_wind
            if isinstance(self.wind, Wind)
            else self.wind._profile(self.vent_elevation, values)
        )
        return eruption, Release(
            phi,
            size_shares,
            self._level_shares(values),
            np.interp(heights, levels, speed),
            np.interp(heights, levels, direction),
        )

    def size_edges(self, values: Mapping[str, float]) -> Floats:
        """The edges of the size classes in φ. Each class falls as its coarse edge does."""
        step = (values["max_phi"] - values["min_phi"]) / self.size_steps
        return values["min_phi"] + step * np.arange(self.size_steps + 1)

    @cached_property
    def positions(self) -> Floats:
        """Where the C program samples the column: a running sum, with its rounding errors."""
        running = np.cumsum(np.full(self.column_steps, 1 / self.column_steps))
        return np.where(running >= 1, running - 0.001, running)

    @property
    def has_singular_top(self) -> bool:
        """Whether the last sample is a rounding error away from the top of the column."""
        return self.column == "sampled" and self.positions[-1] > 0.9999999

    def _level_shares(self, values: Mapping[str, float]) -> Floats:
        if self.column == "integrated":
            if "plume_ratio" in values:
                below = np.maximum(self._edges - values["plume_ratio"], 0) / (
                    1 - values["plume_ratio"]
                )
            else:
                below = special.betainc(values["alpha"], values["beta"], self._edges)
            return np.diff(below)
        if "plume_ratio" in values:
            return _shares(np.where(self.positions >= values["plume_ratio"], 0.0, -np.inf))
        log_below, log_above = self._log_positions
        return _shares((values["alpha"] - 1) * log_below + (values["beta"] - 1) * log_above)

    @cached_property
    def _edges(self) -> Floats:
        return np.linspace(0, 1, self.column_steps + 1)

    @cached_property
    def _log_positions(self) -> tuple[Floats, Floats]:
        return np.log(self.positions), np.log1p(-self.positions)

    @cached_property
    def _fixed_wind(self) -> tuple[Floats, Floats, Floats]:
        assert isinstance(self.wind, Wind)
        rows = self.wind._rows()
        height, speed, direction = (
            np.vstack([np.zeros(3), rows]) if rows[0, 0] > 0 else rows
        ).T.copy()
        return height, speed, direction


def _shares(logarithms: Floats) -> Floats:
    """Shares that sum to 1. Subnormal ones would slow the kernels, and count for nothing."""
    shares: Floats = np.exp(np.maximum(logarithms - logarithms.max(), -700.0))
    shares[shares < 1e-140] = 0.0
    return shares / float(shares.sum())
