"""Weights, kriging and simulation for a survey."""

from __future__ import annotations

import numpy as np
import xarray as xr

from geocal._analysis.variograms import given_or_fitted
from geocal._geostats import weights
from geocal._geostats.kriging import Kriging
from geocal._geostats.leave_one_out import conditional_variances
from geocal._geostats.linear import Neighbours
from geocal._geostats.variogram import as_covariance
from geocal._geostats.whitening import field_at
from geocal._spatial.rasters import Raster
from geocal._spatial.survey import Survey
from geocal._spatial.targets import Targets, gather
from geocal._spatial.units import squared
from geocal._support.checks import as_count, as_number
from geocal._support.memory import require_memory


def ci_weights(survey: Survey, variogram: object, neighbours: Neighbours) -> xr.DataArray:
    model = given_or_fitted(survey, variogram, neighbours)
    values = weights.ci_weights(model, survey.points, neighbours)
    return survey.label(values, "weight", "1", long_name="weight")


def conditional_information(
    survey: Survey, variogram: object, neighbours: Neighbours
) -> xr.DataArray:
    model = given_or_fitted(survey, variogram, neighbours)
    variances = conditional_variances(model, survey.points, neighbours)
    return survey.label((1 + np.log(2 * np.pi * variances)) / 2, "conditional_information", "nat")


def krige(
    survey: Survey, targets: Raster, variogram: object, mean: float | None, neighbours: Neighbours
) -> xr.Dataset:
    places = Targets(targets)
    model = given_or_fitted(survey, variogram, neighbours)
    level = None if mean is None else as_number(mean, "mean")
    kriging = Kriging(model, survey.points, survey.values, level, neighbours)
    estimate, variance = places.map(kriging.predict, survey.plane)
    return gather(
        places.label(estimate, "estimate", survey.units, f"kriged {survey.variable}"),
        places.label(variance, "variance", squared(survey.units), "kriging variance"),
    )


def simulate(
    survey: Survey, variogram: object, n: int, seed: int, mean: float, neighbours: Neighbours
) -> xr.DataArray:
    model, count = as_covariance(variogram), as_count(n, "n")
    require_memory(
        32.0 * count * len(survey),
        f"{count:,} simulations of {len(survey):,} sites",
        "Ask for fewer at a time.",
    )
    noise = np.random.default_rng(as_count(seed, "seed", 0)).standard_normal((count, len(survey)))
    fields = as_number(mean, "mean") + field_at(survey.points, neighbours).coloured(model, noise)
    first = survey.label(fields[0], "simulated", None)
    return first.expand_dims(simulation=np.arange(count)).copy(data=survey.aligned(fields))
