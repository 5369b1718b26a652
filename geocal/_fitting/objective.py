"""What the search minimises: a model's predictions, scored against observations."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from geocal._fitting.costs import Cost
from geocal._models.model import Model
from geocal._models.parameters import Space
from geocal._models.running import Runner
from geocal._support.types import Floats


class Surface:
    """A model's predictions at fixed sites, as a function of a point in the unit cube."""

    def __init__(self, model: Model, sites: xr.Dataset, on_run: Callable[[], object] = int) -> None:
        self.space = Space(model.free)
        self.dimensions = len(self.space.names)
        # The axis of the parameter that only multiplies the prediction, if it is free.
        self.scale_axis = (
            self.space.names.index(str(model.proportional_to))
            if model.proportional_to in model.free
            else None
        )
        self.runs = 0
        self.failures = 0
        self.first_failure: tuple[Mapping[str, float], Floats] | None = None
        self._runner, self._on_run = Runner(model, sites), on_run

    def values(self, point: Floats) -> dict[str, float]:
        """The free parameters at a point."""
        return dict(zip(self.space.names, self.space.from_unit(point).tolist(), strict=True))

    def __call__(self, points: Floats) -> Floats:
        """Predictions as (point, site)."""
        rows = self.space.from_unit(points).tolist()
        return np.array([self._run(dict(zip(self.space.names, row, strict=True))) for row in rows])

    def scales(self, positions: Floats) -> Floats:
        """The values of the multiplying parameter at positions along its axis."""
        points = np.repeat(positions[:, None], self.dimensions, axis=1)
        return self.space.from_unit(points)[:, self.scale_axis]

    def _run(self, values: dict[str, float]) -> Floats:
        predicted: Floats = self._runner(values)[0]
        self.runs += 1
        self._on_run()
        if not np.isfinite(predicted).all():
            self.failures += 1
            self.first_failure = self.first_failure or (values, predicted)
        return predicted


@dataclass(frozen=True)
class Objective:
    """A cost with its weights, or with a whitener for the full spatial likelihood."""

    cost: Cost
    observed: Floats
    weights: Floats
    whiten: Callable[[Floats], Floats] | None = None

    def residuals(self, predicted: Floats) -> Floats:
        return self.cost._residuals(predicted, self.observed)

    def __call__(self, predicted: Floats) -> Floats:
        """The mean weighted loss of each row of predictions; infinite where it has none."""
        residuals = self.residuals(predicted)
        if self.whiten is not None:
            losses = np.mean(self.whiten(residuals) ** 2, axis=-1)
        else:
            losses = self.cost._losses(residuals) @ self.weights / self.weights.size
        return np.where(np.isfinite(losses), losses, np.inf)

    def least_squares(self, residuals: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """Rescale residuals, and their slopes by parameter, so that squares mimic the loss."""
        if self.whiten is not None:
            return self.whiten(residuals), self.whiten(slopes)
        weights = self.weights
        if self.cost.loss != "squared":
            # Iteratively reweighted least squares: the loss's slope over the residual.
            least = 1e-4 * np.abs(residuals).mean() + 1e-100
            sizes = np.copysign(np.maximum(np.abs(residuals), least), residuals)
            rise = self.cost._losses(1.001 * sizes) - self.cost._losses(0.999 * sizes)
            weights = weights * np.maximum(rise, 0) / (0.004 * sizes**2)
        roots = np.sqrt(weights)
        return residuals * roots, slopes * roots
