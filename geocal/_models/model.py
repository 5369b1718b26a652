"""The contract between a model and the calibration."""

from __future__ import annotations

import copy
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import CRS

from geocal._models.parameters import Parameter, ParameterLike, as_parameter
from geocal._spatial.crs import CRSLike
from geocal._spatial.grid_layout import define_grid
from geocal._spatial.grids import Chunks, Grid, Tile
from geocal._spatial.observations import as_sites, complete_rows, on_sites, site_names
from geocal._spatial.rasters import Raster
from geocal._support.checks import as_floats
from geocal._support.messages import listing, suggestion, warn
from geocal._support.types import Floats, Mask
from geocal.errors import InputError

Predictor = Callable[[Mapping[str, float]], Floats]


class Model(ABC):
    """The base of every model. A subclass needs only `evaluate`.

    Args:
        **parameters: Each a number, which is fixed, or a range to search: a pair `(low, high)`
            or a `Parameter`.

    Attributes:
        default_cost: The cost that `fit` uses unless it is given one.
        name: The name of the predicted variable. A fit fills in this and `units` if need be.
        units: Its units. Observations in other known units are converted to them.
        minimum: The least possible value. Simulated and fused values are cut off there.
        proportional_to: A parameter that only multiplies the prediction. The search then tries
            many values of it for the price of one run.

    Examples:
        >>> class Slope(geocal.Model):
        ...     def evaluate(self, sites, *, gradient):
        ...         return gradient * sites.x.values
        >>> Slope(gradient=2).predict(geocal.observations([1, 4], [0, 0], crs="local")).values
        array([2., 8.])
    """

    default_cost: str = "mse"
    name: str = "predicted"
    units: str | None = None
    minimum: float = -np.inf
    proportional_to: str | None = None

    # Tiles of this side are filled on several threads only by models known to allow it.
    _tile_side = 512
    _is_thread_safe = False
    _usual_crs: CRS | None = None

    def __init__(self, **parameters: ParameterLike) -> None:
        self._parameters = {name: as_parameter(name, given) for name, given in parameters.items()}
        self._units = {
            name: given.units for name, given in parameters.items() if isinstance(given, Parameter)
        }

    @abstractmethod
    def evaluate(self, sites: xr.Dataset, /, **values: float) -> ArrayLike:
        """One prediction for each site, given a value for every parameter."""

    def prepare(self, sites: xr.Dataset) -> Predictor:
        """A function from parameter values to predictions at these sites.

        A fit calls that function thousands of times. Override this to do once whatever depends
        on the sites alone.
        """
        # A copy keeps a model that writes to its argument away from the caller's data.
        sites = sites.copy(deep=True)

        def predictor(values: Mapping[str, float]) -> Floats:
            try:
                return self._one_per_site(self.evaluate(sites, **values), sites)
            except AttributeError as error:
                if error.obj is not sites:
                    raise
                raise InputError(
                    f"The model needs {error.name!r}, but these places have only "
                    f"{listing(sites.variables, 20)}. Add it to the sites, or for a map give a "
                    "Dataset of rasters that holds it."
                ) from error

        return predictor

    @property
    def parameters(self) -> dict[str, float | Parameter]:
        """Every parameter: a float if it is fixed, else its range."""
        return dict(self._parameters)

    @property
    def free(self) -> dict[str, Parameter]:
        """The parameters that a fit searches for."""
        return {
            name: each for name, each in self._parameters.items() if isinstance(each, Parameter)
        }

    def replace(self, /, **parameters: ParameterLike) -> Self:
        """A copy with some parameters changed."""
        for name in parameters.keys() - self._parameters.keys():
            raise InputError(
                f"{type(self).__name__} has no parameter {name!r}. It has "
                f"{listing(self._parameters, 20)}.{suggestion(name, self._parameters)}"
            )
        changed = copy.copy(self)
        Model.__init__(changed, **(self._parameters | parameters))
        changed._units = self._units | {
            name: units for name, units in changed._units.items() if units
        }
        return changed

    def predict(self, sites: xr.Dataset) -> xr.DataArray:
        """Predict at sites. One without coordinates gets NaN, with a warning."""
        values, sites = self._fixed_values(), as_sites(sites)
        usable = self._located(sites)
        predicted = np.full(usable.shape, np.nan)
        if usable.any():
            predicted[usable] = self.prepare(sites.isel(site=usable))(values)
        if (failed := usable & ~np.isfinite(predicted)).any():
            warn(f"The model gives NaN or infinity at {site_names(sites, failed)}.")
        return on_sites(sites, predicted, self.name, self.units)

    def render(
        self,
        bounds: Sequence[float] | None = None,
        resolution: ArrayLike | None = None,
        *,
        elevation: float | xr.DataArray | None = None,
        crs: CRSLike = None,
        like: Raster | None = None,
        chunks: Chunks = None,
    ) -> xr.DataArray:
        """Predict on a georeferenced grid, north up, with coordinates at cell centres.

        Args:
            bounds: `(west, south, east, north)` of the outer cell edges, in `crs`. If the cells
                do not fit them exactly, the grid runs on to the east and south.
            resolution: The side of a cell, or its width and height, in the units of `crs`.
            elevation: Metres above sea level: a number, or a DEM to interpolate.
            crs: The grid's system. Tephra2 defaults to that of its vent.
            like: A raster that sets the cells instead. A DEM gives the elevation too, and the
                variables of a Dataset reach the model by name. No data gives NaN.
            chunks: The side of a chunk in cells, for a lazy Dask grid.
        """
        self._fixed_values()
        grid = define_grid(
            bounds=bounds,
            resolution=resolution,
            elevation=elevation,
            crs=crs,
            like=like,
            usual_crs=self._usual_crs,
        )
        return self._render(grid, chunks)

    def _render(self, grid: Grid, chunks: Chunks = None) -> xr.DataArray:
        values = grid.fill(
            self._tile, side=self._tile_side, chunks=chunks, threads=self._is_thread_safe
        )
        return grid.label(values, self.name, self.units, **self._grid_attributes())

    def _tile(self, tile: Tile) -> Floats:
        return self.prepare(tile.sites())(self._fixed_values()).reshape(tile.shape)

    def _grid_attributes(self) -> dict[str, Any]:
        values = self._fixed_values()
        return {"model": type(self).__name__, "parameters": json.dumps(values)}

    def _fixed_values(self) -> dict[str, float]:
        if self.free:
            raise InputError(
                f"These parameters are still ranges: {listing(self.free)}. Calibrate first and use "
                "fit.model, or fix them with model.replace(name=value)."
            )
        return self._fixed

    @property
    def _fixed(self) -> dict[str, float]:
        return {name: each for name, each in self._parameters.items() if isinstance(each, float)}

    def _units_of(self, parameter: str) -> str | None:
        return self._units.get(parameter)

    def _attributes_of(self, parameter: str) -> dict[str, Any]:
        return {"units": units} if (units := self._units_of(parameter)) else {}

    def _needed_columns(self) -> tuple[str, ...]:
        """What a site must have before the model can predict there."""
        return ("x", "y")

    def _located(self, sites: xr.Dataset) -> Mask:
        columns = [name for name in self._needed_columns() if name in sites.variables]
        usable = complete_rows(sites, columns)
        if not usable.all():
            warn(
                f"Left out {site_names(sites, ~usable)}: {' or '.join(columns)} is missing or "
                "infinite."
            )
        return usable

    def _for_survey(self, sites: xr.Dataset, observed: xr.DataArray) -> Model:
        """The model to fit to these observations, once it has checked that they suit it."""
        return self

    def _warn_of_estimates(self, *estimates: Mapping[str, float]) -> None:
        """A chance to warn about the values that a fit reports."""
        return

    def _named_after(self, observed: xr.DataArray) -> Self:
        """A model with no name or units of its own predicts what it was fitted to."""
        named = copy.copy(self)
        named.name = str(observed.name) if self.name == Model.name else self.name
        named.units = self.units or observed.attrs.get("units")
        return named

    def _stored(self) -> dict[str, Any] | None:
        """What rebuilds the model besides its parameters, as JSON; None if that takes code."""
        return None

    def _one_per_site(self, result: ArrayLike, sites: xr.Dataset) -> Floats:
        predicted = as_floats(result, "The model's result")
        if predicted.shape != (sites.sizes["site"],):
            raise InputError(
                f"The model returned shape {predicted.shape} for {sites.sizes['site']} sites. "
                "Return one value for each site."
            )
        return predicted

    def _described(self) -> list[str]:
        return [
            f"{name}=({each.low:g}, {each.high:g})"
            if isinstance(each, Parameter)
            else f"{name}={each:.5g}"
            for name, each in self._parameters.items()
        ]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._described())})"
