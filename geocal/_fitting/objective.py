"""What the search minimises: a model's predictions, scored against observations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geocal._fitting.costs import Cost
from geocal._models.evaluator import Evaluator
from geocal._models.model import is_stock
from geocal._support.types import Floats


class Surface:
    """A model's predictions at fixed sites, as a function of a point in the unit cube."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.space = evaluator, evaluator.space
        self.dimensions = len(self.space.names)
        self.scale_axis = self._scale_axis()

    def _scale_axis(self) -> int | None:
        """The axis of the parameter that only multiplies the prediction, if it is free."""
        model = self.evaluator.model
        if model.proportional_to not in model.free:
            return None
        self.scale_axis = axis = self.space.names.index(str(model.proportional_to))
        if is_stock(model):
            return axis
        # A subclass that adds a background, say, inherits a claim that no longer holds.
        points = np.full((2, self.dimensions), 0.5)
        points[:, axis] = 0.4, 0.9
        first, second = self(points) * self.scales(points[::-1, axis])[:, None]
        return axis if np.allclose(first, second, rtol=1e-5, atol=0) else None

    def values(self, point: Floats) -> dict[str, float]:
        """The free parameters at a point."""
        return dict(zip(self.space.names, self.space.from_unit(point).tolist(), strict=True))

    def __call__(self, points: Floats) -> Floats:
        """Predictions as (point, site)."""
        return self.evaluator(self.space.from_unit(points))[:, 0]

    def scales(self, positions: Floats) -> Floats:
        """The values of the multiplying parameter at positions along its axis."""
        points = np.repeat(positions[:, None], self.dimensions, axis=1)
        return self.space.from_unit(points)[:, self.scale_axis]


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
