"""Finding the least deviance among `Shapes`, where each evaluation is cheap."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import optimize

from geocal._geostats.covariance import Matern, Spherical
from geocal._geostats.shapes import Shapes
from geocal._support.types import Floats

Deviance = Callable[[Floats], float]

_USUAL_NUGGETS = np.log([0.01, 0.3, 3.0])


def search(deviance: Deviance, shapes: Shapes, bounds: Floats) -> Floats:
    """The best point. Each stage frees more of it, and keeps the last one's best if need be."""
    best = _search_scales(deviance, bounds[:2], is_bumpy=isinstance(shapes.base, Spherical))
    if shapes.anisotropy:
        best = _search_anisotropy(deviance, best, bounds[:4])
    if shapes.smoothness:
        assert isinstance(shapes.base, Matern)
        held = np.append(best, np.log(shapes.base.smoothness))
        # A rough field without noise and a smooth one with noise are often two separate optima.
        smooth = _with_usual_nugget(np.append(best, bounds[-1, 1]))
        best = _best_descent(deviance, [held, smooth], bounds)
    return best


def descend(deviance: Deviance, start: Floats, bounds: Floats) -> Floats:
    """The nearest minimum."""
    options = {"ftol": 1e-11, "gtol": 1e-5, "eps": 1e-6, "maxfun": 300 * (len(start) - 1)}
    level = deviance(start)
    found = optimize.minimize(
        lambda point: deviance(point) - level,
        start,
        method="L-BFGS-B",
        bounds=bounds,
        options=options,
    )
    return np.asarray(found.x)


def _search_scales(deviance: Deviance, bounds: Floats, *, is_bumpy: bool) -> Floats:
    """Descend from the best local minima of a coarse grid of range and nugget."""
    ranges = bounds[0, 0] + np.log(np.geomspace(1e2, 2e5, 60 if is_bumpy else 11))
    ranges = np.minimum(ranges, bounds[0, 1])
    grid = np.array(list(product(ranges, _USUAL_NUGGETS))).reshape(len(ranges), -1, 2)
    deviances = np.apply_along_axis(deviance, 2, grid)
    profile = deviances.min(axis=1)
    fenced = np.pad(profile, 1, constant_values=np.inf)
    dips = np.flatnonzero((profile <= fenced[:-2]) & (profile <= fenced[2:]))
    dips = dips[np.argsort(profile[dips])][:3]
    starts = [
        grid[dip, deviances[dip].argmin()] for dip in dips if profile[dip] < profile.min() + 4
    ]
    return _best_descent(deviance, starts, bounds)


def _search_anisotropy(deviance: Deviance, isotropic: Floats, bounds: Floats) -> Floats:
    """Descend from isotropy, and from the best start in each of the most promising directions."""
    log_range, nugget = _with_usual_nugget(isotropic)
    # A strong anisotropy can pass for noise, and then the isotropic range is no guide.
    scales = [(log_range, nugget), *((bounds[0, 0] + np.log(times), -2) for times in (5e3, 2e4))]
    starts = []
    for twice_angle in np.radians(np.arange(0, 360, 20)):
        trials = [
            [*scale, size * np.cos(twice_angle), size * np.sin(twice_angle)]
            for scale, size in product(scales, (1.0, 2.2))
        ]
        starts.append(min(np.clip(trials, *bounds.T), key=deviance))
    starts.sort(key=deviance)
    return _best_descent(deviance, [np.append(isotropic, [0, 0]), *starts[:5]], bounds)


def _with_usual_nugget(point: Floats) -> Floats:
    """The deviance is flat where the nugget is all or nothing, so no descent would leave."""
    moved = point.copy()
    moved[1] = np.clip(point[1], _USUAL_NUGGETS[0], _USUAL_NUGGETS[-1])
    return moved


def _best_descent(deviance: Deviance, starts: list[Floats], bounds: Floats) -> Floats:
    best = min((descend(deviance, start, bounds) for start in starts), key=deviance)
    # The descent slows as the nugget nears 0, which is a common optimum.
    without_nugget = best.copy()
    without_nugget[1] = bounds[1, 0]
    if deviance(without_nugget) < deviance(best) + 1e-3:
        best = min(best, descend(deviance, without_nugget, bounds), key=deviance)
    return best
