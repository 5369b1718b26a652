"""Variograms and kriging against GSTools, PyKrige, geoR, gstat and plain SciPy."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import linalg, optimize, special
from scipy.spatial.distance import pdist, squareform

import geocal
from benchmarks.harness import Absent, against, agreement, timed

FIELD = geocal.Matern(nugget=1, partial_sill=4, range=2500)


def survey(count, *, clustered=False, seed=0, field=FIELD):
    """A simulated field in a 50 km square. Clustered sites crowd four in five into 30 spots."""
    random = np.random.default_rng(seed)
    points = random.uniform(0, 50e3, (count, 2))
    if clustered:
        crowd = count * 4 // 5
        points[:crowd] = points[-30:][random.integers(30, size=crowd)] + random.normal(
            0, 800, (crowd, 2)
        )
    sites = geocal.observations(*points.T, crs="local")
    values = sites.calib.simulate(field, 1, seed, neighbours="all" if count <= 3000 else None)
    return sites.assign(value=("site", values.values[0]))


def _in_r(package, sites, call, answer):
    """The time of an R call on the data frame `d`, and some numbers from its result `r`."""
    script = (
        f"if (!requireNamespace('{package}', quietly=TRUE)) quit(status=3)\n"
        f"suppressMessages(library({package})); d <- read.csv('sites.csv')\n"
        f"t <- system.time(r <- {call})[['elapsed']]\n"
        f"write(format(c(t, {answer}), digits=15), 'answer')\n"
    )
    if not shutil.which("Rscript"):
        raise Absent("R is not installed")
    with tempfile.TemporaryDirectory() as folder:
        sites.calib.to_file(Path(folder) / "sites.csv")
        run = subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True)
        if run.returncode == 3:
            raise Absent(f"R has no {package}")
        run.check_returncode()
        seconds, *numbers = np.loadtxt(Path(folder) / "answer")
    return seconds, numbers


def _plain_scipy_fit(sites):
    """The textbook way: Bessel functions of the pair distances, Cholesky, and Nelder–Mead."""
    distances, values = pdist(np.column_stack([sites.x, sites.y])), sites.value.values
    ones = np.ones_like(values)

    def deviance(logs):
        scaled = distances / np.exp(logs[0])
        matrix = squareform(scaled * special.kv(1, scaled)) + (1 + np.exp(logs[1])) * np.eye(
            ones.size
        )
        factor = linalg.cho_factor(matrix)
        weights = linalg.cho_solve(factor, ones)
        errors = values - weights @ values / weights.sum()
        sill = errors @ linalg.cho_solve(factor, errors) / ones.size
        return ones.size * (np.log(2 * np.pi * sill) + 1) + 2 * np.log(factor[0].diagonal()).sum()

    return (
        -optimize.minimize(deviance, np.log([distances.max() / 10, 0.1]), method="Nelder-Mead").fun
        / 2
    )


def likelihood(_options):
    sites = survey(1000)
    ours, seconds = timed(sites.calib.variogram, 5)

    def geor():
        call = (
            "likfit(as.geodata(d), ini.cov.pars=c(var(d$value), 5000), kappa=1, "
            "cov.model='matern', messages=FALSE)"
        )
        theirs, [log_likelihood] = _in_r("geoR", sites, call, "r$loglik")
        return theirs, agreement(ours.log_likelihood, log_likelihood, 1e-5)

    def scipy():
        log_likelihood, theirs = timed(lambda: _plain_scipy_fit(sites))
        return theirs, agreement(ours.log_likelihood, log_likelihood, 1e-7)

    for peer, measure in {"geoR": geor, "plain SciPy": scipy}.items():
        yield against("Matérn likelihood fit, 1,000 sites", seconds, peer, measure)


def empirical(_options):
    sites, edges = survey(10_000), np.linspace(0, 25e3, 21)
    ours, seconds = timed(lambda: sites.calib.empirical_variogram(edges).semivariance, 7)

    def gstools():
        from gstools import vario_estimate

        (_, gamma), theirs = timed(
            lambda: vario_estimate((sites.x.values, sites.y.values), sites.value.values, edges)
        )
        return theirs, agreement(ours, gamma, 1e-9)

    def gstat():
        call = "variogram(value ~ 1, ~ x + y, d, cutoff=25000, width=1250)"
        theirs, gamma = _in_r("gstat", sites, call, "r$gamma")
        return theirs, agreement(ours, gamma, 1e-9)

    for peer, measure in {"GSTools": gstools, "gstat": gstat}.items():
        yield against("empirical variogram, 10,000 sites", seconds, peer, measure)


def kriging(_options):
    sites, grid = survey(500), geocal.grid((0, 0, 50e3, 50e3), 250, crs="local")
    data, axes = (
        (sites.x.values, sites.y.values, sites.value.values),
        (grid.x.values, grid.y.values),
    )

    def pykrige():
        from pykrige import OrdinaryKriging

        # PyKrige's exponential range is three times ours.
        parameters = {"psill": 4, "range": 7500, "nugget": 1}
        return OrdinaryKriging(*data, "exponential", parameters).execute("grid", *axes)

    def gstools():
        import gstools

        model = gstools.Matern(dim=2, var=4, len_scale=2500, nu=1, nugget=1)
        return [
            each.T for each in gstools.krige.Ordinary(model, data[:2], data[2]).structured(axes)
        ]

    for name, model, peer, krige in [
        (
            "exponential",
            geocal.Exponential(nugget=1, partial_sill=4, range=2500),
            "PyKrige",
            pykrige,
        ),
        ("Matérn", FIELD, "GSTools", gstools),
    ]:
        ours, seconds = timed(lambda model=model: sites.calib.krige(grid, model), 5)

        def measure(ours=ours, krige=krige):
            (estimate, variance), theirs = timed(krige)
            # The shift keeps estimates near 0 from dominating a relative difference.
            return theirs, agreement(
                [ours.estimate + 100, ours.variance], [estimate + 100, variance], 1e-8
            )

        yield against(f"kriging 500 sites to 200 × 200, {name}", seconds, peer, measure)


BENCHMARKS = [likelihood, empirical, kriging]
