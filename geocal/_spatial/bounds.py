"""What a survey may record beside a value: its bounds, and its known error."""

from __future__ import annotations

import numpy as np
import xarray as xr

from geocal._support.checks import as_floats
from geocal._support.types import Floats, Mask

# Optional coordinates on `site`, in the units of the value and NaN where they do not apply.
QUALIFIERS = ("at_least", "at_most", "measurement_sd")


def qualifier(sites: xr.Dataset, name: str) -> Floats:
    """One of the `QUALIFIERS` at each site: all NaN if the survey lacks it."""
    values = as_floats(sites[name].values, name) if name in sites.variables else np.nan
    return np.broadcast_to(values, sites.sizes["site"])


def is_bounded(sites: xr.Dataset) -> Mask:
    """Which sites have a lower or an upper bound."""
    return np.isfinite(qualifier(sites, "at_least")) | np.isfinite(qualifier(sites, "at_most"))
