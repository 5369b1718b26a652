"""Variograms of a survey."""

from __future__ import annotations

import xarray as xr
from numpy.typing import ArrayLike

from geocal._geostats.covariance import Covariance, covariance_shape
from geocal._geostats.empirical import empirical_variogram
from geocal._geostats.linear import Neighbours
from geocal._geostats.variogram import (
    Variogram,
    as_covariance,
    fit_variogram,
    repeated_rows,
    why_no_variogram,
)
from geocal._spatial.survey import Survey
from geocal._spatial.units import squared
from geocal._support.checks import as_choice
from geocal._support.messages import warn
from geocal._support.types import Mask
from geocal.errors import InputError


def distinct_rows(survey: Survey) -> Mask:
    """The rows that a variogram uses. Exact repeats would drive its nugget to 0."""
    repeated = repeated_rows(survey.points, survey.values)
    if repeated.any():
        warn(
            f"An earlier row's place and value are repeated exactly at {survey.names(repeated)}. "
            "Duplicates count once in the variogram. If they were pasted twice, remove them."
        )
    return ~repeated


def empirical(survey: Survey, bins: ArrayLike | None, estimator: str) -> xr.Dataset:
    rows = distinct_rows(survey)
    points, values = survey.points[rows], survey.values[rows]
    if reason := why_no_variogram(points, values, fewest=2):
        raise InputError(f"{reason}.")
    binned = empirical_variogram(points, values, bins, estimator)
    if survey.units:
        binned["semivariance"].attrs["units"] = squared(survey.units)
    return binned


def fitted(
    survey: Survey,
    model: str | Covariance = "matern",
    smoothness: float = 1.0,
    method: str = "ml",
    bins: ArrayLike | None = None,
    neighbours: Neighbours = None,
) -> Variogram:
    method = as_choice(method, ("ml", "reml", "wls"), "method")
    if isinstance(model, str):
        shape = covariance_shape(model, smoothness)
    else:
        shape, method = as_covariance(model), "fixed"
    rows = distinct_rows(survey)
    return fit_variogram(
        survey.points[rows], survey.values[rows], shape, method, bins=bins, neighbours=neighbours
    )


def given_or_fitted(survey: Survey, variogram: object, neighbours: Neighbours) -> Covariance:
    return (
        fitted(survey, neighbours=neighbours).model
        if variogram is None
        else as_covariance(variogram)
    )
