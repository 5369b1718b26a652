"""Functions from Tephra2's parameters to its predictions at fixed sites."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from geocal._models.model import Predictor
from geocal._support.types import Floats
from geocal._tephra import loads
from geocal._tephra.sizes import Sieves, check_observed, class_moments
from geocal._tephra.source import Source


def of_loads(source: Source, sites: xr.Dataset) -> Predictor:
    """A function that gives the load."""
    positions = source.airflow.place.positions(sites)
    order = np.argsort(positions[:, 2], kind="stable")
    positions, undo = positions[order], np.argsort(order)

    def predictor(values: Mapping[str, float]) -> Floats:
        return values["mass"] * loads.at_sites(*source(values), positions)[undo]

    return predictor


def with_sizes(source: Source, sites: xr.Dataset, sieves: Sieves, name: str) -> Predictor:
    """A function that gives the load under `name`, with `mean_phi` and `sorting`."""
    check_observed(sites)
    positions = source.airflow.place.positions(sites)
    known = np.flatnonzero(np.isfinite(positions).all(axis=1))
    rows = known[np.argsort(positions[known, 2], kind="stable")]
    count, positions = len(positions), positions[rows]

    def predictor(values: Mapping[str, float]) -> dict[str, Floats]:
        per_kilogram, shares = loads.with_size_shares(*source(values), positions)
        moments = class_moments(source.size_edges(values).tobytes(), sieves)
        mean, mean_square = moments @ shares.T
        result = np.full((3, count), np.nan)
        result[:, rows] = values["mass"] * per_kilogram, mean, np.sqrt(mean_square - mean**2)
        return {name: result[0], "mean_phi": result[1], "sorting": result[2]}

    return predictor
