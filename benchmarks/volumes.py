"""The sizes of two real deposits, from `geocal volume` with its default priors."""

import io
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

import geocal
from benchmarks.harness import Row, data_folder, timed
from geocal.cli import main

FOGO = "--crs EPSG:32626 --vent 634109 4180765 --units mm --at-least notes --at-most notes"
SPURR = "--crs EPSG:4326 --vent -152.251 61.299 --units kg/m2"
SPURR_MASS = 3.64e10


def _rows(work, table, options, units, size, published=None):
    for law in ("weibull", "exponential"):
        with tempfile.TemporaryDirectory() as folder:
            words = ["volume", str(table), *options.split(), "--law", law, "--out", folder]
            printed = io.StringIO()
            with redirect_stdout(printed), redirect_stderr(printed):
                status, seconds = timed(lambda words=words: main(words))
            if status:
                raise AssertionError(printed.getvalue())
            posterior = geocal.load(Path(folder) / "posterior.nc")
        low, median, high = np.quantile(posterior.samples["total"] / size, [0.05, 0.5, 0.95])
        share = printed.getvalue().partition("Share in surveyed area: ")[2].split()[0]
        notes = [
            f"{median:.2g} {units}, 90% interval {low:.2g} to {high:.2g}",
            f"{share} within the survey",
            f"log-evidence {posterior.log_evidence:.1f}",
        ]
        if published:
            notes.append(f"{'holds' if low <= published <= high else 'misses'} {published:g}")
        if not posterior.converged:
            notes.append("not converged")
        yield Row(f"{work}, {law}", seconds, note="; ".join(notes))


def volumes(options):
    data = data_folder(options) / "data"
    yield from _rows("Fogo A, with bounds and zeros", data / "fogo/FogoA.csv", FOGO, "km³", 1e9)
    table = data / "spurr/Spurr_19920818_DepThick_mm.dat"
    yield from _rows("Spurr 1992", table, SPURR, "kg", 1, SPURR_MASS)
    # Chosen after seeing the rows above: some zeros lie between loads of over 200 kg/m².
    work = "Spurr 1992, zeros taken as gaps"
    yield from _rows(work, table, f"{SPURR} --missing 0", "kg", 1, SPURR_MASS)


BENCHMARKS = [volumes]
