"""The global search: a sample of the whole space, a race of descents, then hops from the best."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from geocal._fitting.descent import Descent
from geocal._fitting.objective import Objective
from geocal._fitting.trials import Trials
from geocal._support.types import Floats

# Descents are compared at this width of difference. Only the winner goes on to full precision.
_RACING_WIDTH = 2e-3


class Search:
    """Minimises any number of objectives of one model, each helped by what the last found."""

    def __init__(
        self, trials: Trials, seed: int | np.random.SeedSequence, effort: float = 1.0
    ) -> None:
        self._trials, self._effort = trials, effort
        self._random = np.random.default_rng(seed)
        self._sample: Floats | None = None
        self._sample_predictions: Floats | None = None
        self._finalists: list[Descent] = []

    def minimise(self, objective: Objective, hints: Sequence[Floats] = ()) -> Descent:
        """Search the whole space. `hints` join the starting points."""
        if not self._trials.dimensions:
            return self._descent(objective, np.empty(0))
        is_first = not self._finalists
        entrants = self._best_of_sample(
            objective, self._scaled(_starts(self._trials.dimensions) // (1 if is_first else 2))
        )
        entrants += [self._descent(objective, hint) for hint in hints]
        entrants += [self._resumed(objective, finalist) for finalist in self._finalists]
        for steps, share in ((3, 0.5), (3, 0.5), (40, 1.0)):
            entrants = _leaders([each.advance(steps, _RACING_WIDTH) for each in entrants])
            entrants = entrants[: max(3, int(share * len(entrants)))]
        best = self._hop(objective, entrants[0]).advance(100)
        self._finalists = _leaders([best, *entrants])[:4]
        return best

    def refine(self, objective: Objective) -> Descent:
        """Descend from the last optimum alone, for an objective that has barely changed."""
        if not self._trials.dimensions:
            return self._descent(objective, np.empty(0))
        self._finalists[0] = self._resumed(objective, self._finalists[0]).advance(100)
        return self._finalists[0]

    def _scaled(self, count: int) -> int:
        return max(1, round(self._effort * count))

    def _descent(self, objective: Objective, point: Floats) -> Descent:
        return Descent(self._trials, objective, point, self._trials(point[None])[0])

    def _resumed(self, objective: Objective, earlier: Descent) -> Descent:
        return Descent(self._trials, objective, earlier.point, earlier.predicted)

    def _best_of_sample(self, objective: Objective, count: int) -> list[Descent]:
        if self._sample is None or self._sample_predictions is None:
            dimensions = self._trials.dimensions
            power = int(np.ceil(np.log2(self._scaled(min(max(16 * dimensions, 128), 512)))))
            self._sample = qmc.Sobol(dimensions, rng=self._random).random_base2(power)
            self._sample_predictions = self._trials(self._sample)
        entrants = [
            self._rescaled(objective, point, predicted)
            for point, predicted in zip(self._sample, self._sample_predictions, strict=True)
        ]
        return _leaders(entrants)[:count]

    def _rescaled(self, objective: Objective, point: Floats, predicted: Floats) -> Descent:
        """A start with the multiplying parameter at its best, which takes no run of the model."""
        if (axis := self._trials.scale_axis) is not None:
            positions = np.append(point[axis], np.linspace(0, 1, 24))
            scales = self._trials.scales(positions)
            if scales[0]:
                predictions = np.outer(scales / scales[0], predicted)
                best = int(objective(predictions).argmin())
                point, predicted = point.copy(), predictions[best]
                point[axis] = positions[best]
        return Descent(self._trials, objective, point, predicted)

    def _hop(self, objective: Objective, best: Descent) -> Descent:
        """Shake the best point and descend again, until that has stopped paying."""
        dimensions = self._trials.dimensions
        patience = self._scaled(max(4, dimensions**2 // 12))
        misses = 0
        for _ in range(5 * patience):
            if misses == patience or not 0 < best.loss < np.inf:
                break
            reach = 0.5 * 10 ** self._random.uniform(-1.2, 0)
            shaken = self._random.random(dimensions) < 0.5
            point = np.clip(
                best.point + reach * shaken * self._random.normal(size=dimensions), 0, 1
            )
            trial = self._rescaled(objective, point, self._trials(point[None])[0]).advance(
                4, _RACING_WIDTH
            )
            if trial.loss < 1.1 * best.loss:
                trial.advance(40, _RACING_WIDTH)
            misses = 0 if trial.loss < best.loss * (1 - 1e-3) else misses + 1
            best = min(best, trial, key=_loss)
        return best


def _starts(dimensions: int) -> int:
    return min(10 + 2 * dimensions, 32)


def _loss(descent: Descent) -> float:
    return descent.loss


def _leaders(descents: list[Descent]) -> list[Descent]:
    """Best first, without any that has run into a better one."""
    kept: list[Descent] = []
    for descent in sorted(descents, key=_loss):
        if (
            not kept
            or np.abs(np.array([each.point for each in kept]) - descent.point).max(axis=1).min()
            > 0.01
        ):
            kept.append(descent)
    return kept
