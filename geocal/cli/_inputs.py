"""From a command's arguments to observations and models."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import xarray as xr
from pyproj import CRS

import geocal
from geocal._spatial.bounds import QUALIFIERS
from geocal._spatial.crs import CRSLike, looks_like_degrees
from geocal._spatial.readers.systems import NoCRSError
from geocal._tephra.config import Config
from geocal.errors import InputError


def located(
    read: Callable[[CRSLike], xr.Dataset], given: CRSLike, fallback: CRSLike = None
) -> xr.Dataset:
    """Sites in the given CRS, else their own, else the fallback, else on Tephra2's bare plane."""
    if given is not None:
        return read(given)
    # The fallback may settle other doubts too, such as the hemisphere of a zone.
    with suppress(NoCRSError if fallback is None else InputError):
        return read(None)
    sites = read(fallback or "local")
    if fallback is None and looks_like_degrees(sites["x"].values, sites["y"].values):
        raise InputError(
            "The coordinates could be degrees. Give --crs EPSG:4326 if they are, or --crs local "
            "if they are metres."
        )
    return sites


def table_options(arguments: Namespace) -> dict[str, Any]:
    """The keywords for reading any table of places."""
    names = ("x", "y", "decimal", "encoding", "sheet", "layer")
    options: dict[str, Any] = {name: getattr(arguments, name) for name in names}
    options["zone"] = _column(arguments.zone)
    for name in ("elevation", "header"):
        text = _column(getattr(arguments, name))
        options[name] = text and _number_or_text(text)
    if arguments.missing is not None:
        options["missing"] = [_number_or_text(code) for code in arguments.missing if code]
    return options


def survey_of(arguments: Namespace, fallback_crs: CRSLike = None) -> xr.Dataset:
    options = table_options(arguments)
    options |= {
        "value": arguments.value,
        "units": arguments.units,
        "trace": arguments.trace,
        "sizes": not arguments.no_sizes,
        **{name: _column(getattr(arguments, name)) for name in QUALIFIERS},
    }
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
    corrections: dict[str, Any] = {
        name: one_or_range(numbers, f"--{name.replace('_', '-')}")
        for name in ("wind_turn", "wind_factor")
        if (numbers := getattr(arguments, name))
    }
    return config.build(partial(geocal.Tephra2, **corrections), wind, crs)


def case_of(arguments: Namespace) -> geocal.datasets.Case:
    if arguments.kelud is None:
        return geocal.datasets.synthetic()
    return geocal.datasets.kelud(arguments.kelud or None)


def one_or_range(numbers: list[float], option: str) -> float | tuple[float, float]:
    """One number is fixed, and two are a range."""
    if len(numbers) > 2:
        raise InputError(f"{option} takes one value, or the two ends of a range.")
    return (numbers[0], numbers[1]) if len(numbers) == 2 else numbers[0]


def _column(text: str | None) -> str | Literal[False] | None:
    return False if text and text.lower() == "false" else text


def _number_or_text(text: str | None) -> float | str | None:
    with suppress(ValueError):
        number = float(text or "")
        return int(number) if number.is_integer() else number
    return text
