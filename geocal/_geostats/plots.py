"""Plots of empirical variograms."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from geocal._geostats.covariance import Covariance
from geocal._support.figures import axis_label, label_lengths, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_bins(
    bins: xr.Dataset, ax: Axes | None = None, model: Covariance | None = None, label: str = ""
) -> Axes:
    """A dot for each bin, larger for more pairs, and a colour for each direction.

    The curves are those of `model`, which the legend calls `label`. Without one, dots are joined.
    """
    [ax] = panels(ax, 1)
    lags = np.linspace(0, float(bins["upper"].max()), 300)
    sizes = 8 + 50 * bins["pairs"] / max(int(bins["pairs"].max()), 1)
    sites, used = bins.attrs["sites"], bins.attrs["sites_used"]
    thinning = "" if used == sites else f", {used:,} of {sites:,} sites"
    is_directional = "direction" in bins.coords
    rows = bins.assign(size=sizes)
    if "direction" not in rows.dims:
        rows = rows.expand_dims("direction")
    for index in range(rows.sizes["direction"]):
        row = rows.isel(direction=index)
        direction = float(row["direction"]) if is_directional else None
        if model is None:
            filled = row.isel(bin=row["pairs"].values > 0)
            [line] = ax.plot(filled["lag"], filled["semivariance"], linewidth=0.8)
        else:
            # Two directions that mirror each other about the model's angle share one curve.
            style = "--" if index >= 3 else "-"
            [line] = ax.plot(lags, model.semivariance(lags, direction), style)
        colour, name = line.get_color(), f"{direction or 0:.0f}°"
        if not is_directional:
            line.set_label(label)
            colour, name = "0.2", f"empirical{thinning}"
        ax.scatter(row["lag"], row["semivariance"], row["size"], color=colour, zorder=3, label=name)
    ax.set_ylabel(axis_label("semivariance", bins["semivariance"].attrs.get("units")))
    ax.set_xlim(0, lags[-1])
    label_lengths(ax.xaxis, "distance", "m", lags[-1])
    ax.set_ylim(0, 1.08 * ax.dataLim.y1)
    title = None
    if is_directional:
        title = f"{label}\nbearing ± {bins.attrs['tolerance']:g}°{thinning}".strip()
    ax.legend(fontsize="small", title=title, title_fontsize="small")
    return ax
