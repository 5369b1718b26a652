"""A calibration problem: everything that a fit starts from, checked once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from geocal._analysis.variograms import distinct_rows
from geocal._fitting.costs import Cost, as_cost
from geocal._fitting.objective import Objective
from geocal._geostats.covariance import Covariance, covariance_shape
from geocal._geostats.linear import Neighbours, neighbour_count
from geocal._geostats.variogram import Variogram, as_covariance, fit_variogram, why_no_variogram
from geocal._geostats.whitening import field_at
from geocal._models.model import Model, fitted_to
from geocal._spatial.crs import crs_of
from geocal._spatial.survey import Survey
from geocal._spatial.units import conversion_factor
from geocal._support.checks import as_choice, as_count, as_floats, as_positive
from geocal._support.types import Floats, Mask
from geocal.errors import InputError

WEIGHTINGS = ("ci", "gls", "fisher", "voronoi", "cells", "none")


@dataclass(frozen=True, eq=False)
class Problem:
    """The model with its ranges, the survey in the model's units, and the settings."""

    model: Model
    survey: Survey
    cost: Cost
    weighting: str  # one of WEIGHTINGS, or "given"
    given_weights: Floats | None  # one for each row, usable or not
    covariance: Covariance  # held fixed, or else the shape to fit
    holds_variogram: bool
    neighbours: Neighbours
    noise_test: bool
    effort: float
    seed: int

    @cached_property
    def distinct(self) -> Mask:
        return distinct_rows(self.survey)

    def check(self) -> Problem:
        """Refuse observations that the cost, the model or the weighting cannot work with."""
        survey, free = self.survey, len(self.model.free)
        refused, needs = self.cost._refuses(survey.values)
        if refused.any():
            raise InputError(
                f"The cost {self.cost.name!r} needs {needs}, but finds "
                f"{survey.values[refused][0]:g} at {survey.names(refused)}. Leave those out, or "
                "use another cost: 'msle' takes zeros."
            )
        if len(survey) <= max(free, 1):
            raise InputError(
                f"Too few sites: {len(survey)} cannot determine {free} free parameters. Add sites, "
                "or fix some parameters."
            )
        if np.ptp(survey.values) == 0:
            raise InputError(f"The values are constant ({survey.values[0]:g}). Check the variable.")
        distinct = self.distinct
        reason = why_no_variogram(survey.points[distinct], survey.values[distinct])
        if reason and self.weighting in ("ci", "gls") and not self.holds_variogram:
            raise InputError(f"{reason}, or fit with weights=None.")
        if self.given_weights is not None:
            weights = self.given_weights[survey.usable]
            if (bad := ~(np.isfinite(weights) & (weights >= 0))).any() or not weights.any():
                where = (
                    f", as they are not at {survey.names(bad)}" if bad.any() else ", and not all 0"
                )
                raise InputError(f"weights must be finite and 0 or more{where}.")
        return self

    def with_values(self, values: Floats) -> Problem:
        """The same problem with other observations at the usable sites."""
        survey = self.survey
        column = survey.rows[survey.variable].variable.copy(data=survey.aligned(values))
        return replace(
            self, survey=replace(survey, rows=survey.rows.assign({survey.variable: column}))
        ).check()

    def on(self, chosen: Mask) -> Problem:
        """The same problem on some of the usable sites."""
        usable = self.survey.usable.copy()
        usable[usable] = chosen
        return replace(self, survey=replace(self.survey, usable=usable)).check()

    def objective(
        self, weights: Floats | None = None, full_covariance: Covariance | None = None
    ) -> Objective:
        """The weighted cost, or under a full covariance the generalised least-squares one."""
        observed = self.survey.values
        objective = Objective(
            self.cost, observed, np.ones_like(observed) if weights is None else weights
        )
        if full_covariance is None:
            return objective
        distinct = self.distinct
        whiten = field_at(self.survey.points[distinct], self.neighbours).whitener(full_covariance)
        return replace(objective, whiten=lambda residuals: whiten(residuals[..., distinct]))

    def variogram(self, residuals: Floats, *, zero_mean: bool = False) -> Variogram | None:
        """The variogram of some residuals, or None if they cannot have one."""
        points, residuals = self.survey.points[self.distinct], residuals[self.distinct]
        if not self.holds_variogram:
            observed = self.survey.values
            spread = np.nanstd(
                self.cost._residuals(np.full_like(observed, observed.mean()), observed)
            )
            # What an exact fit leaves is the search's rounding, which has no structure to learn.
            if why_no_variogram(points, residuals) or residuals.std() < 1e-7 * spread:
                return None
        method = "fixed" if self.holds_variogram else "ml"
        return fit_variogram(
            points,
            residuals,
            self.covariance,
            method,
            neighbours=self.neighbours,
            zero_mean=zero_mean,
        )


def define_problem(
    dataset: xr.Dataset,
    model: Model,
    cost: object,
    weights: Any,
    variogram: object,
    seed: int,
    *,
    variable: str | None,
    smoothness: float,
    neighbours: Neighbours,
    noise_test: bool,
    effort: float,
) -> Problem:
    """Check the arguments of `ds.calib.fit`."""
    if not isinstance(model, Model):
        raise InputError(
            f"model must be a geocal.Model, not {model!r}. Wrap a function as "
            "geocal.FunctionModel(function, name=(low, high), ...)."
        )
    # The result outlives the call, so it must not share arrays with the caller.
    survey = Survey.of(dataset.copy(deep=True), variable, columns=model._needs)
    observed = survey.sites[survey.variable].astype(np.float64)
    model = fitted_to(model._for_survey(survey.sites, observed), survey.sites, observed)
    neighbour_count(neighbours, len(survey), usual=1)
    chosen_cost = as_cost(model.default_cost if cost is None else cost)

    given_weights = None
    if weights is None or isinstance(weights, str):
        weighting = as_choice(weights or "none", WEIGHTINGS, "weights, unless it is an array,")
    else:
        weighting, given_weights = "given", _weights_for(survey, weights)
    if weighting == "gls" and chosen_cost.loss != "squared":
        raise InputError(
            f"weights='gls' needs a squared loss, and the cost {chosen_cost.name!r} has another. "
            "Use a cost such as 'mse' or 'msle', or weights='ci'."
        )
    holds_variogram = not (variogram is None or isinstance(variogram, str))
    covariance = (
        as_covariance(variogram)
        if holds_variogram
        else covariance_shape(str(variogram or "matern"), smoothness)
    )
    return Problem(
        model,
        _in_units(survey, model.units),
        chosen_cost,
        weighting,
        given_weights,
        covariance,
        holds_variogram,
        neighbours,
        bool(noise_test),
        as_positive(effort, "effort"),
        as_count(seed, "seed", 0),
    ).check()


def _weights_for(survey: Survey, weights: Any) -> Floats:
    values = as_floats(weights, "weights")
    if values.shape != survey.usable.shape:
        raise InputError(
            f"weights has shape {values.shape}, but there are {survey.usable.size} sites. Give one "
            "for each."
        )
    if isinstance(weights, xr.DataArray) and {"x", "y", "spatial_ref"} <= set(weights.coords):
        same = (np.array_equal(weights[axis], survey.rows[axis], equal_nan=True) for axis in "xy")
        if crs_of(weights) == crs_of(survey.rows) and not all(same):
            raise InputError("weights is for other sites, or in another order. Align the two.")
    return values


def _in_units(survey: Survey, units: str | None) -> Survey:
    observed = survey.rows[survey.variable].variable.astype(np.float64)
    factor = conversion_factor(survey.units, units) if survey.units and units else 1.0
    if factor is None:
        raise InputError(
            f"{survey.variable} is in {survey.units}, but the model predicts {units}. Convert it "
            "first."
        )
    converted = observed.copy(data=observed.values * factor)
    if units:
        converted.attrs["units"] = units
    return replace(survey, rows=survey.rows.assign({survey.variable: converted}))
