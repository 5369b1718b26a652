"""The covariance models that a fit may choose from, each a point in a box."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from geocal._geostats.covariance import Covariance, Matern
from geocal._geostats.empirical import diameter
from geocal._support.types import Floats

LONGEST = 100.0
_NOISE_SHIFT = 1e-5
_LARGEST_NOISE = 1e4
_LARGEST_STRETCH = math.log(100)


@dataclass(frozen=True)
class Shapes:
    """Models like `base`, with a partial sill of 1. A point holds, in this order:

    - the logarithm of the range;
    - a logarithm of the nugget, shifted so that the nugget can reach 0;
    - with `anisotropy`, −log(ratio) times the cosine and the sine of twice the angle, which are
      smooth through isotropy and have no seam at 180°;
    - with bounds for the `smoothness`, its logarithm.

    The practical range is at most `longest` times the survey's width.
    """

    base: Covariance
    anisotropy: bool = False
    smoothness: tuple[float, float] | None = None
    longest: float = LONGEST

    @property
    def extra_parameters(self) -> int:
        """How many numbers are free beside the range and the two variances."""
        return (2 if self.anisotropy else 0) + (1 if self.smoothness else 0)

    def range_limits(self, points: Floats) -> Floats:
        """The ranges worth trying."""
        widest = diameter(points) / self.base.practical_range
        return np.array([1e-5 * widest, self.longest * widest])

    def bounds(self, points: Floats) -> Floats:
        """The box for a survey, as rows of low and high."""
        rows = [np.log(self.range_limits(points)), np.log([_NOISE_SHIFT, _LARGEST_NOISE])]
        if self.anisotropy:
            rows += 2 * [np.array([-_LARGEST_STRETCH, _LARGEST_STRETCH])]
        if self.smoothness:
            rows.append(np.log(self.smoothness))
        return np.array(rows)

    def model_at(self, point: Floats) -> Covariance:
        """The model at a point. Whatever a shorter point leaves out is as in `base`."""
        nugget = _NOISE_SHIFT * max(float(np.expm1(point[1] - np.log(_NOISE_SHIFT))), 0.0)
        model = replace(self.base, range=float(np.exp(point[0])), nugget=nugget)
        # The range makes up for each change of shape, so that the search meets no narrow ridge.
        if self.anisotropy and len(point) > 2:
            ratio = math.exp(-min(math.hypot(point[2], point[3]), _LARGEST_STRETCH))
            angle = math.degrees(math.atan2(point[3], point[2])) / 2 % 180
            model = replace(model, ratio=ratio, angle=angle, range=model.range / math.sqrt(ratio))
        if self.smoothness and len(point) == 2 + self.extra_parameters:
            assert isinstance(model, Matern)
            kappa = float(np.clip(np.exp(point[-1]), *self.smoothness))
            shrink = math.sqrt(model.smoothness / kappa)
            model = replace(model, smoothness=kappa, range=model.range * shrink)
        return model
