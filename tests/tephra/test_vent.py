"""The vent."""

import pytest
import xarray as xr

import geocal


def test_an_elevation_with_units_is_converted_or_doubted():
    with pytest.warns(geocal.GeocalWarning, match="converted to metres"):
        vent = geocal.Vent(0, 0, xr.DataArray(1000.0, attrs={"units": "ft"}), crs="local")
    assert vent.elevation == pytest.approx(304.8)
    with pytest.warns(geocal.GeocalWarning, match="not a known length"):
        geocal.Vent(0, 0, xr.DataArray(850.0, attrs={"units": "hPa"}), crs="local")
