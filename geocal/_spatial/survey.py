"""The usable rows of some observations. Every method starts here, so all share its rules."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from geocal._spatial.crs import Plane, crs_of
from geocal._spatial.observations import (
    as_sites,
    complete_rows,
    observed_variable,
    on_sites,
    site_names,
)
from geocal._support.checks import as_floats
from geocal._support.messages import warn
from geocal._support.types import Floats, Mask
from geocal.errors import InputError


@dataclass(frozen=True, eq=False)
class Survey:
    """All the rows, which of them are usable, and the variable of interest if there is one."""

    rows: xr.Dataset
    usable: Mask
    variable: str | None

    @classmethod
    def of(
        cls,
        dataset: xr.Dataset,
        variable: str | None = None,
        *,
        needs_values: bool = True,
        columns: tuple[str, ...] = ("x", "y"),
    ) -> Survey:
        """Leave out, with a warning, each row that lacks its value or one of `columns`."""
        rows = as_sites(dataset)
        try:
            variable = str(observed_variable(rows, variable).name)
        except InputError:
            if needs_values or variable is not None:
                raise
        names = [name for name in (variable, *columns) if name and name in rows.variables]
        usable = complete_rows(rows, names)
        lacking = f"{', '.join(names[:-1])} or {names[-1]} is missing or infinite"
        if not usable.any():
            reason = f"in every row {lacking}" if usable.size else "the Dataset is empty"
            raise InputError(f"There are no usable sites: {reason}. Check the data and any filter.")
        if not usable.all():
            warn(f"Left out {site_names(rows, ~usable)}: {lacking}.")
        return cls(rows, usable, variable)

    def __len__(self) -> int:
        return int(self.usable.sum())

    @cached_property
    def sites(self) -> xr.Dataset:
        """The usable rows."""
        return self.rows if self.usable.all() else self.rows.isel(site=self.usable)

    @cached_property
    def values(self) -> Floats:
        return as_floats(self.sites[self.variable].values, str(self.variable))

    @property
    def units(self) -> str | None:
        return self.rows[self.variable].attrs.get("units")

    @cached_property
    def plane(self) -> Plane:
        return Plane.around(self.sites["x"].values, self.sites["y"].values, crs_of(self.rows))

    @cached_property
    def points(self) -> Floats:
        """Rows of east and north, in metres."""
        return self.project(self.sites)

    def project(self, sites: xr.Dataset) -> Floats:
        """Other sites, on this survey's plane."""
        return self.plane.project(sites["x"].values, sites["y"].values, crs_of(sites))

    def aligned(self, values: Floats) -> Floats:
        """Put results for the usable rows back among all the rows, with NaN between."""
        padded = np.full((*values.shape[:-1], self.usable.size), np.nan)
        padded[..., self.usable] = values
        return padded

    def label(
        self, values: Floats, name: str, units: str | None, **attributes: Any
    ) -> xr.DataArray:
        return on_sites(self.rows, self.aligned(values), name, units, **attributes)

    def names(self, chosen: Mask) -> str:
        """Name some of the usable rows for a message."""
        return site_names(self.rows, self.aligned(chosen.astype(np.float64)) == 1)
