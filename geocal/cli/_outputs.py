"""Where results go, and the files that describe a fit."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import cast

import numpy as np
import xarray as xr

import geocal
from geocal._support.figures import save_figure
from geocal._support.messages import listing, quiet
from geocal.errors import InputError

MAP_FILES = ("load.tif", "fit.png", "load.png")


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


def ground_under(
    survey: xr.Dataset,
    vent: geocal.Vent,
    resolution: float | None = None,
    bounds: Sequence[float] | None = None,
) -> xr.DataArray:
    """A grid, by default over the sites and the vent, flat at the sites' median elevation."""
    if "elevation" not in survey.coords:
        raise InputError(
            "The survey has no elevations. Add a column, or give one height as --elevation."
        )
    level = float(survey["elevation"].median())
    if bounds is not None:
        cell = _round_cell(bounds) if resolution is None else resolution
        return geocal.grid(bounds, cell, crs=vent.crs, elevation=level)
    places = survey.calib.to_crs(vent.crs)
    extent = geocal.observations(
        np.append(places["x"], vent.x), np.append(places["y"], vent.y), crs=vent.crs
    )
    with quiet():
        return cast(xr.DataArray, extent.calib.grid(resolution, elevation=level))


def _round_cell(bounds: Sequence[float]) -> float:
    """The power of ten that gives 100 to 1,000 cells along the longer side."""
    span = max(bounds[2] - bounds[0], bounds[3] - bounds[1])
    # Unsound bounds are refused by the grid.
    return float(10 ** np.floor(np.log10(span / 100))) if 0 < span < np.inf else 1.0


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
    sites, peak = fit.sites.dropna("site", subset=["observed"]), float(load.max())
    # The colours reach down to the lightest load that was measured.
    lightest = float(sites["observed"].where(sites["observed"] > 0).min())
    limits = (max(lightest, 1e-7 * peak), peak) if lightest < peak / 1e4 else None
    ax = load.calib.plot(sites=sites, limits=limits)
    ax.set_title(title)
    save_figure(ax.figure, picture)
