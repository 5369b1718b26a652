"""The paper's figures that no result of geocal draws by itself."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from geocal import Covariance
from geocal._support.figures import axis_label, figure_of, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_variogram_models(models: Mapping[str, Covariance], ax: Axes | None = None) -> Axes:
    """Draw variogram models side by side.

    Args:
        models: Covariance models, by their labels in the legend.
        ax: Where to draw. By default, on a new figure.

    Returns:
        The axes.

    Examples:
        >>> rough = geocal.Exponential(partial_sill=1, range=100)
        >>> ax = geocal.studies.plot_variogram_models({"rough": rough})
    """
    [ax] = panels(ax, 1)
    for model in models.values():
        model.plot(ax, max_lag=1.2 * max(each.practical_range for each in models.values()))
    ax.legend(ax.get_lines()[-len(models) :], map(axis_label, models), loc="lower right")
    return ax


def plot_surveys(
    surveys: Mapping[str, xr.DataArray],
    weights: Mapping[str, xr.DataArray] | None = None,
    ax: Sequence[Axes] | None = None,
) -> Figure:
    """Map several surveys on one colour scale.

    Args:
        surveys: Values on `site`, all in the same units, by the title of their panel.
        weights: Weights on `site` that size the dots, by the same titles.
        ax: Axes to draw on, one for each survey. By default there is a new figure.

    Returns:
        The figure.

    Examples:
        >>> loads = geocal.datasets.synthetic().survey.tephra_load
        >>> figure = geocal.studies.plot_surveys({"loads": loads})
    """
    axes = panels(ax, len(surveys), size=(5.8, 4.3), columns=2)
    values = np.concatenate([survey.values for survey in surveys.values()])
    high = float(np.nanmax(values))
    limits = (float(np.nanmin(values)) or high / 1000, high)
    for panel, (name, survey) in zip(axes, surveys.items(), strict=True):
        survey.calib.plot(panel, weights=(weights or {}).get(name), limits=limits)
        panel.set_title(axis_label(name))
    return figure_of(axes[0])


def plot_estimates(
    estimates: Mapping[str, pd.DataFrame],
    truth: Mapping[str, float],
    ax: Sequence[Axes] | None = None,
) -> Figure:
    """Draw a panel of box plots for each table, with a box for each column and the truth marked.

    Args:
        estimates: Tables with a row for each simulation, by the title of their panel.
        truth: The true value by the same titles, in the units of the table.
        ax: Axes to draw on, one for each table. By default there is a new figure.

    Returns:
        The figure.

    Examples:
        >>> import pandas as pd
        >>> table = pd.DataFrame({"unweighted": [-1, 0, 2], "weighted": [-1, 0, 1]})
        >>> figure = geocal.studies.plot_estimates({"mean": table}, truth={"mean": 0})
    """
    axes = panels(ax, len(estimates), size=(3.5, 3), columns=3 if len(estimates) <= 6 else 4)
    for panel, (name, table) in zip(axes, estimates.items(), strict=True):
        panel.boxplot(
            table.to_numpy(),
            tick_labels=list(table.columns),
            medianprops={"color": "C0"},
            widths=0.55,
        )
        panel.axhline(truth[name], color="tab:red", linestyle="--", linewidth=1, label="truth")
        panel.set_title(axis_label(name), fontsize="medium")
    if len(set(truth.values())) == 1:
        # Estimates of one quantity are compared across panels.
        limits = np.array([panel.get_ylim() for panel in axes])
        for panel in axes:
            panel.set_ylim(limits.min(), limits.max())
    axes[0].legend(fontsize="small")
    return figure_of(axes[0])


def plot_contours(
    grids: Mapping[str, xr.DataArray],
    sites: xr.Dataset | None = None,
    levels: ArrayLike = (1, 3, 10, 30, 100),
    ax: Sequence[Axes] | None = None,
) -> Figure:
    """Map loads side by side, with one colour scale and the same contours.

    Args:
        grids: Rendered loads, all in the same units, by the title of their panel.
        sites: Observations to mark on each.
        levels: The contours, in the grids' units.
        ax: Axes to draw on, one for each grid. By default there is a new figure.

    Returns:
        The figure.

    Examples:
        >>> case = geocal.datasets.synthetic()
        >>> load = case.truth.render(like=case.survey.calib.grid(1000, elevation=300))
        >>> figure = geocal.studies.plot_contours({"truth": load}, case.survey)
    """
    axes = panels(ax, len(grids), size=(5.8, 4.6))
    limits = float(np.min(levels)) / 3, max(float(grid.max()) for grid in grids.values())
    for panel, (name, grid) in zip(axes, grids.items(), strict=True):
        grid.calib.plot(panel, sites=sites, levels=levels, limits=limits).set_title(
            axis_label(name)
        )
    return figure_of(axes[0])


def plot_weight_changes(changes: Sequence[ArrayLike], ax: Axes | None = None) -> Axes:
    """Draw how far the weights moved in each round, against the 0.1 at which the loop stops.

    Args:
        changes: The `history.weight_change` of each fit.
        ax: Where to draw. By default, on a new figure.

    Returns:
        The axes.

    Examples:
        >>> ax = geocal.studies.plot_weight_changes([[0.8, 0.04], [0.9, 0.2, 0.01]])
    """
    [ax] = panels(ax, 1)
    for change in changes:
        ax.plot(
            np.asarray(change),
            marker=".",
            color="C0",
            linewidth=0.8,
            alpha=max(0.25, 1 / len(changes)),
        )
    ax.axhline(0.1, color="tab:red", linestyle="--", linewidth=1, label="the loop stops below this")
    ax.set(xlabel="round (0 is the unweighted fit)", ylabel="largest change in a weight")
    ax.set_xticks(range(max(np.size(change) for change in changes)))
    ax.set_ylim(bottom=0)
    ax.legend()
    return ax
