"""Fitting a covariance model by maximum likelihood or REML.

Mean and sill have closed forms, so the search is over two numbers: the logarithm of the range,
and a logarithm of the ratio of nugget to partial sill, shifted so that it can reach 0.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import optimize

from geocal._geostats.covariance import Covariance, Spherical
from geocal._geostats.empirical import diameter
from geocal._geostats.linear import Neighbours
from geocal._geostats.whitening import VecchiaField, field_at
from geocal._support.threads import one_blas_thread, thread_map
from geocal._support.types import Floats

_RATIO_SHIFT = 1e-5
_LARGEST_RATIO = 1e4
# Above this many sites a cheap pilot fit finds the basin, and the full likelihood only refines it.
_LARGEST_DIRECT = 300

Deviance = Callable[[Floats], float]


@dataclass(frozen=True)
class Estimate:
    """A fitted covariance, with its mean and log-likelihood."""

    model: Covariance
    mean: float
    log_likelihood: float


class Likelihood:
    """The Gaussian likelihood of values with a constant mean, which may be held at zero."""

    def __init__(
        self,
        points: Floats,
        values: Floats,
        neighbours: Neighbours = None,
        *,
        restricted: bool = False,
        zero_mean: bool = False,
    ) -> None:
        self._points, self._values = points, values
        self._restricted, self._zero_mean = restricted, zero_mean
        # Centring keeps the digits of small differences between large values.
        self._offset = 0.0 if zero_mean else float(values.mean())
        self._columns = np.column_stack([values - self._offset, np.ones_like(values)])
        self._field = field_at(points, neighbours, values)

    def of(self, model: Covariance) -> Estimate:
        """The likelihood of a model as it stands, with the best mean for it."""
        return self._estimate(model, *self._field.whitened(model, self._columns), rescale=False)

    def of_noise(self) -> float:
        """The greatest log-likelihood that independent errors can reach."""
        noise = Spherical(nugget=1, partial_sill=0, range=1)
        return self._estimate(noise, self._columns, np.zeros(len(self._values))).log_likelihood

    def maximise(self, shape: Covariance) -> Estimate:
        """The best model of this shape."""
        bounds = np.array(
            [np.log(range_limits(self._points, shape)), np.log([_RATIO_SHIFT, _LARGEST_RATIO])]
        )
        tried: dict[bytes, Estimate] = {}

        def estimate(point: Floats) -> Estimate:
            if (key := point.tobytes()) not in tried:
                model = _model_at(shape, point)
                tried[key] = self._estimate(model, *self._field.whitened(model, self._columns))
            return tried[key]

        def deviance(point: Floats) -> float:
            return -2 * estimate(point).log_likelihood

        with one_blas_thread:
            if len(self._values) <= _LARGEST_DIRECT:
                best = _search(deviance, bounds, is_bumpy=isinstance(shape, Spherical))
            else:
                start = self._pilot(shape, bounds)
                best = _newton(deviance, start, bounds, tolerance=1e-7 * len(self._values))
            return estimate(best)

    def _pilot(self, shape: Covariance, bounds: Floats) -> Floats:
        """The optimum of a cheap Vecchia likelihood."""
        field = self._field
        if not isinstance(field, VecchiaField):
            field = VecchiaField(self._points, 18, self._values)
        rough = self._sampled_deviance(field, shape, early=200)
        best = _search(rough, bounds, is_bumpy=isinstance(shape, Spherical))
        if len(self._values) > 50_000:
            best = _newton(
                self._sampled_deviance(field, shape, len(self._values) // 100), best, bounds, 1.0
            )
        return best

    def _sampled_deviance(self, field: VecchiaField, shape: Covariance, early: int) -> Deviance:
        """From all of the `early`, long-range terms, and a thinning sample of the rest."""
        count = len(self._values)
        places = np.geomspace(1, count, int(early * np.log(count)))
        chosen = np.unique(places.round().astype(np.intp)) - 1
        stands_for = np.diff(chosen, prepend=-1).astype(np.float64)
        terms = field.terms_of(self._columns, chosen)

        def deviance(point: Floats) -> float:
            model = _model_at(shape, point)
            white, log_variances = terms(model)
            white *= np.sqrt(stands_for)[:, None]
            return -2 * self._estimate(model, white, log_variances * stands_for).log_likelihood

        return deviance

    def _estimate(
        self, model: Covariance, white: Floats, log_variances: Floats, *, rescale: bool = True
    ) -> Estimate:
        values, ones = white.T
        information = float(np.sum(ones**2))
        mean = 0.0 if self._zero_mean else float(np.sum(ones * values)) / information
        misfit = float(np.sum((values - mean * ones) ** 2))
        freedom = len(self._values) - self._restricted
        scale = max(misfit / freedom, 1e-300) if rescale else 1.0
        deviance = freedom * np.log(2 * np.pi * scale) + log_variances.sum() + misfit / scale
        if self._restricted:
            deviance += np.log(information / len(self._values))
        scaled = replace(
            model, nugget=model.nugget * scale, partial_sill=model.partial_sill * scale
        )
        return Estimate(scaled, mean + self._offset, -float(deviance) / 2)


def range_limits(points: Floats, shape: Covariance) -> Floats:
    """The ranges worth trying: practical ranges from 1e-5 to 100 times the survey's width."""
    widest = diameter(points) / shape.practical_range
    return np.array([1e-5 * widest, 100 * widest])


def _model_at(shape: Covariance, point: Floats) -> Covariance:
    ratio = _RATIO_SHIFT * max(float(np.expm1(point[1] - np.log(_RATIO_SHIFT))), 0.0)
    return replace(shape, range=float(np.exp(point[0])), nugget=ratio)


def _search(deviance: Deviance, bounds: Floats, *, is_bumpy: bool) -> Floats:
    """Descend from the best local minima of a coarse grid."""
    ranges = bounds[0, 1] + np.log(np.geomspace(1e-5, 2e-2, 60 if is_bumpy else 11))
    ratios = np.log([0.01, 0.3, 3.0])
    grid = np.array(list(product(ranges, ratios))).reshape(len(ranges), len(ratios), 2)
    deviances = np.apply_along_axis(deviance, 2, grid)
    profile = deviances.min(axis=1)
    fenced = np.pad(profile, 1, constant_values=np.inf)
    dips = np.flatnonzero((profile <= fenced[:-2]) & (profile <= fenced[2:]))
    dips = dips[np.argsort(profile[dips])][:3]
    starts = [
        grid[dip, deviances[dip].argmin()] for dip in dips if profile[dip] < profile.min() + 4
    ]
    best = min((_descend(deviance, start, bounds) for start in starts), key=deviance)
    # The descent slows as the nugget nears 0, which is a common optimum.
    without_nugget = np.array([best[0], bounds[1, 0]])
    if deviance(without_nugget) < deviance(best) + 1e-3:
        best = min(best, _descend(deviance, without_nugget, bounds), key=deviance)
    return best


def _descend(deviance: Deviance, start: Floats, bounds: Floats) -> Floats:
    options = {"ftol": 1e-11, "gtol": 1e-5, "eps": 1e-6, "maxfun": 300}
    level = deviance(start)
    found = optimize.minimize(
        lambda point: deviance(point) - level,
        start,
        method="L-BFGS-B",
        bounds=bounds,
        options=options,
    )
    return np.asarray(found.x)


def _newton(deviance: Deviance, point: Floats, bounds: Floats, tolerance: float) -> Floats:
    """Refine a good start in two or three steps, where each evaluation is dear."""
    h = 2e-3
    stencil = h * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1]])
    for _ in range(20):
        here, east, west, north, south, corner = thread_map(deviance, list(point + stencil))
        slope = np.array([east - west, north - south]) / (2 * h)
        twist = corner - east - north + here
        curvature = np.array([[east + west - 2 * here, twist], [twist, north + south - 2 * here]])
        free = ~(
            ((point <= bounds[:, 0]) & (slope >= 0)) | ((point >= bounds[:, 1]) & (slope <= 0))
        )
        if not free.any():
            return point
        # Taking the size of each curvature keeps the step downhill at a saddle.
        sizes, axes = np.linalg.eigh(curvature[np.ix_(free, free)] / h**2)
        step = np.zeros(2)
        step[free] = -axes @ (axes.T @ slope[free] / np.maximum(np.abs(sizes), 1e-6))
        step /= max(1.0, np.abs(step).max() / 1.5)
        trials = (np.clip(point + step / 4**shrink, *bounds.T) for shrink in range(4))
        better = next((trial for trial in trials if deviance(trial) < here), None)
        if better is None:
            return point
        gain, foreseen = here - deviance(better), -slope @ step / 2
        point = better
        # A step that gains what the quadratic foresaw has left next to nothing behind.
        if gain < tolerance or (gain - foreseen) ** 2 < 0.3 * gain * tolerance:
            break
    return point
