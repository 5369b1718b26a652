"""Simulated spreads of estimates, beside those that theory gives."""

import numpy as np
from scipy.spatial.distance import cdist

import geocal
import geocal.studies
from benchmarks.harness import Row, timed

FIELD = geocal.Matern(nugget=1, partial_sill=4, range=2500)


def gaussian_study(options):
    count = 100
    study, seconds = timed(lambda: geocal.studies.gaussian(simulations=count))
    for method, rows in study.tables["spread"].groupby("method", sort=False):
        ratio = (rows["sd"] / rows["exact sd"]).mean()
        error = 1 / np.sqrt(2 * (count - 1) * len(rows))
        bias = (rows["bias"] / rows["bias ±"]).abs().max()
        note = f"sd {ratio:.3f} ± {error:.3f} of the exact; largest bias {bias:.1f} standard errors"
        yield Row(f"Gaussian study, {method}", seconds, note=note)


def bootstrap_spread(options):
    count, survey = 1000, geocal.datasets.synthetic().survey
    points = np.column_stack([survey.x, survey.y])
    design = np.column_stack([np.ones(len(points)), (points[:, 0] - points[:, 0].mean()) / 1e4])
    line = geocal.FunctionModel(
        lambda _, level, slope: design @ [level, slope], level=(-20, 20), slope=(-10, 10)
    )
    field = geocal.observations(*points.T, crs="local").calib.simulate(FIELD, 1)
    fit = field.isel(simulation=0).to_dataset().calib.fit(line, variogram=FIELD, effort=0.2)
    bootstrap, seconds = timed(lambda: fit.bootstrap(count, progress=False))

    covariance = FIELD.partial_sill * FIELD.correlation(cdist(points, points))
    covariance += FIELD.nugget * np.eye(len(points))
    weighted = design.T * fit.weights.values
    estimator = np.linalg.solve(weighted @ design, weighted)
    exact = np.sqrt(np.diag(estimator @ covariance @ estimator.T))
    level, slope = bootstrap.samples.std(ddof=1).to_dataarray().values / exact
    error = 1 / np.sqrt(2 * (count - 1))
    note = f"sd {level:.3f} and {slope:.3f} of the exact, each ± {error:.3f}"
    yield Row(f"{count:,} bootstrap replicates of a line's level and slope", seconds, note=note)


BENCHMARKS = [gaussian_study, bootstrap_spread]
