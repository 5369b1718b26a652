"""Reading observations from users' files."""

from typing import Any

import numpy as np
import xarray as xr

from geocal._spatial.observations import observations
from geocal._tables.text import read_text


def read_observations(path: Any, crs: Any = None, **options: Any) -> xr.Dataset:
    """Read Tephra2's x, y, elevation and load."""
    x, y, z, value = np.loadtxt(read_text(path).splitlines(), usecols=range(4), ndmin=2).T
    return observations(x, y, value, crs=crs, elevation=z)


def read_sites(path: Any, crs: Any) -> xr.Dataset:
    """Read Tephra2's x, y and elevation."""
    x, y, z = np.loadtxt(read_text(path).splitlines(), usecols=range(3), ndmin=2).T
    return observations(x, y, crs=crs, elevation=z)
