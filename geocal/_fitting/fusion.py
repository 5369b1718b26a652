"""The fused surface: a model corrected by its kriged residuals."""

from __future__ import annotations

import numpy as np
import xarray as xr
from scipy.special import ndtri

from geocal._fitting.costs import residual_units
from geocal._fitting.loop import Round
from geocal._fitting.problem import Problem
from geocal._geostats.kriging import Kriging
from geocal._models.model import Model, rendered
from geocal._spatial.grids import Grid
from geocal._spatial.rasters import Raster
from geocal._spatial.targets import Targets, gather
from geocal._spatial.units import squared
from geocal._support.checks import as_share
from geocal._support.messages import quiet
from geocal._support.types import Floats

_PURPOSE = "The fused map"


def residual_kriging(problem: Problem, fit: Round) -> Kriging:
    """Simple kriging about 0, so that the correction dies away far from the sites."""
    survey = problem.survey
    residuals = problem.cost._residuals(fit.predicted, survey.values)
    rows = problem.distinct
    return Kriging(
        fit.errors(_PURPOSE), survey.points[rows], residuals[rows], 0.0, problem.neighbours
    )


def corrected(problem: Problem, predicted: Floats, residuals: Floats) -> Floats:
    """The observations that would leave these residuals."""
    return np.maximum(problem.cost._observed(predicted, residuals, _PURPOSE), problem.model.minimum)


def fuse(problem: Problem, fit: Round, model: Model, grid: Raster, level: float) -> xr.Dataset:
    reach = ndtri((1 + as_share(level, "level")) / 2)
    targets, survey = Targets(grid), problem.survey
    surface = (
        rendered(model, targets.places)
        if isinstance(targets.places, Grid)
        else model.predict(targets.places)
    )
    with quiet():
        residuals, variance = targets.map(residual_kriging(problem, fit).predict, survey.plane)
    predicted = surface.values
    variance[np.isnan(predicted)] = np.nan
    ends = [
        corrected(problem, predicted, residuals + side * reach * np.sqrt(variance))
        for side in (1, -1)
    ]
    name = str(surface.attrs.get("long_name", survey.variable))
    layers = {
        "estimate": (corrected(problem, predicted, residuals), f"fused {name}"),
        "lower": (np.minimum(*ends), f"{name}, low end of {100 * level:g}%"),
        "upper": (np.maximum(*ends), f"{name}, high end of {100 * level:g}%"),
        "predicted": (predicted, name),
    }
    units = squared(residual_units(problem.cost, survey.units))
    return gather(
        *(
            targets.label(values, key, survey.units, label).assign_attrs(
                surface.attrs | {"long_name": label}
            )
            for key, (values, label) in layers.items()
        ),
        targets.label(variance, "variance", units, f"variance of the {problem.cost.name} residual"),
    )
