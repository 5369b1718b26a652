"""Ordinary and simple kriging."""

from __future__ import annotations

import numpy as np

from geocal._geostats.covariance import Covariance
from geocal._geostats.linear import (
    Neighbours,
    condition,
    cross_covariance,
    inverse_factor,
    neighbour_count,
)
from geocal._geostats.neighbours import CHUNK, nearest, tree_of
from geocal._support.threads import one_blas_thread, spans, thread_map
from geocal._support.types import Floats


class Kriging:
    """Predicts a new observation anywhere: ordinary kriging, or simple given the `mean`."""

    def __init__(
        self,
        model: Covariance,
        points: Floats,
        values: Floats,
        mean: float | None = None,
        neighbours: Neighbours = None,
    ) -> None:
        self._model, self._points = model, points
        self._is_ordinary = mean is None
        self._level = float(values.mean()) if mean is None else mean
        self._anomalies = values - self._level
        self._neighbours = neighbour_count(neighbours, len(points), usual=60)
        if self._neighbours is not None:
            self._tree = tree_of(points)
            return
        with one_blas_thread:
            self._inverse = inverse_factor(model, points)
            self._white = self._inverse @ np.column_stack([self._anomalies, np.ones_like(values)])

    def predict(self, targets: Floats) -> tuple[Floats, Floats]:
        """Estimates and variances, nugget included. A target without coordinates gets NaN."""
        results = np.full((2, len(targets)), np.nan)
        located = np.flatnonzero(np.isfinite(targets).all(axis=1))
        solve = self._from_all if self._neighbours is None else self._from_nearest

        def fill(chunk: slice) -> None:
            results[:, located[chunk]] = self._combine(*solve(targets[located[chunk]]))

        thread_map(fill, spans(len(located), CHUNK // 2))
        return results[0], results[1]

    def _combine(
        self,
        anomaly: Floats,
        variance: Floats,
        weight_sum: Floats,
        mean: Floats,
        information: Floats,
    ) -> tuple[Floats, Floats]:
        """Ordinary kriging is simple kriging that gives the spare weight to the estimated mean."""
        if self._is_ordinary:
            anomaly = anomaly + (1 - weight_sum) * mean
            variance = variance + (1 - weight_sum) ** 2 / information
        return self._level + anomaly, variance

    def _from_all(self, targets: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        # Blocks skip the zeros of the triangle; the BLAS routine for that would hold the GIL.
        covariance = cross_covariance(self._model, targets, self._points)
        white = np.empty_like(covariance)
        for block in spans(len(self._points), 128):
            white[:, block] = covariance[:, : block.stop] @ self._inverse[block, : block.stop].T
        variance = np.maximum(
            self._model.sill - np.einsum("ij,ij->i", white, white), self._model.nugget
        )
        anomaly, weight_sum = (white @ self._white).T
        total, information = self._white[:, 1] @ self._white
        return anomaly, variance, weight_sum, total / information, information

    def _from_nearest(self, targets: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        assert self._neighbours is not None
        near = nearest(self._tree, targets, self._neighbours)
        (weights, ones), variance = condition(
            self._model, self._points, targets, near, with_ones=True
        )
        anomalies, information = self._anomalies[near], ones.sum(axis=1)
        anomaly, total = (weights * anomalies).sum(axis=1), (ones * anomalies).sum(axis=1)
        return anomaly, variance, weights.sum(axis=1), total / information, information
