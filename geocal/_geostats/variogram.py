"""Fitted variograms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import optimize

from geocal._geostats.covariance import Covariance
from geocal._geostats.empirical import empirical_variogram
from geocal._geostats.likelihood import Likelihood, range_limits
from geocal._geostats.linear import Neighbours
from geocal._geostats.neighbours import canonical_order
from geocal._support.types import Floats, Mask
from geocal.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Variogram:
    """A covariance model set against data. `ds.calib.variogram()` makes one.

    Attributes:
        model: The covariance model.
        mean: The generalised least-squares mean of the values.
        log_likelihood: The Gaussian log-likelihood; the restricted one under REML.
        noise_log_likelihood: The best that independent errors reach, on the same scale.
        empirical: The binned variogram: `lag` (m), `semivariance` and `pairs`.
        method: `"ml"`, `"reml"`, `"wls"`, or `"fixed"` for a model that was given.

    Examples:
        >>> variogram = geocal.datasets.synthetic().survey.calib.variogram()
        >>> variogram.is_correlated
        True
    """

    model: Covariance
    mean: float
    log_likelihood: float
    noise_log_likelihood: float
    empirical: xr.Dataset
    method: str

    @property
    def is_correlated(self) -> bool:
        """Whether the model beats pure noise in a likelihood-ratio test at the 5% level."""
        return _beats_noise(self.log_likelihood, self.noise_log_likelihood)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the empirical variogram, with larger dots for more pairs, under the model."""
        bins = self.empirical
        ax = self.model.plot(ax, max_lag=float(bins["upper"].max()))
        if self.method in ("ml", "reml"):
            # The curve was not fitted to the dots, and may well miss the far ones.
            ax.lines[-1].set_label(f"{self.model._label}, by likelihood")
        sites, used = bins.attrs["sites"], bins.attrs["sites_used"]
        ax.scatter(
            bins["lag"],
            bins["semivariance"],
            s=8 + 50 * bins["pairs"] / max(int(bins["pairs"].max()), 1),
            color="0.2",
            zorder=3,
            label="empirical" if used == sites else f"empirical, {used:,} of {sites:,} sites",
        )
        ax.set_ylim(0, 1.08 * ax.dataLim.y1)
        ax.legend(fontsize="small")
        return ax

    def __repr__(self) -> str:
        return (
            f"Variogram({self.model!r}, mean={self.mean:.5g}, "
            f"log_likelihood={self.log_likelihood:.6g})"
        )


def as_covariance(variogram: object) -> Covariance:
    """The model of a fitted variogram, or the model itself."""
    if isinstance(variogram, Variogram):
        return variogram.model
    if not isinstance(variogram, Covariance):
        raise InputError(
            "variogram must be the result of ds.calib.variogram(), or a model such as "
            f"geocal.Matern(nugget=..., partial_sill=..., range=...), not {variogram!r}."
        )
    return variogram


def repeated_rows(points: Floats, values: Floats) -> Mask:
    """Which rows repeat an earlier one exactly, in both place and value."""
    order = canonical_order(points, values)
    rows = np.column_stack([points, values])[order]
    repeated = np.zeros(len(order), dtype=bool)
    repeated[order[1:]] = (rows[1:] == rows[:-1]).all(axis=1)
    return repeated


def why_no_variogram(points: Floats, values: Floats, fewest: int = 5) -> str | None:
    """What rules out a variogram of these distinct rows, with its remedy."""
    if len(values) < fewest:
        return (
            f"Too few sites: a variogram needs at least {fewest} with values, and there are "
            f"{len(values)}. Add sites, or give a known variogram"
        )
    if np.ptp(values) <= 1e-13 * np.abs(values).max():
        return f"The values are constant ({values[0]:g}), with no variogram. Check the variable"
    if not np.ptp(points, axis=0).any():
        return "All sites are at one place, so they have no variogram. Check x and y"
    return None


def fit_variogram(
    points: Floats,
    values: Floats,
    shape: Covariance,
    method: str = "ml",
    *,
    bins: ArrayLike | None = None,
    neighbours: Neighbours = None,
    zero_mean: bool = False,
) -> Variogram:
    """Fit a model of the given shape, or with method "fixed" take it as it stands."""
    if method != "fixed" and (reason := why_no_variogram(points, values)):
        raise InputError(f"{reason}.")
    order = canonical_order(points, values)
    points, values = points[order], values[order]
    likelihood = Likelihood(
        points, values, neighbours, restricted=method == "reml", zero_mean=zero_mean
    )
    empirical = None
    if method in ("ml", "reml"):
        best = likelihood.maximise(shape)
    elif method == "wls":
        empirical = empirical_variogram(points, values, bins)
        best = likelihood.of(_least_squares(empirical, shape, range_limits(points, shape)))
    else:
        best = likelihood.of(shape)
    noise = likelihood.of_noise()
    if empirical is None:
        # On a wide survey, the whole rise of the curve would fall in the first of the usual bins.
        is_correlated = _beats_noise(best.log_likelihood, noise)
        reach = 4 * best.model.practical_range if is_correlated else np.inf
        empirical = empirical_variogram(points, values, bins, reach=reach)
    return Variogram(best.model, best.mean, best.log_likelihood, noise, empirical, method)


def _beats_noise(log_likelihood: float, noise_log_likelihood: float) -> bool:
    return 2 * (log_likelihood - noise_log_likelihood) >= 2.71


def _least_squares(empirical: xr.Dataset, shape: Covariance, limits: Floats) -> Covariance:
    """Weighted least squares on the bins. For any one range, the two variances are linear."""
    filled = empirical.isel(bin=empirical["pairs"].values > 0)
    if filled.sizes["bin"] < 3 or not filled["semivariance"].any():
        raise InputError(
            "Least squares needs at least 3 bins that hold pairs of differing values. Give other "
            "bins=, or use method='ml'."
        )
    lags = filled["lag"].values
    weights = np.sqrt(filled["pairs"].values) / lags
    target = weights * filled["semivariance"].values

    def solve(log_range: float) -> tuple[Floats, float]:
        design = np.column_stack([np.ones_like(lags), shape.semivariance(lags / np.exp(log_range))])
        variances, misfit = optimize.nnls(design * weights[:, None], target)
        return variances, misfit

    grid = np.log(np.geomspace(limits[0], limits[1], 200))
    best = int(np.argmin([solve(log_range)[1] for log_range in grid]))
    log_range = optimize.minimize_scalar(
        lambda log_range: solve(log_range)[1],
        bounds=(grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]),
        options={"xatol": 1e-9},
    ).x
    nugget, partial_sill = solve(log_range)[0]
    return replace(shape, nugget=nugget, partial_sill=partial_sill, range=np.exp(log_range))
