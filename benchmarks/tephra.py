"""Tephra2 against the C programs, which are run as they are."""

import re
import shlex
import subprocess
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy import ndimage

import geocal
from benchmarks.harness import (
    Absent,
    Row,
    against,
    agreement,
    data_folder,
    kelud,
    one_thread,
    timed,
)
from geocal.studies._paper import KELUD_ESTIMATES

SEEDS = range(1, 6)


def _forward_case(options):
    """Kelud with the paper's parameters, or without the data the synthetic survey."""
    case = kelud(options) if options.data else geocal.datasets.synthetic()
    return case.survey, case.model.replace(**KELUD_ESTIMATES["paper weighted"])


def _columns(sites, *names):
    return np.column_stack([sites[name] for name in ("x", "y", "elevation", *names)])


def _c_forward(options, model, points, ours, count):
    """The C program's time for `count` sites, without its start-up, after checking the loads."""
    if options.tephra2 is None:
        raise Absent("give --tephra2")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model.to_config(folder / "conf")
        model.wind.to_text(folder / "wind")

        def run(rows):
            np.savetxt(folder / "grid", rows, "%.6f")
            command = [options.tephra2.resolve(), "conf", "grid", "wind"]
            return timed(
                lambda: subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout,
                3,
            )

        output, seconds = run(np.resize(points, (2001, 3)))
        per_site = (seconds - run(points[:1])[1]) / 2000
    theirs = np.loadtxt(output.decode().splitlines(), usecols=3)[: len(points)]
    return per_site * count, agreement(ours, theirs, 2e-5)


def one_run(options):
    survey, model = _forward_case(options)
    predictor, values = model.prepare(survey), model.parameters
    with one_thread():
        ours, seconds = timed(lambda: predictor(values), 3000)
    row = against(
        "one run at 80 sites, one thread",
        seconds,
        "C",
        lambda: _c_forward(options, model, _columns(survey), ours, 80),
    )
    row.note += f"; {seconds / 80 / 75**2 * 1e9:.2f} ns for each parcel and site"
    yield row


def grids(options):
    _, model = _forward_case(options)
    bounds = np.add([model.vent.x, model.vent.y] * 2, [-70e3, -50e3, 30e3, 50e3])
    blank = geocal.grid(bounds, 200, crs=model.vent.crs)
    relief = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=blank.shape), 1.5)
    dem = blank.copy(data=100 + 1500 * (relief - relief.min()) / np.ptp(relief)).assign_attrs(
        units="m"
    )
    for work, layout in {
        "1000 × 1000 grid, flat": {"bounds": bounds, "resolution": 100, "elevation": 314.5},
        "500 × 500 grid on a rough DEM": {"like": dem},
    }.items():
        load, seconds = timed(lambda layout=layout: model.render(**layout), 7)
        cells = load.stack(site=["y", "x"])
        cells = cells.isel(
            site=np.random.default_rng(0).choice(np.flatnonzero(cells > 1e-6 * cells.max()), 2000)
        )
        points = np.column_stack(np.broadcast_arrays(cells.x, cells.y, cells.elevation))
        yield against(
            work,
            seconds,
            "C, from its time per site",
            partial(_c_forward, options, model, points, cells.values, load.size),
        )
        yield _in_degrees(work, model, load)


def _in_degrees(work, model, load):
    """The same cells and ground in longitude and latitude, timed by turns with the original."""
    ends = geocal.observations(load.x[[0, -1]].values, load.y[[-1, 0]].values, crs=load.rio.crs)
    ends = ends.calib.to_crs(4326)
    cell = [np.ptp(ends[axis].values) / (load.sizes[axis] - 1) for axis in "xy"]
    corner = np.array([ends.x[0], ends.y[0]])
    bounds = (*corner, *(corner + np.multiply(cell, load.shape[::-1])))
    blank = geocal.grid(bounds, tuple(cell), crs=4326)
    ground = load.elevation
    if ground.ndim:
        layout = {"like": blank.copy(data=ground.values).assign_attrs(units="m")}
    else:
        layout = {"like": blank, "elevation": ground.item()}
    other = model.render(**layout)
    own_seconds, seconds = np.median(
        [
            [timed(partial(model.render, **each))[1] for each in ({"like": load}, layout)]
            for _ in range(9)
        ],
        axis=0,
    )
    cells = other.stack(site=["y", "x"]).isel(site=slice(None, None, 97))
    x, y, elevation = np.broadcast_arrays(cells.x, cells.y, cells.elevation)
    exact = model.predict_by_size(geocal.observations(x, y, crs=4326, elevation=elevation))
    note = f"{seconds / own_seconds:.2f} times as long; {agreement(cells, exact.sum('phi'), 2e-6)}"
    return Row(f"{work}, in degrees", seconds, "in the vent's CRS", own_seconds, note)


@cache
def _c_inversions(program, mpirun, config, observations, wind, seeds):
    """The time and the final FIT for each seed."""
    if program is None:
        raise Absent("give --tephra2-inversion")
    results = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "conf").write_text(re.sub(r"SEED \d+", f"SEED {seed}", config.read_text()))
            np.savetxt(folder / "sites", np.loadtxt(observations)[:, :4], "%.10g")
            command = [*shlex.split(mpirun), program.resolve(), "conf", "sites", wind]
            _, seconds = timed(
                partial(subprocess.run, command, cwd=folder, capture_output=True, check=True)
            )
            results.append(
                (
                    seconds,
                    float(re.search(r"FIT = (\S+)", (folder / "parameters.README").read_text())[1]),
                )
            )
    return np.transpose(results)


def c_kelud(options):
    data = data_folder(options)
    files = (
        data / "expected/kelud-inversion.conf",
        data / "data/kelud/inversionInput_ci.txt",
        data / "data/kelud/K14WindMidnight.txt",
    )
    return _c_inversions(options.tephra2_inversion, options.mpirun, *files, SEEDS)


def _inversions(work, survey, model, peer):
    runs = [
        timed(partial(survey.calib.fit, model, weights=None, seed=seed, progress=False))
        for seed in SEEDS
    ]
    fits = ", ".join(f"{fit.cost * survey.sizes['site']:.4f}" for fit, _ in runs)

    def measure():
        seconds, their_fits = peer()
        return (
            np.median(seconds),
            f"C ends at {', '.join(f'{fit:g}' for fit in their_fits)}, the fastest in "
            f"{seconds.min():.3g} s",
        )

    row = against(work, np.median([seconds for _, seconds in runs]), "C on 2 ranks", measure)
    row.note = (
        f"ends at {fits}, the slowest in {max(seconds for _, seconds in runs):.3g} s; {row.note}"
    )
    return row


def inversion(options):
    data = data_folder(options)
    case = kelud(options)
    model = geocal.Tephra2.from_config(
        data / "expected/kelud-inversion.conf", case.model.wind, "EPSG:32749"
    )
    case.survey.calib.fit(model, effort=0.1)
    yield _inversions(
        "Kelud inversion, median of 5 seeds", case.survey, model, lambda: c_kelud(options)
    )

    def fit(weights):
        return timed(lambda: case.survey.calib.fit(case.model, weights=weights), 3)[1]

    yield Row("Kelud fit by gls", fit("gls"), "our weighted fit", fit("ci"))


def wind_inversion(options):
    folder = data_folder(options) / "data/colima"
    config, observations = folder / "tephraprob-inversion.conf", folder / "colima_59wgs84z13.xyz"
    survey, model = (
        geocal.read_observations(observations, "EPSG:32613"),
        geocal.Tephra2.from_config(config, crs="EPSG:32613"),
    )
    peer = partial(
        _c_inversions,
        options.tephra2_inversion,
        options.mpirun,
        config,
        observations,
        folder / "wind1",
        SEEDS,
    )
    yield _inversions("Colima inversion with its wind, median of 5 seeds", survey, model, peer)


def bootstrap(options):
    case = kelud(options)
    fit = case.survey.calib.fit(case.model)
    result, seconds = timed(lambda: fit.bootstrap(100, progress=False))
    yield against(
        "100 Kelud bootstrap replicates",
        seconds,
        "15 C inversions",
        lambda: (15 * np.median(c_kelud(options)[0]), f"{result.failed} failed"),
    )


BENCHMARKS = [one_run, grids, inversion, wind_inversion, bootstrap]
