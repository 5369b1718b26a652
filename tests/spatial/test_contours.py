import json

import geopandas
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pyproj import Geod

import geocal

from helpers import UTM, gaussian_deposit, unwarned

PEAK = 1e9 / (2 * np.pi * 5e3**2)


def area_above(level):
    return 2 * np.pi * 5**2 * np.log(PEAK / level)


def round_deposit(crs="local"):
    return gaussian_deposit(geocal.grid((470e3, 8.97e6, 530e3, 9.03e6), 200, crs=crs))


def on_the_ellipsoid(grid, longitude, latitude):
    """The same Gaussian, in true distance from a place."""
    x, y = np.meshgrid(grid.x, grid.y)
    cells = geocal.observations(x.ravel(), y.ravel(), crs=grid.rio.crs).calib.to_crs(4326)
    distance = Geod(ellps="WGS84").inv(
        cells.x.values, cells.y.values, np.full(x.size, longitude), np.full(x.size, latitude)
    )[2]
    return grid.copy(data=PEAK * np.exp(-(distance.reshape(x.shape) ** 2) / 5e7)).assign_attrs(
        units="kg m-2"
    )


@pytest.mark.parametrize(
    "load",
    [
        round_deposit(),
        round_deposit().T.sortby("y"),
        on_the_ellipsoid(geocal.grid((179.4, 59.7, 180.6, 60.3), 0.003, crs=4326), 180, 60),
        on_the_ellipsoid(geocal.grid((-60e3, 8.34e6, 60e3, 8.46e6), 400, crs=3857), 0, 60),
    ],
    ids=["plane", "turned", "degrees", "Web Mercator"],
)
def test_a_gaussian_has_its_closed_forms(load):
    contours = load.calib.contours([0.1, 3])
    assert [each.area_km2 for each in contours] == pytest.approx(
        [area_above(0.1), area_above(3)], rel=1e-3
    )
    assert not any(each.truncated for each in contours)
    assert load.calib.total_mass() == pytest.approx(1e9, rel=1e-5)


def test_holes_edges_and_empty_levels():
    load = round_deposit()
    ring, nothing = (load * (PEAK - load)).calib.contours([PEAK - 1, 1e9])
    assert [len(polygon.interiors) for polygon in ring.geometry.geoms] == [1]
    assert ring.area_km2 == pytest.approx(area_above(1) - area_above(PEAK - 1), rel=1e-3)
    assert (nothing.area_km2, nothing.geometry.is_empty) == (0, True)
    for cut in (load.sel(x=slice(490e3, None)), load.where(load.x > 490e3)):
        assert [each.truncated for each in cut.calib.contours([0.1, 3])] == [True, False]


@given(arrays(np.float64, (6, 7), elements=st.sampled_from([0, 1, 2, np.nan])))
def test_polygons_are_valid_and_nested(values):
    low, high = geocal.grid((0, 0, 7, 6), 1, crs="local").copy(data=values).calib.contours([1, 2])
    assert low.geometry.is_valid
    assert high.geometry.is_valid
    assert (high.geometry - low.geometry).area < 1e-9


def test_total_mass_minds_units_and_gaps():
    load = round_deposit()
    assert load.assign_attrs(units="g/cm2").calib.total_mass() == pytest.approx(1e10)
    with pytest.raises(geocal.InputError, match="mass per area"):
        load.assign_attrs(units="cm").calib.total_mass()
    with pytest.warns(geocal.GeocalWarning, match="no data"):
        assert load.where(load.x > 500e3).calib.total_mass() == pytest.approx(5e8)


@pytest.mark.parametrize(
    "load",
    [
        on_the_ellipsoid(geocal.grid((179.4, 59.7, 180.6, 60.3), 0.003, crs=4326), 180, 60),
        on_the_ellipsoid(geocal.grid((640e3, 6.625e6, 700e3, 6.685e6), 200, crs=32660), 180, 60),
    ],
    ids=["degrees", "UTM"],
)
def test_geojson_is_cut_at_the_antimeridian(load, tmp_path):
    load.calib.contours([1, 1e9]).to_file(tmp_path / "a.geojson")
    feature, empty = json.loads((tmp_path / "a.geojson").read_text())["features"]
    shape = shapely.geometry.shape(feature["geometry"])
    assert (len(shape.geoms), shape.bounds[0], shape.bounds[2]) == (2, -180, 180)
    assert Geod(ellps="WGS84").geometry_area_perimeter(shape)[0] / 1e6 == pytest.approx(
        area_above(1), rel=1e-3
    )
    assert empty["geometry"] is None


@pytest.mark.parametrize("suffix", ["csv", "geojson", "gpkg"])
def test_sites_export_with_weights_and_residuals(suffix, tephra_fit, tmp_path):
    path, sites = (
        tmp_path / f"sites.{suffix}",
        tephra_fit.sites.assign_coords(note=("site", ["=1+1"] * 30)),
    )
    sites["residual"][2] = np.nan
    sites.calib.to_file(path)
    if suffix == "csv":
        assert ",=1+1" not in path.read_text()
        with unwarned():
            table = geocal.read_observations(path, UTM, value="residual")
        x = table.x
    else:
        table = geopandas.read_file(path)
        x = table.to_crs(UTM).geometry.x
    np.testing.assert_allclose(
        [x, table["weight"], table["residual"]], [sites.x, sites.weight, sites.residual], rtol=1e-9
    )


def test_a_local_plane_has_no_geojson(tmp_path):
    with pytest.raises(geocal.InputError, match="no place on Earth"):
        round_deposit().calib.contours(1).to_file(tmp_path / "a.geojson")
