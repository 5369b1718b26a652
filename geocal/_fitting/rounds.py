"""What the loop leaves behind."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from geocal._geostats.covariance import Covariance
from geocal._geostats.variogram import Variogram
from geocal._support.types import Floats
from geocal.errors import InputError


@dataclass(frozen=True, eq=False)
class Round:
    """One fit, with the weights and variogram that it used. Arrays cover the usable sites."""

    parameters: dict[str, float]
    cost: float
    predicted: Floats
    weights: Floats
    variogram: Variogram | None
    is_weighted: bool
    weight_change: float = np.nan  # the most that a weight then moved
    slopes: Floats | None = None  # of the residuals, on (axis of the unit cube, site)

    def covariance(self, purpose: str) -> Covariance:
        """The covariance of the residuals, which `purpose` needs."""
        if self.variogram is None:
            raise InputError(
                f"{purpose} needs a variogram, and this fit has none: it is exact, or has too few "
                "sites. Give one to fit with variogram=."
            )
        return self.variogram.model


@dataclass(frozen=True, eq=False)
class Outcome:
    """The unweighted fit and each weighted one, and why the loop ended."""

    rounds: list[Round]
    converged: bool = True
    note: str = ""
    runs: int | None = None  # unknown for a file of the first release
    failures: int = 0
    seconds_each: float = 0.0  # for a run of the model
