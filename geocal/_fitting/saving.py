"""Fits as netCDF files. docs/formats.md describes the layout.

Every later release must open what this one writes: change the layout only with a new version
number, and a migration in `open_saved`.
"""

from __future__ import annotations

import hashlib
import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geocal._fitting.costs import Cost, is_named, residual_units
from geocal._fitting.loop import Outcome, Round
from geocal._fitting.problem import Problem
from geocal._geostats.covariance import FAMILIES, Covariance, Matern
from geocal._geostats.variogram import Variogram
from geocal._models.model import BuiltIn, Model, fitted_to, parameter_attributes
from geocal._models.parameters import Parameter
from geocal._spatial.observations import variable_attributes
from geocal._spatial.survey import Survey
from geocal._support.files import write_bytes
from geocal._support.types import FilePath
from geocal._tables.text import existing_file
from geocal.errors import InputError

FORMAT_VERSION = 1

# HDF5 ignores what follows its own end, and does not notice all damage: some makes it hang.
_SEAL = b"\ngeocal-sha256:"
_SEAL_SIZE = len(_SEAL) + 64
_OWN_NAMES = ("site", "x", "y", "elevation", "spatial_ref")
_SETTINGS = ("weighting", "holds_variogram", "neighbours", "noise_test", "effort", "seed")


def save(path: FilePath, dataset: xr.Dataset) -> None:
    """Build the file in memory, as HDF5 does not recover from a full disk."""
    buffer = io.BytesIO()
    dataset.to_netcdf(buffer, engine="h5netcdf")
    content = buffer.getvalue()
    write_bytes(path, content + _SEAL + hashlib.sha256(content).hexdigest().encode())


def open_saved(path: FilePath) -> xr.Dataset:
    """The content of a saved file, in the present version of the format."""
    content = existing_file(path).read_bytes()
    body, seal = content[:-_SEAL_SIZE], content[-_SEAL_SIZE:]
    if seal.startswith(_SEAL) and seal != _SEAL + hashlib.sha256(body).hexdigest().encode():
        raise damaged(path, "its checksum does not match")
    try:
        dataset = xr.load_dataset(io.BytesIO(content), engine="h5netcdf", decode_timedelta=False)
        version = int(dataset.attrs["geocal_format_version"])
    except Exception as error:  # HDF5 reports damage as errors of many kinds.
        raise damaged(
            path,
            "it has no format version"
            if isinstance(error, KeyError)
            else "it does not open as netCDF-4",
        ) from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this geocal reads up to {FORMAT_VERSION}. "
            "Upgrade to a newer geocal."
        )
    return dataset


def damaged(path: FilePath, symptom: str) -> InputError:
    return InputError(
        f"{path} is damaged, or was not written by fit.save(): {symptom}. Check the name, or "
        "use another copy."
    )


def fit_to_dataset(problem: Problem, outcome: Outcome) -> xr.Dataset:
    survey, model, rounds, last = problem.survey, problem.model, outcome.rounds, outcome.rounds[-1]
    names = [name for name in {*survey.rows.variables, *survey.rows.dims} if name not in _OWN_NAMES]
    renamed = {
        name: f"survey_{name}".replace("/", "_per_").strip() for name in sorted(names, key=str)
    }
    dataset = _storable(survey.rows).rename(renamed)

    def on_sites(values: Any, units: str | None) -> tuple[Any, ...]:
        array = survey.aligned(np.asarray(values, dtype=np.float64))
        return ("round", "site")[-array.ndim :], array, variable_attributes(units)

    dataset = dataset.assign(
        observed=on_sites(survey.values, survey.units),
        predicted=on_sites(last.predicted, survey.units),
        residual=on_sites(
            problem.cost._residuals(last.predicted, survey.values),
            residual_units(problem.cost, survey.units),
        ),
        weight=on_sites(last.weights, "1"),
        round_predicted=on_sites([each.predicted for each in rounds], survey.units),
        round_weight=on_sites([each.weights for each in rounds], "1"),
        round_parameters=(
            ("round", "parameter"),
            [list(each.parameters.values()) for each in rounds],
        ),
        round_cost=("round", [each.cost for each in rounds]),
        round_weight_change=("round", [each.weight_change for each in rounds]),
    ).assign_coords(parameter=np.array(list(last.parameters), dtype=str))
    if problem.given_weights is not None:
        dataset["given_weight"] = ("site", problem.given_weights)
    description = {
        "variable": survey.variable,
        "renamed": {new: old for old, new in renamed.items()},
        "model": {
            "class": type(model).__name__,
            "parameters": {
                name: {
                    "low": each.low,
                    "high": each.high,
                    "scale": each.scale,
                    "units": model._units.get(name),
                }
                if isinstance(each, Parameter)
                else each
                for name, each in model.parameters.items()
            },
            "settings": model._settings()
            if type(model).__module__.startswith("geocal.") and isinstance(model, BuiltIn)
            else None,
        },
        "cost": {"name": problem.cost.name, "is_named": is_named(problem.cost)},
        "covariance": _covariance_record(problem.covariance),
        "variograms": [each.variogram and _variogram_record(each.variogram) for each in rounds],
        "converged": outcome.converged,
        "note": outcome.note,
    } | {name: getattr(problem, name) for name in _SETTINGS}
    description["survey_attributes"] = _plain(survey.rows.attrs)
    dataset.attrs = {
        "Conventions": "CF-1.10",
        "featureType": "point",
        "title": f"{type(model).__name__} calibrated by geocal",
        "geocal_format_version": FORMAT_VERSION,
        "geocal_fit": json.dumps(description, default=lambda number: number.item()),
    }
    return dataset


def description_of(dataset: xr.Dataset) -> dict[str, Any]:
    return dict(json.loads(dataset.attrs["geocal_fit"]))


def fit_from_dataset(dataset: xr.Dataset, model: Model, cost: Cost) -> tuple[Problem, Outcome]:
    description = description_of(dataset)
    kept = {*_OWN_NAMES, *description["renamed"]}
    rows = (
        dataset.drop_vars(set(dataset.variables) - kept)
        .rename(description["renamed"])
        .drop_encoding()
    )
    rows.attrs = description["survey_attributes"]
    usable = np.isfinite(dataset["observed"].values)
    problem = Problem(
        model=fitted_to(model, rows, rows[description["variable"]]),
        survey=Survey(rows, usable, description["variable"]),
        cost=cost,
        given_weights=dataset["given_weight"].values if "given_weight" in dataset else None,
        covariance=_covariance(description["covariance"]),
        **{name: description[name] for name in _SETTINGS},
    )
    names = dataset["parameter"].values.tolist()
    rounds = [
        Round(
            dict(zip(names, dataset["round_parameters"].values[index].tolist(), strict=True)),
            float(dataset["round_cost"][index]),
            dataset["round_predicted"].values[index, usable],
            dataset["round_weight"].values[index, usable],
            variogram and _variogram(variogram),
            index > 0,
            float(dataset["round_weight_change"][index]),
        )
        for index, variogram in enumerate(description["variograms"])
    ]
    return problem, Outcome(rounds, description["converged"], description["note"])


def with_replicates(
    fit: xr.Dataset, samples: xr.Dataset, diagnostics: xr.Dataset, seed: int
) -> xr.Dataset:
    values = np.column_stack([samples[name] for name in fit["parameter"].values])
    records = {f"replicate_{name}": column for name, column in diagnostics.items()}
    table = {"replicate_parameters": (("replicate", "parameter"), values)}
    return fit.assign(records).assign(table).assign_attrs(geocal_bootstrap_seed=str(seed))


def replicates_of(dataset: xr.Dataset, model: Model) -> tuple[xr.Dataset, xr.Dataset, int]:
    coords = {"replicate": dataset["replicate"].values}
    samples = {
        name: ("replicate", values, parameter_attributes(model, name))
        for name, values in zip(
            dataset["parameter"].values.tolist(),
            dataset["replicate_parameters"].values.T,
            strict=True,
        )
    }
    diagnostics = {
        name: ("replicate", dataset[f"replicate_{name}"].values)
        for name in ("cost", "rounds", "converged", "error")
    }
    return (
        xr.Dataset(samples, coords),
        xr.Dataset(diagnostics, coords),
        int(dataset.attrs["geocal_bootstrap_seed"]),
    )


def _storable(rows: xr.Dataset) -> xr.Dataset:
    """The rows with mixed columns as text, and with attributes that netCDF can hold."""
    rows = rows.drop_encoding().copy()
    for name, variable in list(rows.variables.items()):
        variable.attrs = _plain(variable.attrs)
        if not isinstance(variable.dtype, np.dtype) or variable.dtype.kind == "O":
            cells = np.asarray(variable.values, dtype=object)
            rows[name] = (
                variable.dims,
                np.where(pd.isna(cells), "", cells).astype(str),
                variable.attrs,
            )
    return rows


def _plain(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    return {
        str(key): value
        if isinstance(value, str | int | float | np.number) and not isinstance(value, bool)
        else str(value)
        for key, value in attributes.items()
    }


def _covariance_record(model: Covariance) -> dict[str, Any]:
    record = {
        "family": model.name,
        "nugget": model.nugget,
        "partial_sill": model.partial_sill,
        "range": model.range,
    }
    if isinstance(model, Matern):
        record["smoothness"] = model.smoothness
    return record


def _covariance(record: Mapping[str, Any]) -> Covariance:
    return FAMILIES[record["family"]](
        **{key: value for key, value in record.items() if key != "family"}
    )


def _variogram_record(variogram: Variogram) -> dict[str, Any]:
    return {
        "model": _covariance_record(variogram.model),
        "mean": variogram.mean,
        "log_likelihood": variogram.log_likelihood,
        "noise_log_likelihood": variogram.noise_log_likelihood,
        "method": variogram.method,
        "empirical": variogram.empirical.to_dict(),
    }


def _variogram(record: Mapping[str, Any]) -> Variogram:
    return Variogram(
        model=_covariance(record["model"]),
        mean=record["mean"],
        log_likelihood=record["log_likelihood"],
        noise_log_likelihood=record["noise_log_likelihood"],
        empirical=xr.Dataset.from_dict(record["empirical"]),
        method=record["method"],
    )
