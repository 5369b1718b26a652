"""Weights by what each site tells about the parameters (Jeong et al. 2017)."""

from __future__ import annotations

import numpy as np

from geocal._fitting.objective import Objective
from geocal._fitting.trials import Trials
from geocal._support.types import Floats


def differences(trials: Trials, objective: Objective, point: Floats) -> Floats:
    """How the residuals change along each axis, from two new runs; 0 if only by rounding."""
    if not point.size:
        return np.empty((0, objective.observed.size))
    # A narrower difference would see Tephra2's steps, not its slope.
    offsets = 0.01 * np.eye(point.size)
    above, below = (
        objective.residuals(trials(np.clip(point + side * offsets, 0, 1))) for side in (1, -1)
    )
    slopes = np.nan_to_num(above - below, posinf=0, neginf=0)
    informative = np.linalg.norm(slopes, axis=1) > 1e-7 * np.linalg.norm(
        np.nan_to_num(above), axis=1
    )
    return np.where(informative[:, None], slopes, 0.0)


def fisher_weights(slopes: Floats) -> Floats:
    """h / (1 − h) for each site's leverage h at an optimum, scaled to a mean of 1.

    Directions that the data do not determine are left out.
    """
    count, sizes = slopes.shape[1], np.linalg.norm(slopes, axis=1)
    informative = sizes > 0
    if not informative.any():
        return np.ones(count)
    _, singular_values, directions = np.linalg.svd(
        slopes[informative] / sizes[informative, None], full_matrices=False
    )
    leverage = np.sum(directions[singular_values > 1e-6 * singular_values[0]] ** 2, axis=0)
    # A site that alone determines a parameter would otherwise take all the weight.
    information: Floats = leverage / np.maximum(1 - leverage, 1 / count)
    return information / float(information.mean())
