"""Large surveys and grids, reading, and the cost of compiling."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import geocal
from benchmarks.geostatistics import FIELD, survey
from benchmarks.harness import Absent, Row, agreement, in_new_process, timed


def neighbours(_options):
    fields = [
        FIELD,
        geocal.Exponential(nugget=0.5, partial_sill=3, range=5000),
        geocal.Matern(nugget=2, partial_sill=3, range=6000),
    ]
    errors, times = [], []
    for seed, field in enumerate(fields * 2):
        sites = survey(3000, clustered=True, seed=seed, field=field)

        def analyse(count, sites=sites, field=field):
            model = sites.calib.variogram(field.name, neighbours=count).model
            weights = sites.calib.ci_weights(field, neighbours=count).values
            return np.array([model.nugget, model.partial_sill, model.range]), weights

        (ours, seconds), (exact, exact_seconds) = (
            timed(lambda: analyse(None)),
            timed(lambda: analyse("all")),
        )
        errors.append(
            [
                np.abs(ours[0] / exact[0] - 1).max(),
                np.abs(ours[1] - exact[1]).max(),
                np.abs(ours[1] / exact[1] - 1).max(),
            ]
        )
        times.append([seconds, exact_seconds])
    parameters, absolute, relative = np.max(errors, axis=0)
    note = (
        f"worst of 6 fields: parameters off by {parameters:.1%}, "
        f"weights by {absolute:.4f} ({relative:.1%})"
    )
    seconds, exact_seconds = np.median(times, axis=0)
    yield Row(
        "variogram and weights, 3,000 clustered sites",
        seconds,
        "our exact form",
        exact_seconds,
        note,
    )


def weigh(path):
    sites = geocal.observations(*np.load(path), crs="local")
    sites.isel(site=slice(6000)).calib.ci_weights(neighbours=10)
    return [timed(sites.calib.ci_weights)[1]]


def million(_options):
    times = []
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "sites.npy")
        for count in (100_000, 1_000_000):
            sites = survey(count, clustered=True)
            np.save(path, [sites.x, sites.y, sites.value])
            seconds, memory = in_new_process("scale", "weigh", path)
            times.append(seconds)
            growth = f"; {seconds / times[0]:.1f} times as long as 100,000" * (len(times) > 1)
            yield Row(
                f"variogram and weights, {count:,} sites",
                seconds,
                note=f"peak {memory:.2f} GB{growth}",
            )


def release(options):
    if options.release is None:
        raise Absent("give --release")
    sites, script = survey(options.sites, clustered=True), Path(__file__).with_name("weigh.py")
    with tempfile.TemporaryDirectory() as folder:
        columns, results = Path(folder) / "sites.npy", Path(folder) / "results.npz"
        np.save(columns, [sites.x, sites.y, sites.value])

        def run(checkout):
            # Without -P, Numba would import the script's neighbour as the package `coverage`.
            command = [sys.executable, "-P", script, columns, results]
            environment = os.environ | {"PYTHONPATH": str(checkout)}
            subprocess.run(command, cwd=checkout, env=environment, check=True)
            with np.load(results) as arrays:
                return dict(arrays)

        # By turns, as a machine's speed drifts.
        turns = [(run(script.parents[1]), run(options.release.resolve())) for _ in range(3)]
    seconds, cpu = (
        np.array([[each[clock] for each in turn] for turn in turns]) for clock in ("seconds", "cpu")
    )
    (ours, theirs), ratios = turns[0], ", ".join(f"{b / a:.2f}×" for a, b in seconds)
    yield Row(
        f"variogram and weights, {options.sites:,} sites",
        seconds[:, 0].mean(),
        "the first release",
        seconds[:, 1].mean(),
        f"by turn {ratios}; {cpu[:, 1].sum() / cpu[:, 0].sum():.2f}× in CPU time; "
        f"parameters {agreement(ours['parameters'], theirs['parameters'], 1e-4)}; "
        f"weights {agreement(ours['weights'], theirs['weights'], 1e-8)}",
    )


def stream(path):
    model = geocal.datasets.synthetic().truth
    load = model.render((430e3, 8950e3, 530e3, 9050e3), 10, elevation=300, chunks=1024)
    return [timed(lambda: load.calib.to_geotiff(path))[1]]


def streaming(_options):
    with tempfile.TemporaryDirectory() as folder:
        seconds, memory = in_new_process("scale", "stream", str(Path(folder) / "load.tif"))
    yield Row("10,000 × 10,000 cells to GeoTIFF, in chunks", seconds, note=f"peak {memory:.2f} GB")


def reading(_options):
    table = pd.DataFrame(
        np.random.default_rng(0).uniform(1e3, 1e6, (10**6, 3)).round(2), columns=["x", "y", "value"]
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sites.csv"
        table.to_csv(path, index=False)
        ours, seconds = timed(lambda: geocal.read_observations(path, "local"), 5)
        theirs, their_seconds = timed(lambda: pd.read_csv(path), 5)
    np.testing.assert_allclose(ours.value, theirs.value, rtol=1e-15)
    yield Row("reading a CSV of a million rows", seconds, "pandas alone", their_seconds)


def first_fit():
    def fit():
        case = geocal.datasets.synthetic()
        case.survey.calib.fit(case.model, progress=False).model.render(
            like=case.survey.calib.grid(elevation=300)
        )

    return [timed(fit)[1]]


def compiling(_options):
    with tempfile.TemporaryDirectory() as cache:
        for work in (
            "first fit and map after installing, with compiling",
            "the same in the next process",
        ):
            yield Row(
                work,
                in_new_process("scale", "first_fit", environment={"NUMBA_CACHE_DIR": cache})[0],
            )


BENCHMARKS = [neighbours, million, release, streaming, reading, compiling]
