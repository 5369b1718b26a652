"""Functions from Tephra2's parameters to its predictions at fixed sites."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from geocal._models.running import Columns
from geocal._support.types import Floats
from geocal._tephra import loads
from geocal._tephra.kernels import Eruption, Release
from geocal._tephra.sizes import Sieves, check_observed, class_moments
from geocal._tephra.source import Source


class Loads:
    """Gives the load, for one run or roughly for many."""

    def __init__(self, source: Source, sites: xr.Dataset) -> None:
        positions = source.airflow.place.positions(sites)
        order = np.argsort(positions[:, 2], kind="stable")
        self._source, self._positions, self._undo = source, positions[order], np.argsort(order)

    def __call__(self, values: Mapping[str, float]) -> Floats:
        return values["mass"] * loads.at_sites(*self._source(values), self._positions)[self._undo]

    def roughly(self, values: Columns, runs: int) -> Floats:
        per_kilogram = [
            loads.at_sites(*run, self._positions, rough=True)
            for run in self._source.each(values, runs)
        ]
        return np.asarray(values["mass"] * np.array(per_kilogram)[:, self._undo])


class LoadsAndSizes:
    """The same, with the load under `name` beside `mean_phi` and `sorting`."""

    def __init__(self, source: Source, sites: xr.Dataset, sieves: Sieves, name: str) -> None:
        check_observed(sites)
        positions = source.airflow.place.positions(sites)
        known = np.flatnonzero(np.isfinite(positions).all(axis=1))
        self._rows = known[np.argsort(positions[known, 2], kind="stable")]
        self._count, self._positions = len(positions), positions[self._rows]
        self._source, self._sieves, self._name = source, sieves, name

    def __call__(self, values: Mapping[str, float]) -> dict[str, Floats]:
        predicted = self._of([self._source(values)], values, 1, rough=False)
        return {name: rows[0] for name, rows in predicted.items()}

    def roughly(self, values: Columns, runs: int) -> dict[str, Floats]:
        return self._of(self._source.each(values, runs), values, runs, rough=True)

    def _of(
        self, sources: Iterable[tuple[Eruption, Release]], values: Columns, runs: int, rough: bool
    ) -> dict[str, Floats]:
        edges = self._source.size_edges(values)
        edges = np.broadcast_to(edges, (runs, edges.shape[-1]))
        result = np.full((3, runs, self._count), np.nan)
        for run, source in enumerate(sources):
            per_kilogram, shares = loads.with_size_shares(*source, self._positions, rough=rough)
            moments = class_moments(edges[run].tobytes(), self._sieves) @ shares.T
            result[:, run, self._rows] = per_kilogram, *moments
        load, mean, mean_square = result
        sorting = np.sqrt(mean_square - mean**2)
        return {self._name: values["mass"] * load, "mean_phi": mean, "sorting": sorting}
