"""How good the answers are: the search over seeds, the bootstrap's coverage, and held-out sites."""

from dataclasses import replace

import numpy as np

import geocal
from benchmarks.harness import Row, kelud, timed
from geocal._support.workers import run_tasks
from geocal.studies._paper import KELUD_VARIOGRAM

TRUTH = {"peak": 10.0, "reach": 15e3}
ERRORS = geocal.Matern(nugget=0.25, partial_sill=1, range=2500)


def seeds(options):
    case = kelud(options)
    for work, settings, digits in [
        ("msle, unweighted", {"weights": None}, 6),
        ("msle, weighted by the paper's variogram", {"variogram": KELUD_VARIOGRAM}, 6),
        ("mse, unweighted", {"cost": "mse", "weights": None}, 2),
    ]:

        def cost(seed, settings=settings):
            return timed(lambda: case.survey.calib.fit(case.model, seed=seed, **settings).cost)

        costs, times = np.transpose([cost(seed) for seed in range(10)])
        note = ", ".join(f"{each:.{digits}f}" for each in costs)
        yield Row(f"Kelud, seeds 0 to 9: {work}", np.median(times), note=note)


def _decay(sites, peak, reach):
    return peak * np.exp(-sites["distance"].values / reach)


def _covered(index, weights, variogram, replicates):
    """Whether one simulated survey's 90% intervals hold the true values."""
    case = geocal.datasets.synthetic()
    vent = case.model.vent
    sites = case.survey.drop_vars("tephra_load")
    sites = sites.assign_coords(distance=np.hypot(sites.x - vent.x, sites.y - vent.y))
    errors = sites.calib.simulate(ERRORS, 1, index).values[0]
    survey = sites.assign(value=("site", _decay(sites, **TRUTH) + errors))
    model = geocal.FunctionModel(_decay, peak=(0, 30), reach=(2e3, 60e3))
    fit = survey.calib.fit(model, weights=weights, variogram=variogram, effort=0.1, progress=False)
    ends = fit.bootstrap(replicates, seed=index, progress=False).interval(0.9)
    return [ends[name][0] <= value <= ends[name][1] for name, value in TRUTH.items()]


def coverage(_options, surveys=200, replicates=100):
    for work, weights, variogram in [
        ("true variogram given", "ci", ERRORS),
        ("variogram fitted", "ci", None),
        ("errors taken as independent", None, replace(ERRORS, nugget=ERRORS.sill, partial_sill=0)),
    ]:

        def cover(index, weights=weights, variogram=variogram):
            return _covered(index, weights, variogram, replicates)

        held, seconds = timed(lambda: run_tasks(cover, surveys, "Coverage", progress=False))
        note = ", ".join(
            f"{name} {100 * share:.0f} ± {100 * np.sqrt(share * (1 - share) / surveys):.0f}%"
            for name, share in zip(TRUTH, np.mean(held, axis=0), strict=True)
        )
        yield Row(f"coverage of 90% intervals, {surveys} surveys: {work}", seconds, note=note)


def validation(options):
    case = kelud(options)
    for method in ("blocks", "buffered"):
        losses = {}
        for weights in (None, "ci", "gls"):
            fit = case.survey.calib.fit(case.model, weights=weights)
            buffer = 3000 if method == "buffered" else None
            result, seconds = timed(
                lambda fit=fit, method=method, buffer=buffer: fit.cross_validate(
                    method, buffer=buffer, progress=False
                )
            )
            sites = result.sites
            losses[weights] = np.log10((sites.predicted + 1) / (sites.observed + 1)).values ** 2
            note = (
                f"msle {result.metrics['model']['cost']:.4f} alone, "
                f"{result.metrics['fused']['cost']:.4f} fused; {result.failed} folds failed"
            )
            if weights:
                # Folds are taken as independent, which makes this error a lower limit.
                change = np.bincount(sites.fold.values.astype(int), losses[weights] - losses[None])
                error = change.std(ddof=1) * np.sqrt(change.size) / sites.sizes["site"]
                note += f"; alone, {change.sum() / sites.sizes['site']:+.4f} ± {error:.4f}"
            yield Row(f"Kelud cross-validation, {method}, weights={weights}", seconds, note=note)


BENCHMARKS = [seeds, validation, coverage]
