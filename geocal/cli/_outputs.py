"""Where results go, and the files that describe a fit."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path
from typing import cast

import numpy as np
import xarray as xr

import geocal
from geocal._support.figures import save_figure
from geocal._support.messages import listing, quiet
from geocal.errors import InputError

MAP_FILES = ("load.tif", "fit.png", "load.png")
MODEL_FILES = ("tephra2.conf", "wind.txt")


def print_utf8(text: str) -> None:
    """Print a file's content, which must keep its labels whatever the system's code page."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode())
    else:
        sys.stdout.write(text)


def refuse_to_overwrite(paths: Iterable[Path], overwrite: bool) -> None:
    if not overwrite and (present := [path for path in paths if path.is_file()]):
        raise InputError(
            f"Earlier results exist: {listing(present, 3)}. Give another --out, or --overwrite."
        )


def new_folder(name: str, overwrite: bool) -> str:
    """The name, with a number if it is taken."""
    numbered = (f"{name}-{n}" if n > 1 else name for n in count(1))
    return next(each for each in numbered if overwrite or not Path(each).exists())


def results_folder(out: str, names: Iterable[str], overwrite: bool) -> Path:
    """Check, before the work starts, that the files can go there. The folder is made later."""
    folder = Path(out).expanduser()
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Give a folder as --out.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written to. Give another --out.")
    refuse_to_overwrite((folder / name for name in names), overwrite)
    return folder


def flat_ground(
    survey: xr.Dataset,
    vent: geocal.Vent,
    resolution: float | None = None,
    bounds: Sequence[float] | None = None,
    across: int | None = None,
) -> xr.DataArray:
    """As `grid_over`, flat at the sites' median elevation."""
    if "elevation" not in survey.coords:
        raise InputError(
            "The survey has no elevations. Add a column, or give one height as --elevation."
        )
    return grid_over(survey, vent, resolution, bounds, across, float(survey["elevation"].median()))


def grid_over(
    survey: xr.Dataset,
    vent: geocal.Vent,
    resolution: float | None,
    bounds: Sequence[float] | None,
    across: int | None,
    elevation: float | None = None,
) -> xr.DataArray:
    """A grid, by default over the sites and the vent, and at least `across` cells long."""
    if bounds is not None:
        if resolution is None:
            span = max(bounds[2] - bounds[0], bounds[3] - bounds[1])
            resolution = _round_cell(span / across) if across else _round_cell(span / 100, (1,))
        return geocal.grid(bounds, resolution, crs=vent.crs, elevation=elevation)
    places = survey.calib.to_crs(vent.crs)
    extent = geocal.observations(
        np.append(places["x"], vent.x), np.append(places["y"], vent.y), crs=vent.crs
    )
    with quiet():
        if resolution is None and across:
            fine = extent.calib.grid()
            resolution = _round_cell(max(np.ptp(fine[axis].values) for axis in "xy") / across)
        return cast(xr.DataArray, extent.calib.grid(resolution, elevation=elevation))


def _round_cell(most: float, steps: Sequence[float] = (1, 2, 2.5, 5)) -> float:
    """The largest of the steps times a power of ten that is at most this."""
    # Unsound bounds are refused by the grid.
    if not 0 < most < np.inf:
        return 1.0
    decade = float(10 ** np.floor(np.log10(most)))
    return decade * max((step for step in steps if step * decade <= most), default=1)


def write_model(model: geocal.Tephra2, folder: Path) -> None:
    """For either forward program, with any correction applied to the wind."""
    config, wind = (folder / name for name in MODEL_FILES)
    model.to_config(config)
    cast(geocal.Wind, model.wind).to_text(wind)


def write_maps(
    fit: geocal.Calibration, ground: xr.DataArray, folder: Path, title: str = ""
) -> None:
    load = fit.model.render(like=ground)
    folder.mkdir(parents=True, exist_ok=True)
    geotiff, diagnostics, picture = (folder / name for name in MAP_FILES)
    load.assign_attrs({"title": title} if title else {}).calib.to_geotiff(geotiff)
    figure = fit.plot()
    figure.suptitle(title)
    save_figure(figure, diagnostics)
    sites = fit.sites.dropna("site", subset=["observed"])
    save_map(load, sites, sites["observed"], picture, title)


def save_map(
    deposit: xr.DataArray, sites: xr.Dataset, observed: xr.DataArray, path: Path, title: str
) -> None:
    # The colours reach down to the least that was measured.
    least, peak = float(observed.where(observed > 0).min()), float(deposit.max())
    least = max(least, 1e-7 * peak, float(deposit.min()))
    limits = (least, peak) if least < peak / 1e4 else None
    ax = deposit.calib.plot(sites=sites, limits=limits, log=True if peak > 0 else None)
    ax.set_title(title)
    save_figure(ax.figure, path)
