"""Areas, masses and GeoJSON on grids that reach round the Earth or over a pole."""

import json

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS, Geod, Transformer

import geocal

# The published area of the WGS 84 ellipsoid, in m².
EARTH = 5.10065621724e14


def ones(bounds, resolution, crs):
    return (geocal.grid(bounds, resolution, crs=crs) + 1).assign_attrs(units="kg m-2")


def cap(latitude):
    """The area poleward of a parallel, from PROJ's equal-area map."""
    _, y = Transformer.from_crs(4326, 6931, always_xy=True).transform(0, abs(latitude))
    return np.pi * y**2


def in_file(contours, path):
    contours.to_file(path)
    shape = shapely.geometry.shape(json.loads(path.read_text())["features"][0]["geometry"])
    assert shape.is_valid
    assert shapely.box(-180, -90, 180, 90).covers(shape)
    assert all(polygon.exterior.is_ccw for polygon in shape.geoms)
    return shape


def square_kilometres(shape):
    equal_area = Transformer.from_crs(4326, 6933, always_xy=True).transform
    return shapely.transform(shape.segmentize(0.02), equal_area, interleaved=False).area / 1e6


@pytest.mark.parametrize(
    ("bounds", "step"),
    [((-180, -90, 180, 90), 10), ((0, -90, 360, 90), 1), ((-180, -90, 180, 90), 7)],
)
def test_the_whole_earth(bounds, step, tmp_path):
    world = ones(bounds, step, 4326)
    assert world.calib.total_mass() == pytest.approx(EARTH, rel=1e-10)
    contours = world.calib.contours(0.5)
    assert (contours[0].area_km2, contours[0].truncated) == (pytest.approx(EARTH / 1e6), False)
    assert in_file(contours, tmp_path / "a.geojson").area == pytest.approx(360 * 180)


def test_cells_on_the_poles_and_a_repeated_meridian_count_once():
    world = ones((0, 0, 37, 19), 1, 4326)
    world = world.assign_coords(x=np.linspace(-180, 180, 37), y=np.linspace(90, -90, 19))
    assert world.calib.total_mass() == pytest.approx(EARTH, rel=1e-10)
    [north] = (0 * world + world.y).calib.contours(60)
    assert (north.area_km2, north.truncated) == (pytest.approx(cap(60) / 1e6, rel=1e-5), False)


@pytest.mark.parametrize(
    ("crs", "bounds"),
    [(6933, (-17e6, -7e6, 17e6, 7e6)), (6931, (-8e6, -8e6, 8e6, 8e6)), (6932, (0, 0, 1e5, 1e5))],
)
def test_an_equal_area_map_keeps_its_own_areas(crs, bounds):
    side = bounds[3] / 10
    load = ones(bounds, side, crs)
    assert load.calib.total_mass() == pytest.approx(load.size * side**2, rel=1e-4)
    [contour] = load.calib.contours(1)
    assert contour.area_km2 == pytest.approx(contour.geometry.area / 1e6, rel=1e-5)


def test_cells_off_the_earth_add_nothing():
    load = ones((-13e6, -13e6, 13e6, 13e6), 2e5, "+proj=ortho +lat_0=90 +datum=WGS84")
    load = load.sel(x=slice(-7e6, 7e6), y=slice(7e6, -7e6))
    inland = load.where(np.hypot(load.x, load.y) < 3e6, 0)
    mass = inland.calib.total_mass()
    assert mass == pytest.approx(cap(np.degrees(np.arccos(3e6 / 6.395e6))), rel=0.02)
    with pytest.warns(geocal.GeocalWarning, match="off the Earth"):
        assert mass < load.calib.total_mass() < EARTH / 2
    [contour] = load.calib.contours(1)
    assert contour.truncated
    assert mass < 1e6 * contour.area_km2 < EARTH / 2


@pytest.mark.parametrize("projection", ["sinu", "eqearth", "cea"])
def test_ground_that_a_world_map_repeats_counts_once(projection):
    load = ones((-21e6, -10.5e6, 21e6, 10.5e6), 1.5e5, f"+proj={projection} +datum=WGS84")
    with pytest.warns(geocal.GeocalWarning, match="off the Earth"):
        assert load.calib.total_mass() == pytest.approx(EARTH, rel=0.01)
    assert 0.95 * EARTH < 1e6 * load.calib.contours(1)[0].area_km2 < EARTH


def test_a_grid_in_grads():
    area = CRS(4807).get_geod().polygon_area_perimeter([0, 90, 0], [0, 0, 90])[0]
    octant = ones((0, 0, 10, 10), 1, 4807)
    octant = octant.assign_coords(x=10 * octant.x, y=10 * octant.y)
    assert octant.calib.total_mass() == pytest.approx(area)


@pytest.mark.parametrize("crs", [3031, 3413])
def test_a_polar_cap_and_a_ring_round_it(crs, tmp_path):
    blank = geocal.grid((-1.5e6, -1.5e6, 1.5e6, 1.5e6), 2e4, crs=crs)
    latitude = Transformer.from_crs(crs, 4326, always_xy=True).transform(
        *np.meshgrid(blank.x, blank.y)
    )[1]
    for values, level, area in [
        (abs(latitude), 80, cap(80)),
        (-abs(abs(latitude) - 82), -2, cap(80) - cap(84)),
    ]:
        contours = blank.copy(data=values).calib.contours(level)
        assert contours[0].area_km2 == pytest.approx(area / 1e6, rel=1e-3)
        shape = in_file(contours, tmp_path / "a.geojson")
        assert len(shape.geoms) == 1
        assert square_kilometres(shape) == pytest.approx(area / 1e6, rel=1e-3)


@settings(max_examples=25)
@given(st.integers(-4, 1), st.integers(-4, 1), st.sampled_from([3031, 3995]))
def test_a_square_at_or_beside_a_pole_keeps_its_area(tmp_path, west, south, crs):
    corner = 1e5 * np.array([west, south]) - 5e4
    contours = ones((*corner, *(corner + 4e5)), 1e5, crs).calib.contours(1)
    shape = in_file(contours, tmp_path / "a.geojson")
    assert square_kilometres(shape) == pytest.approx(contours[0].area_km2, rel=1e-3)


def test_a_band_round_a_mercator_map(tmp_path):
    contours = ones((-20e6, 1e6, 20e6, 3e6), 5e5, 3857).calib.contours(1)
    shape = in_file(contours, tmp_path / "a.geojson")
    assert square_kilometres(shape) == pytest.approx(contours[0].area_km2, rel=1e-5)


def test_a_plot_of_a_few_metres():
    [contour] = ones((112, -8, 112.0001, -7.9999), 1e-5, 4326).calib.contours(1)
    area = Geod(ellps="WGS84").geometry_area_perimeter(contour.geometry)[0]
    assert 1e6 * contour.area_km2 == pytest.approx(abs(area), rel=1e-4)
