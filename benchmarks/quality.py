"""How good the answers are: the search over seeds, and held-out sites."""

import numpy as np

from benchmarks.harness import Row, kelud, timed
from geocal.studies._paper import KELUD_VARIOGRAM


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


BENCHMARKS = [seeds, validation]
