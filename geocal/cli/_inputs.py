"""From a command's arguments to observations and models."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import xarray as xr
from pyproj import CRS

import geocal
from geocal._spatial.crs import CRSLike, looks_like_degrees
from geocal._tephra.config import Config
from geocal.errors import InputError


def located(
    read: Callable[[CRSLike], xr.Dataset], given: CRSLike, fallback: CRSLike = None
) -> xr.Dataset:
    """Sites in the given CRS, else their own, else the fallback, else on Tephra2's bare plane."""
    if given is not None:
        return read(given)
    with suppress(InputError):
        return read(None)
    sites = read(fallback or "local")
    if fallback is None and looks_like_degrees(sites["x"].values, sites["y"].values):
        raise InputError(
            "The coordinates could be degrees. Give --crs EPSG:4326 if they are, or --crs local "
            "if they are metres."
        )
    return sites


def survey_of(arguments: Namespace, fallback_crs: CRSLike = None) -> xr.Dataset:
    names = ("x", "y", "value", "units", "decimal", "encoding", "sheet", "layer")
    options: dict[str, Any] = {name: getattr(arguments, name) for name in names}
    options["elevation"] = _number_or_text(arguments.elevation)
    options["zone"] = False if str(arguments.zone).lower() == "false" else arguments.zone
    if arguments.missing is not None:
        options["missing"] = [_number_or_text(code) for code in arguments.missing if code]
    if arguments.header is not None:
        options["header"] = arguments.header.lower() != "false" and _number_or_text(
            arguments.header
        )
    return located(
        lambda crs: geocal.read_observations(arguments.observations, crs, **options),
        arguments.crs,
        fallback_crs,
    )


def model_of(arguments: Namespace, config: Config, sites_crs: CRS) -> geocal.Tephra2:
    wind = None
    if arguments.wind is not None:
        wind = geocal.read_wind(
            arguments.wind,
            time=arguments.time,
            longitude=arguments.longitude,
            latitude=arguments.latitude,
        )
        wind = wind.unwrapped() if arguments.unwrap_wind else wind
    if arguments.column:
        config = replace(config, notes={**config.notes, "COLUMN": arguments.column})
    crs = arguments.vent_crs or config.crs or sites_crs
    if (
        crs is sites_crs
        and sites_crs.is_geographic
        and abs(config.settings.get("vent_x", (0, 0))[0]) > 360
    ):
        raise InputError(
            "The sites are in degrees and the vent is not. Give the vent's system as --vent-crs."
        )
    return config.build(geocal.Tephra2, wind, crs)


def case_of(arguments: Namespace) -> geocal.datasets.Case:
    if arguments.kelud is None:
        return geocal.datasets.synthetic()
    return geocal.datasets.kelud(arguments.kelud or None)


def _number_or_text(text: str | None) -> float | str | None:
    with suppress(ValueError):
        number = float(text or "")
        return int(number) if number.is_integer() else number
    return text
