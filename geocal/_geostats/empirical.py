"""The empirical variogram."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geocal._geostats import kernels
from geocal._geostats.neighbours import canonical_order
from geocal._support.checks import as_choice, as_count, as_floats
from geocal._support.threads import spans, thread_map
from geocal._support.types import Floats
from geocal.errors import InputError

# About a second of work. A larger survey is thinned at random to this many candidate pairs.
_MOST_PAIRS = 2e8
_MOST_BINS = 100_000


def empirical_variogram(
    points: Floats,
    values: Floats,
    bins: ArrayLike | None = None,
    estimator: str = "matheron",
    *,
    reach: float = np.inf,
) -> xr.Dataset:
    """Semivariance in distance bins `(lower, upper]`. An empty bin holds NaN.

    Unless `bins` gives their edges, they end at `reach` metres if not before.
    """
    estimator = as_choice(estimator, ("matheron", "cressie"), "estimator")
    edges = _bin_edges(points, bins, reach)
    order = canonical_order(points, values)
    x = points[order, 0]
    candidates = (np.searchsorted(x, x + edges[-1], side="right") - np.arange(1, x.size + 1)).sum()
    if candidates > _MOST_PAIRS:
        order = order[np.random.default_rng(0).random(x.size) < np.sqrt(_MOST_PAIRS / candidates)]
    x, y, values = points[order, 0], points[order, 1], values[order]

    is_robust = estimator == "cressie"
    pairs, distances, differences = np.sum(
        thread_map(
            lambda rows: kernels.bin_pairs(x, y, values, rows.start, rows.stop, edges, is_robust),
            spans(x.size, max(512, x.size // 64)),
        ),
        axis=0,
    ).T
    divisor = np.where(pairs > 0, pairs, np.nan)
    mean = differences / divisor
    semivariance = mean**4 / (0.457 + 0.494 / divisor) / 2 if is_robust else mean / 2
    return xr.Dataset(
        {
            "lag": ("bin", distances / divisor, {"units": "m"}),
            "semivariance": ("bin", semivariance),
            "pairs": ("bin", pairs.astype(np.int64)),
        },
        {"lower": ("bin", edges[:-1], {"units": "m"}), "upper": ("bin", edges[1:], {"units": "m"})},
        {"estimator": estimator, "sites": len(points), "sites_used": x.size},
    )


def diameter(points: Floats) -> float:
    """Twice the distance from the sites' centre to the farthest, which no rotation changes."""
    return 2 * float(np.hypot(*(points - points.mean(axis=0)).T).max())


def _bin_edges(points: Floats, bins: ArrayLike | None, reach: float) -> Floats:
    if bins is None or np.ndim(bins) == 0:
        count = 15 if bins is None else as_count(bins, "bins")
        end = min(diameter(points) / 2.5 or 1.0, reach)
        edges = np.linspace(0, end, min(count, _MOST_BINS + 1) + 1)
    else:
        edges = as_floats(bins, "bins")
    rising = edges.ndim == 1 and np.isfinite(edges).all() and (np.diff(edges) > 0).all()
    if not (rising and 1 < edges.size <= _MOST_BINS + 1 and edges[0] >= 0):
        raise InputError(
            f"bins must be a count of up to {_MOST_BINS:,}, or finite edges in metres that rise "
            "from 0 or more."
        )
    return edges
