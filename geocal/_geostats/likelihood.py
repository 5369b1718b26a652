"""Fitting a covariance model by maximum likelihood or REML.

Mean and sill have closed forms, so the search is over two numbers: the logarithm of the range,
and a logarithm of the ratio of nugget to partial sill, shifted so that it can reach 0.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from scipy import optimize

from geocal._geostats.covariance import Covariance, Spherical
from geocal._geostats.empirical import diameter
from geocal._geostats.linear import Neighbours
from geocal._geostats.whitening import VecchiaField, field_at
from geocal._support.threads import one_blas_thread
from geocal._support.types import Floats

_RATIO_SHIFT = 1e-5
_LARGEST_RATIO = 1e4
# Above this many sites a cheap pilot fit finds the basin, and the full likelihood only refines it.
_LARGEST_DIRECT = 300
_VERY_MANY = 50_000
_PROBE = 1e-5

Deviance = Callable[[Floats], float]
# Whitened columns and the logarithms of conditional variances, for some or all of the sites.
Terms = Callable[[Covariance], tuple[Floats, Floats]]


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
        terms = partial(self._field.whitened, columns=self._columns)
        is_bumpy = isinstance(shape, Spherical)
        with one_blas_thread:
            if len(self._values) <= _LARGEST_DIRECT:
                best = _search(self._deviance(shape, terms), bounds, is_bumpy=is_bumpy)
                return self._at(shape, terms, best)

            field = self._field
            if not isinstance(field, VecchiaField):
                field = VecchiaField(self._points, 15, self._values)
            best = _search(
                self._deviance(shape, self._sample(field, 200)), bounds, is_bumpy=is_bumpy
            )
            if len(self._values) > _VERY_MANY:
                best, _ = self._refine(
                    shape, self._sample(field, len(self._values) // 100), best, bounds
                )
            return self._refine(shape, terms, best, bounds)[1]

    def _sample(self, field: VecchiaField, early: int) -> Terms:
        """All of the `early`, long-range terms, and a thinning sample of the rest."""
        count = len(self._values)
        places = np.geomspace(1, count, int(early * np.log(count)))
        return field.terms_of(self._columns, np.unique(places.round().astype(np.intp)) - 1)

    def _at(self, shape: Covariance, terms: Terms, point: Floats) -> Estimate:
        model = _model_at(shape, point)
        return self._estimate(model, *terms(model))

    def _deviance(self, shape: Covariance, terms: Terms) -> Deviance:
        return lambda point: -2 * self._at(shape, terms, point).log_likelihood

    def _refine(
        self, shape: Covariance, terms: Terms, point: Floats, bounds: Floats
    ) -> tuple[Floats, Estimate]:
        """Fisher scoring from a good start, which needs few evaluations where each is dear."""

        def evaluate(point: Floats) -> tuple[Estimate, Floats, Floats]:
            white, log_variances = terms(model := _model_at(shape, point))
            estimate = self._estimate(model, white, log_variances)
            errors = (
                white @ [1, self._offset - estimate.mean] / np.sqrt(estimate.model.partial_sill)
            )
            return estimate, errors, log_variances

        estimate, errors, log_variances = evaluate(point)
        tolerance = 2e-7 * len(errors)
        for _ in range(50):
            slope, changes = np.empty(2), []
            for axis, probe in enumerate(point + _PROBE * np.eye(2)):
                there, their_errors, their_variances = evaluate(probe)
                slope[axis] = 2 * (estimate.log_likelihood - there.log_likelihood) / _PROBE
                spread = their_variances - log_variances
                spread -= spread.mean()
                changes.append(
                    np.append(np.sqrt(2) * (their_errors - errors + errors * spread / 2), spread)
                )
            information = np.inner(changes, changes) / _PROBE**2
            step = _bounded_step(point, slope, information, bounds)
            if -slope @ step / 2 < tolerance / 10:
                break
            for shrink in (1, 3, 10, 100):
                trial = evaluate(moved := np.clip(point + step / shrink, *bounds.T))
                if (gain := 2 * (trial[0].log_likelihood - estimate.log_likelihood)) > 0:
                    break
            else:
                break
            point, (estimate, errors, log_variances) = moved, trial
            # With very many sites scoring is all but exact, and a short step leaves under 1%.
            if gain < tolerance or (len(errors) > _VERY_MANY and np.abs(step).max() < 0.06):
                break
        return point, estimate

    def _estimate(
        self, model: Covariance, white: Floats, log_variances: Floats, *, rescale: bool = True
    ) -> Estimate:
        values, ones = white.T
        information = float(np.sum(ones**2))
        mean = 0.0 if self._zero_mean else float(np.sum(ones * values)) / information
        misfit = float(np.sum((values - mean * ones) ** 2))
        freedom = len(values) - self._restricted
        scale = max(misfit / freedom, 1e-300) if rescale else 1.0
        deviance = freedom * np.log(2 * np.pi * scale) + log_variances.sum() + misfit / scale
        if self._restricted:
            deviance += np.log(information / len(values))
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


def _bounded_step(point: Floats, slope: Floats, curvature: Floats, bounds: Floats) -> Floats:
    """Newton's step along the axes that no bound holds, cut to a factor of e² at most."""
    free = ~(((point <= bounds[:, 0]) & (slope >= 0)) | ((point >= bounds[:, 1]) & (slope <= 0)))
    step = np.zeros(2)
    step[free] = -np.linalg.solve((curvature + 1e-9 * np.eye(2))[np.ix_(free, free)], slope[free])
    return step / max(1.0, float(np.abs(step).max()) / 2)
