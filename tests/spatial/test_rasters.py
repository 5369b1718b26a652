"""A raster means the same however it was stored and opened, and whatever reads it."""

from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import rasterio
import rioxarray
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS

import geocal

from helpers import UTM, unwarned

CELLS = rasterio.Affine(1000, 0, 500e3, 0, -1000, 9.003e6)
BOUNDS = (500e3, 9e6, 504e3, 9.003e6)
COUNTS = 1000 + 100 * np.arange(12, dtype="int16").reshape(3, 4)
VOID = np.arange(12).reshape(3, 4) == 3
X, Y = 500_500 + 1000.0 * np.arange(4), 9_002_500 - 1000.0 * np.arange(3)
GROUND = geocal.FunctionModel(lambda sites: sites.elevation.values)
SURVEY_FOOT = 1200 / 3937

OPENERS = {
    "raw": rioxarray.open_rasterio,
    "masked": lambda path: rioxarray.open_rasterio(path, masked=True),
    "scaled": lambda path: rioxarray.open_rasterio(path, mask_and_scale=True),
    "chunked": lambda path: rioxarray.open_rasterio(path, chunks=2),
    "xarray": lambda path: xr.open_dataarray(path, engine="rasterio"),
}
any_opener = pytest.mark.parametrize("opener", OPENERS.values(), ids=OPENERS)


def written(path, counts, crs=UTM, cells=CELLS, nodata=None, mask=None, **bands):
    counts = counts.reshape(-1, *counts.shape[-2:])
    shape = counts.shape[::-1]
    with rasterio.open(path, "w", "GTiff", *shape, crs, cells, counts.dtype, nodata) as file:
        file.write(counts)
        if mask is not None:
            file.write_mask(~mask)
        for name, values in bands.items():
            setattr(file, name, values)
    return path


def in_memory(values, **attributes):
    raster = xr.DataArray(values, {"y": Y, "x": X}, ("y", "x"), attrs=attributes)
    return raster.rio.write_crs(UTM)


def centres(crs=UTM):
    return geocal.observations(*np.reshape(np.meshgrid(X, Y), (2, -1)), crs=crs)


def assert_ground(dem, expected, crs=UTM):
    for heights in (
        GROUND.render(like=dem),
        GROUND.render(like=dem, chunks=2),
        GROUND.render(BOUNDS, 1000, crs=crs, elevation=dem),
    ):
        np.testing.assert_allclose(heights, expected, rtol=2e-7)


@any_opener
@pytest.mark.parametrize("voids", [{"nodata": 1300}, {"mask": VOID}], ids=["nodata", "mask band"])
def test_a_packed_dem(opener, voids, tmp_path):
    path = written(tmp_path / "a.tif", COUNTS, scales=[0.5], offsets=[-20], units=["ft"], **voids)
    feet = np.where(VOID, np.nan, COUNTS / 2 - 20)
    dem = opener(path)
    assert_ground(dem, 0.3048 * feet)
    sampled = dem.calib.sample(centres())
    np.testing.assert_allclose(sampled, feet.ravel())
    assert sampled.attrs["units"] == "ft"
    covariate = geocal.FunctionModel(lambda sites: sites.relief.values)
    np.testing.assert_allclose(covariate.render(like=dem.to_dataset(name="relief")), feet)


@any_opener
def test_a_packed_load(opener, tmp_path):
    plane = geocal.grid(BOUNDS, 1000, crs="local").rio.crs
    counts = np.tile(np.int16([0, 10, 20, 30]), (3, 1))
    path = written(tmp_path / "a.tif", counts, plane, scales=[0.5], offsets=[1], units=["g/m2"])
    load = opener(path)
    assert load.calib.total_mass() == pytest.approx(3 * (1 + 6 + 11 + 16) * 1e3)
    assert load.calib.contours(11)[0].area_km2 == pytest.approx(2)
    assert load.calib.plot().images[0].get_array().max() == 16
    load.calib.to_geotiff(tmp_path / "b.tif")
    with rasterio.open(tmp_path / "b.tif") as file:
        assert (file.read(1)[0].tolist(), file.scales) == ([1, 6, 11, 16], (1,))


@any_opener
def test_a_compound_crs_gives_the_vertical_unit(opener, tmp_path):
    dem = opener(written(tmp_path / "a.tif", COUNTS, f"{UTM}+6360"))
    assert_ground(dem, SURVEY_FOOT * COUNTS)
    del dem.attrs["units"]
    assert_ground(dem, SURVEY_FOOT * COUNTS)
    assert_ground(dem.assign_attrs(units="m"), COUNTS)


@pytest.mark.filterwarnings("ignore:(Scales|Offsets) differ")
@any_opener
def test_each_band_has_its_own_scale_and_units(opener, tmp_path):
    bands = {"scales": [1, 2], "offsets": [0, 5], "units": ["m", "ft"], "descriptions": "ab"}
    raster = opener(written(tmp_path / "a.tif", np.stack([COUNTS, COUNTS]), **bands))
    assert_ground(raster.sel(band=2), 0.3048 * (2 * COUNTS + 5))
    raster.calib.to_geotiff(tmp_path / "b.tif")
    with rasterio.open(tmp_path / "b.tif") as file:
        assert (file.units, file.descriptions) == (("m", "ft"), ("a", "b"))
        np.testing.assert_array_equal(file.read(), [COUNTS, 2 * COUNTS + 5])


@pytest.mark.parametrize("options", [{}, {"decode_coords": "all"}, {"mask_and_scale": False}])
def test_a_netcdf_dem_in_kilometres(options, tmp_path):
    packing = {"scale_factor": 0.5, "missing_value": np.int16(1300), "valid_max": np.int16(2000)}
    attributes = {"units": "ft", "grid_mapping": "crs", **packing}
    xr.Dataset(
        {
            "elevation": (("col", "row"), COUNTS[::-1].T, attributes),
            "col_bnds": (("col", "ends"), np.zeros((4, 2))),
            "crs": ((), 0, CRS(UTM).to_cf()),
        },
        {
            "col": ("col", X / 1e3, {"units": "km", "axis": "X"}),
            "row": ("row", Y[::-1] / 1e3, {"units": "km", "axis": "Y"}),
        },
    ).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    expected = np.where(VOID | (COUNTS > 2000), np.nan, 0.3048 * COUNTS / 2)
    with xr.open_dataset(tmp_path / "a.nc", **options) as dem:
        heights = GROUND.render(like=dem)
        if "crs" in dem.coords:
            assert_ground(dem.elevation, expected)
        else:
            with pytest.raises(geocal.InputError, match="decode_coords='all'"):
                GROUND.render(like=dem.elevation)
    np.testing.assert_allclose(heights, expected)
    assert heights.rio.bounds() == BOUNDS


def test_a_dataset_of_one_dem_serves_as_that_dem(tmp_path):
    path = written(tmp_path / "a.tif", COUNTS, f"{UTM}+6360")
    with xr.open_dataset(path, engine="rasterio") as dem:
        assert_ground(dem, SURVEY_FOOT * COUNTS)
        rain = dem["band_data"].rename("rain").drop_attrs(deep=False)
        assert "units" not in rain.calib.sample(centres()).attrs
        with pytest.raises(geocal.InputError, match="one raster"):
            GROUND.render(BOUNDS, 1000, crs=UTM, elevation=dem.assign(rain=rain))


def test_attributes_that_may_be_stale_are_reported():
    raster = in_memory(COUNTS)
    with pytest.warns(geocal.GeocalWarning, match="off the Earth"):
        heights = GROUND.render(like=raster.assign_coords(y=raster.y.assign_attrs(units="km")))
    assert heights.rio.bounds() == BOUNDS
    with pytest.warns(geocal.GeocalWarning, match="applied them yourself"):
        GROUND.render(like=in_memory(COUNTS * 0.1, scale_factor=0.1))
    with pytest.warns(geocal.GeocalWarning, match="not a known length"):
        geocal.grid(BOUNDS, 1000, crs=UTM, elevation=in_memory(COUNTS, units="m2 s-2"))


def test_depths_unsigned_counts_and_single_heights():
    assert_ground(in_memory(COUNTS / 10, positive="down"), -COUNTS / 10)
    assert_ground(in_memory(np.full((3, 4), -56, "int8"), _Unsigned="true"), 200)
    flat = GROUND.render(BOUNDS, 1000, crs=UTM, elevation=xr.DataArray(2, attrs={"units": "km"}))
    assert (flat == 2000).all()


@any_opener
@pytest.mark.parametrize(
    ("code", "scale", "units"),
    [(-32768, 1, "m"), (-9999, 1, "m"), (-32768, 0.1, "m"), (-9999, 1, "ft"), (32767, 1, "m")],
)
def test_undeclared_voids(opener, code, scale, units, tmp_path):
    counts = np.where(VOID, code, COUNTS).astype("int16")
    dem = opener(written(tmp_path / "a.tif", counts, scales=[scale], units=[units]))
    expected = np.where(VOID, np.nan, COUNTS * scale)
    with pytest.warns(geocal.GeocalWarning, match="void"):
        assert_ground(dem, expected * (0.3048 if units == "ft" else 1))
    with pytest.warns(geocal.GeocalWarning, match="void"):
        np.testing.assert_allclose(dem.calib.sample(centres()), expected.ravel(), rtol=1e-6)


def test_an_impossible_height_does_not_leak_into_its_neighbours():
    dem = in_memory(np.where(VOID, 12_000, 300.0))
    with pytest.warns(geocal.GeocalWarning, match="no ground has"):
        heights = GROUND.render(BOUNDS, 100, crs=UTM, elevation=dem)
    np.testing.assert_allclose([heights.min(), heights.max()], 300)
    with pytest.warns(geocal.GeocalWarning, match="no ground has"):
        assert dem.rename("elevation").calib.sample(centres()).max() == 300
    assert dem.rename("distance").calib.sample(centres()).max() == 12_000


def test_a_code_among_its_neighbours_is_a_value():
    values = -10_003.0 + np.arange(12).reshape(3, 4)
    np.testing.assert_array_equal(in_memory(values).calib.sample(centres()), values.ravel())


def test_a_sea_floor_is_reported_and_the_dead_sea_is_not():
    assert_ground(in_memory(np.full((3, 4), -430)), -430)
    dem = in_memory(-COUNTS)
    with pytest.warns(geocal.GeocalWarning, match="sea floor"):
        assert_ground(dem, -COUNTS)
    assert_ground(dem.clip(min=0), 0)


@given(st.floats(-179, 170), st.floats(-80, 80), st.sampled_from([120, 1200, 3600]))
def test_float32_axes_stay_even(west, north, per_degree):
    steps = np.arange(40) / per_degree
    axes = {"lat": np.float32(north - steps), "lon": np.float32(west + steps)}
    dem = xr.DataArray(np.full((40, 40), 3.0), axes, ("lat", "lon")).rio.write_crs(4326)
    load = GROUND.render(like=dem).assign_attrs(units="kg m-2")
    exact = load.assign_coords(y=north - steps, x=west + steps)
    assert load.calib.total_mass() == pytest.approx(exact.calib.total_mass(), rel=3e-3)
    np.testing.assert_array_equal(load.x, dem.lon)


def test_a_rotated_raster_is_refused_with_advice_that_works(tmp_path):
    path = written(tmp_path / "a.tif", 0 * COUNTS + 7, cells=CELLS * rasterio.Affine.rotation(20))
    with pytest.raises(geocal.InputError, match=r"rotated.*reproject.*WarpedVRT"):
        GROUND.render(like=rioxarray.open_rasterio(path))
    with rasterio.open(path) as file:
        upright = rasterio.vrt.WarpedVRT(file, dtype="float32", nodata=float("nan"))
        heights = GROUND.render(like=rioxarray.open_rasterio(upright))
    assert heights.min() == heights.max() == 7


def test_longitudes_have_no_seam():
    world = geocal.grid((0, -90, 360, 90), 90, crs=4326)
    sites = geocal.observations([0, -22.5, 90], [45, 45, 45], crs=4326)
    np.testing.assert_allclose((world + world.x).calib.sample(sites), [180, 247.5, 90])
    across = in_memory(COUNTS).assign_coords(x=[178.5, 179.5, -179.5, -178.5], y=[2, 1, 0])
    heights = GROUND.render(like=across.rio.write_crs(4326))
    np.testing.assert_array_equal(heights, COUNTS)
    assert heights.x[-1] == 181.5


def test_layers_on_other_cells_are_refused():
    other = in_memory(COUNTS).rename(x="easting", y="northing").assign_coords(easting=X + 1000)
    with pytest.raises(geocal.InputError, match="different cells"):
        GROUND.render(like=xr.Dataset({"elevation": in_memory(COUNTS), "rain": other}))


def test_a_map_outlives_the_file_of_its_dem(tmp_path):
    path = written(tmp_path / "a.tif", COUNTS)
    with rioxarray.open_rasterio(path) as dem:
        heights = GROUND.render(like=dem)
    written(path, 0 * COUNTS)
    np.testing.assert_array_equal(heights.elevation, COUNTS)


def test_a_vast_file_is_refused_unread_or_read_in_windows(tmp_path, monkeypatch):
    side, cells = 60_000, rasterio.Affine(1, 0, 500e3, 0, -1, 9.06e6)
    layout = {"tiled": True, "sparse_ok": True, "blockxsize": 512, "blockysize": 512}
    profile = ("GTiff", side, side, 1, UTM, cells, "int16", -1)
    with rasterio.open(tmp_path / "a.tif", "w", *profile, **layout) as file:
        file.write(np.full((1, 2, 2), 7, "int16"), window=((0, 2), (0, 2)))
    dem = rioxarray.open_rasterio(tmp_path / "a.tif")
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**9))
    corners = geocal.observations([500_001, 559_999], [9_059_999, 9_000_001], crs=UTM)
    np.testing.assert_array_equal(dem.calib.sample(corners), [7, np.nan])
    assert GROUND.render(like=dem, chunks=512)[0, 0] == 7

    monkeypatch.setattr(rasterio.DatasetReader, "read", lambda *_, **__: pytest.fail("It was read"))
    for use in (
        lambda: GROUND.render(like=dem),
        lambda: dem.calib.contours(1),
        lambda: corners.assign(value=("site", [1, 2])).calib.krige(
            dem, geocal.Matern(nugget=1, partial_sill=1, range=1)
        ),
    ):
        with pytest.raises(geocal.TooLargeError), unwarned():
            use()


def test_a_dem_opened_with_a_variable_for_each_band(tmp_path):
    written(tmp_path / "dem.tif", COUNTS, scales=[0.5])
    dem = rioxarray.open_rasterio(tmp_path / "dem.tif", band_as_variable=True)
    np.testing.assert_allclose(GROUND.render(like=dem), COUNTS / 2)
