"""The calibration of Tephra2 on the Kelud survey."""

from __future__ import annotations

import pandas as pd

import geocal
from geocal._support.figures import figure_of
from geocal.datasets import Case
from geocal.studies import _paper
from geocal.studies._figures import plot_contours, plot_weight_changes
from geocal.studies._study import METHODS, Study, titled_study


def kelud(case: Case | None = None, *, seed: int = 0) -> Study:
    """Fit Tephra2 unweighted, weighted and by `gls`: the paper's Table 1.

    Args:
        case: `geocal.datasets.kelud()`. The default is the synthetic survey.
        seed: The seed of the search.

    Returns:
        A study with the tables `estimates` and `costs`, and its figures.

    Examples:
        >>> list(geocal.studies.kelud().tables["estimates"].columns)
        ['unweighted', 'weighted', 'gls', 'truth']
    """
    case = case or geocal.datasets.synthetic()
    survey = case.survey
    weighted, gls = (
        survey.calib.fit(case.model, weights=way, seed=seed, noise_test=False)
        for way in ("ci", "gls")
    )
    fits = dict(zip(METHODS, (weighted.unweighted, weighted, gls), strict=True))
    known = _paper.KELUD_ESTIMATES if case.truth is None else {"truth": case.truth.parameters}
    columns = {name: fit.parameters for name, fit in fits.items()} | known
    estimates = (
        pd.DataFrame(columns).loc[list(weighted.parameters)].astype(float).rename_axis("parameter")
    )

    reference = survey.calib.ci_weights(case.errors or _paper.KELUD_VARIOGRAM)
    weightings = {
        "msle": None,
        "weighted msle, our variogram": weighted.weights,
        f"weighted msle, {'the true' if case.errors else 'the paper’s'} variogram": reference,
    }
    costs = pd.DataFrame(
        {
            column: {
                name: survey.calib.fit(case.model.replace(**values), weights=weights).cost
                for name, weights in weightings.items()
            }
            for column, values in estimates.items()
        }
    ).rename_axis("cost")

    ground = survey.calib.grid(elevation=float(survey["elevation"].median()))
    figures = {
        "variogram": figure_of(weighted.variogram.plot()),
        "residuals": figure_of(weighted.sites["residual"].calib.plot(weights=weighted.weights)),
        "contours": plot_contours(
            {name: fit.model.render(like=ground) for name, fit in fits.items()}, survey
        ),
        "rounds": figure_of(plot_weight_changes([weighted.history["weight_change"]])),
    }
    return titled_study(
        "kelud",
        "Tephra2 calibrated three ways",
        case,
        {"estimates": estimates, "costs": costs},
        figures,
    )
