"""The Tephra2 model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import xarray as xr

from geocal._fitting.costs import as_cost
from geocal._models.model import BuiltIn, Model, Predictor, fixed_values, located
from geocal._models.parameters import Parameter, ParameterLike, limits
from geocal._spatial.crs import CRSLike, Plane, crs_of, crs_text, metres_per_unit
from geocal._spatial.grids import Tile
from geocal._spatial.observations import as_sites, on_sites
from geocal._support.checks import as_choice, as_count
from geocal._support.memory import require_memory
from geocal._support.messages import quiet
from geocal._support.types import FilePath, Floats
from geocal._tephra import config, loads, terrain, validation
from geocal._tephra.source import Source
from geocal._tephra.vent import Vent
from geocal._tephra.wind import Wind
from geocal._tephra.wind_files import read_wind
from geocal._tephra.wind_range import WindRange
from geocal.errors import InputError, TooLargeError

MOST_STEPS = 2000

_UNITS = {
    "plume_height": "m",
    "mass": "kg",
    "diffusion": "m2 s-1",
    "fall_time_threshold": "s",
    "median_phi": "phi",
    "sigma_phi": "phi",
    "min_phi": "phi",
    "max_phi": "phi",
    "eddy": "m2 s-1",
    "pumice_density": "kg m-3",
    "lithic_density": "kg m-3",
    "wind_speed": "m s-1",
    "wind_direction": "degree",
}


class Tephra2(BuiltIn):
    """Volcanic ash fall by advection and diffusion. Predicts `tephra_load` in kg/m².

    Each physical parameter is a number, which is fixed, or a pair `(low, high)` to search.

    Args:
        vent: The vent.
        wind: A profile, or a `WindRange` to fit one.
        plume_height: The top of the plume, in metres above sea level.
        mass: The erupted mass in kg. A pair is searched on a log scale.
        diffusion: The diffusion coefficient of coarse grains, in m²/s.
        fall_time_threshold: The fall time in seconds from which a grain spreads as a fine one.
        median_phi: The median grain size, in φ.
        sigma_phi: The standard deviation of grain size, in φ.
        alpha: The first shape parameter of the Beta distribution of mass up the column.
        beta: The second.
        plume_ratio: In place of `alpha` and `beta`: release the mass evenly above this share
            of the column's height.
        eddy: The eddy diffusivity of fine grains, in m²/s.
        pumice_density: The density of coarse grains, in kg/m³.
        lithic_density: The density of fine grains, in kg/m³.
        min_phi: The coarsest grain size, in φ.
        max_phi: The finest.
        column_steps: The number of heights of release.
        size_steps: The number of grain sizes.
        column: `"sampled"` takes the column's density at each height, as the C program does.
            `"integrated"` takes each slice's exact share, which is sound for `beta` below 1.
        default_cost: The cost that `fit` uses unless it is given one.

    Examples:
        >>> model = geocal.Tephra2(
        ...     vent=geocal.Vent(0, 0, 1500, crs="local"),
        ...     wind=geocal.Wind([0, 20e3], [10, 10], [90, 90]),
        ...     plume_height=12e3, mass=1e10, diffusion=3000, fall_time_threshold=5000,
        ...     median_phi=0, sigma_phi=1.5, alpha=3, beta=2,
        ... )
        >>> sites = geocal.observations([8e3, -8e3], [0, 0], crs="local", elevation=500)
        >>> downwind, upwind = model.predict(sites).values
        >>> bool(downwind > 100 * upwind)
        True
    """

    name = "tephra_load"
    units = "kg m-2"
    minimum = 0.0
    proportional_to = "mass"
    _needs = ("x", "y", "elevation")

    def __init__(
        self,
        *,
        vent: Vent,
        wind: Wind | WindRange,
        plume_height: ParameterLike,
        mass: ParameterLike,
        diffusion: ParameterLike,
        fall_time_threshold: ParameterLike,
        median_phi: ParameterLike,
        sigma_phi: ParameterLike,
        alpha: ParameterLike | None = None,
        beta: ParameterLike | None = None,
        plume_ratio: ParameterLike | None = None,
        eddy: ParameterLike = 0.04,
        pumice_density: ParameterLike = 1000,
        lithic_density: ParameterLike = 2600,
        min_phi: ParameterLike = -7,
        max_phi: ParameterLike = 7,
        column_steps: int = 100,
        size_steps: int = 100,
        column: Literal["sampled", "integrated"] = "sampled",
        default_cost: str = "msle",
    ) -> None:
        if not isinstance(vent, Vent):
            raise InputError("vent must be a geocal.Vent(x, y, elevation, crs=...).")
        if not isinstance(wind, Wind | WindRange):
            raise InputError("wind must be a Wind, as from geocal.read_wind(path), or a WindRange.")
        given = {"alpha": alpha, "beta": beta, "plume_ratio": plume_ratio}
        shape = {name: value for name, value in given.items() if value is not None}
        if list(shape) not in (["alpha", "beta"], ["plume_ratio"]):
            raise InputError(
                "Shape the column with both alpha and beta, or with plume_ratio alone."
            )
        super().__init__(
            plume_height=plume_height,
            mass=mass,
            diffusion=diffusion,
            fall_time_threshold=fall_time_threshold,
            **shape,
            median_phi=median_phi,
            sigma_phi=sigma_phi,
            eddy=eddy,
            pumice_density=pumice_density,
            lithic_density=lithic_density,
            min_phi=min_phi,
            max_phi=max_phi,
            **(wind._parameters() if isinstance(wind, WindRange) else {}),
        )
        self._units = {name: _UNITS.get(name.rstrip("_0123456789")) for name in self._parameters}
        self._integers = set()
        self.default_cost = as_cost(default_cost).name
        self._vent, self._usual_crs = vent, vent.crs
        place = np.array([vent.x]), np.array([vent.y]), vent.crs
        self._plane = Plane.around(*place)
        self._origin = self._plane.project(*place)[0]
        self._source = Source(
            vent.elevation,
            wind,
            _steps(column_steps, "column_steps"),
            _steps(size_steps, "size_steps"),
            as_choice(column, ("sampled", "integrated"), "column"),
        )
        validation.check_parameters(self._parameters, self._source)
        searched = self._parameters["mass"]
        if isinstance(searched, Parameter) and not isinstance(mass, Parameter):
            self._parameters["mass"] = replace(searched, scale="log")
        self._warn_of_habits(wind=True, top_slice=True)

    @classmethod
    def from_config(
        cls, path: FilePath, wind: Wind | WindRange | FilePath | None = None, crs: CRSLike = None
    ) -> Self:
        """Read a forward or inversion config of the C program.

        Args:
            path: The config. Two values on a key are a range, and `FIT_TEST` sets the default cost.
            wind: A profile or its file. Leave it out if the config says `FIXED_WIND 0`.
            crs: The system of the vent's coordinates, unless `to_config` noted it in the file.
        """
        profile = wind if wind is None or isinstance(wind, Wind | WindRange) else read_wind(wind)
        return config.read_config(path).build(cls, profile, crs)

    def to_config(self, path: FilePath, *, seed: int = 1) -> None:
        """Write a config for the C program: a forward one, or with any ranges an inversion one.

        `seed` is the inversion's `SEED`. Write the wind with `model.wind.to_text(path)`.
        """
        config.write_config(path, self._arguments() | {"wind": self.wind}, seed)

    @property
    def vent(self) -> Vent:
        """The vent."""
        return self._vent

    @property
    def wind(self) -> Wind | WindRange:
        """The wind. A `WindRange` becomes a `Wind` once every parameter is fixed."""
        wind = self._source.wind
        if isinstance(wind, WindRange) and not self.free:
            return Wind(*wind._profile(self._vent.elevation, self.fixed))
        return wind

    def replace(self, /, **changes: Any) -> Self:
        """A copy with some parameters, or any other of the constructor's arguments, changed."""
        arguments = self._arguments()
        known = arguments.keys() | {"alpha", "beta", "plume_ratio"}
        levels = {
            name: each
            for name, each in self._parameters.items()
            if name not in known and "wind" not in changes
        }
        levels |= {name: change for name, change in changes.items() if name not in known}
        if "plume_ratio" in changes or {"alpha", "beta"} <= changes.keys():
            arguments |= {"alpha": None, "beta": None, "plume_ratio": None}
        with quiet():
            rebuilt = type(self)(
                **arguments | {name: changes[name] for name in changes.keys() & known}
            )
        changed = Model.replace(rebuilt, **levels)
        changed._frame = self._frame
        validation.check_parameters(changed._parameters, changed._source)
        changed._warn_of_habits(
            wind="wind" in changes or changed._highest_plume > self._highest_plume,
            top_slice=not changes.keys().isdisjoint({"beta", "column", "column_steps"}),
        )
        return changed

    def prepare(self, sites: xr.Dataset) -> Predictor:
        """See `Model.prepare`."""
        positions = self._positions(sites)
        order = np.argsort(positions[:, 2], kind="stable")
        positions, undo = positions[order], np.argsort(order)

        def predictor(values: Mapping[str, float]) -> Floats:
            return values["mass"] * loads.at_sites(*self._source(values), positions)[undo]

        return predictor

    def predict_by_size(self, sites: xr.Dataset) -> xr.DataArray:
        """The load in kg/m² of each grain-size class, on `(site, phi)`.

        `phi` is the coarse edge of a class, and `phi_fine` its fine edge.
        """
        values, sites = fixed_values(self), as_sites(sites)
        edges, usable = self._source.size_edges(values), located(self, sites)
        require_memory(
            24.0 * usable.size * edges.size,
            f"Loads by size at {usable.size:,} sites",
            "Predict in parts.",
        )
        by_size = np.full((usable.size, edges.size - 1), np.nan)
        positions = self._positions(sites.isel(site=usable))
        by_size[usable] = values["mass"] * loads.by_size(*self._source(values), positions)
        total = on_sites(sites, by_size[:, 0], self.name, self.units)
        classes = total.expand_dims(phi=edges[:-1], axis=1).copy(data=by_size)
        return classes.assign_coords(phi_fine=("phi", edges[1:]))

    def _positions(self, sites: xr.Dataset) -> Floats:
        """Rows of metres east and north of the vent, and elevation."""
        if "elevation" not in sites.variables:
            raise InputError(
                "Tephra2 needs the ground's elevation. Give elevation= in metres above sea level "
                "when you read or build the sites."
            )
        plane = self._plane.project(sites["x"].values, sites["y"].values, crs_of(sites))
        # The ground above the vent's elevation counts as being at it.
        return np.column_stack(
            [plane - self._origin, np.minimum(sites["elevation"].values, self._vent.elevation)]
        )

    def _prepare_tile(self, tile: Tile) -> Callable[[Mapping[str, float]], Floats]:
        return partial(self._on_tile, tile)

    def _on_tile(self, tile: Tile, values: Mapping[str, float]) -> Floats:
        ground = np.minimum(tile.layers["elevation"], self._vent.elevation)
        if tile.crs == self._plane.crs:
            unit = metres_per_unit(tile.crs)
            east, north = tile.x * unit - self._origin[0], tile.y * unit - self._origin[1]
            layout = (*self._source(values), east, north)
            if np.ptp(ground) == 0:
                return values["mass"] * loads.on_flat_grid(*layout, float(ground.max()))
            return values["mass"] * terrain.on_terrain(*layout, np.broadcast_to(ground, tile.shape))
        positions = self._positions(tile.sites())
        known = np.isfinite(positions).all(axis=1)
        cells = np.full(len(positions), np.nan)
        cells[known] = values["mass"] * loads.at_sites(*self._source(values), positions[known])
        return cells.reshape(tile.shape)

    def _grid_attributes(self) -> dict[str, Any]:
        vent, source = self._vent, self._source
        return (
            super()._grid_attributes()
            | self.fixed
            | {
                "long_name": "tephra load",
                "vent_x": vent.x,
                "vent_y": vent.y,
                "vent_elevation": vent.elevation,
                "vent_crs": crs_text(vent.crs),
                "column": source.column,
                "column_steps": source.column_steps,
                "size_steps": source.size_steps,
            }
        )

    def _for_survey(self, sites: xr.Dataset, observed: xr.DataArray | None) -> Model:
        if observed is not None:
            validation.check_loads(observed)
        validation.check_distances(self._positions(sites))
        return self

    @property
    def _highest_plume(self) -> float:
        return limits(self._parameters["plume_height"])[1]

    def _warn_of_estimates(self, *estimates: Mapping[str, float]) -> None:
        self.replace(**min(estimates, key=lambda each: each.get("beta", 1)))

    def _warn_of_habits(self, *, wind: bool, top_slice: bool) -> None:
        if wind and isinstance(self._source.wind, Wind):
            validation.warn_of_wind(self._source.wind, self._vent.elevation, self._highest_plume)
        if top_slice:
            validation.warn_of_top_slice(self._parameters, self._source)

    def _arguments(self) -> dict[str, Any]:
        """What the constructor takes to build this model, but for each wind level's own values."""
        source = self._source
        return {
            name: each for name, each in self._parameters.items() if not name.startswith("wind_")
        } | {
            "vent": self._vent,
            "wind": source.wind,
            "column_steps": source.column_steps,
            "size_steps": source.size_steps,
            "column": source.column,
            "default_cost": self.default_cost,
        }

    def _settings(self) -> dict[str, Any]:
        vent, wind = self._vent, self._source.wind
        return {
            name: each for name, each in self._arguments().items() if name not in self._parameters
        } | {
            "vent": [vent.x, vent.y, vent.elevation, crs_text(vent.crs)],
            "wind": wind._rows().tolist()
            if isinstance(wind, Wind)
            else {
                "levels": wind.levels,
                "speed": wind._limits("speed"),
                "direction": wind._limits("direction"),
            },
        }

    @classmethod
    def _restored(
        cls, settings: Mapping[str, Any], parameters: Mapping[str, float | Parameter]
    ) -> Self:
        wind = settings["wind"]
        wind = WindRange(**wind) if isinstance(wind, dict) else Wind(*np.transpose(wind))
        own = {name: each for name, each in parameters.items() if not name.startswith("wind_")}
        return cls(**{**settings, **own, "vent": Vent(*settings["vent"]), "wind": wind}).replace(
            **parameters
        )

    def _described(self) -> list[str]:
        own = [text for text in super()._described() if not text.startswith("wind_")]
        return [f"vent={self._vent}", f"wind={self.wind}", *own]

    def __repr__(self) -> str:
        return "Tephra2(\n" + "".join(f"    {line},\n" for line in self._described()) + ")"


def _steps(steps: int, name: str) -> int:
    if (count := as_count(steps, name)) > MOST_STEPS:
        raise TooLargeError(
            f"{name} is {count:,}, and the limit is {MOST_STEPS:,}. About 100 is usual."
        )
    return count
