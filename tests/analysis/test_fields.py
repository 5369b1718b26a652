import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import geocal

from helpers import FIELD, UTM, clustered, covariance, points_of

BOUNDS = (480e3, 9e6, 520e3, 9.03e6)


@pytest.mark.parametrize("kind", ["ordinary", "simple"])
def test_kriging_matches_gstat(kind, from_r, classic):
    case = from_r["meuse_kriging"]
    targets = geocal.observations(*np.transpose(case["points"]), crs="EPSG:28992")
    kriged = classic["meuse"].calib.krige(
        targets, geocal.Matern(**case["variogram"]), case[kind].get("mean")
    )
    for name in ("estimate", "variance"):
        np.testing.assert_allclose(kriged[name], case[kind][name], atol=1e-6, rtol=0)


def test_leave_one_out_matches_gstat(from_r, classic):
    case, meuse = from_r["meuse_kriging"], classic["meuse"]
    model = geocal.Matern(**case["variogram"])
    estimates = [
        meuse.drop_isel(site=i).calib.krige(meuse.isel(site=[i]), model).estimate.item()
        for i in range(155)
    ]
    assert np.sqrt(np.mean((meuse.value.values - estimates) ** 2)) == pytest.approx(
        case["leave_one_out_rmse"], abs=1e-6
    )


def test_a_neighbourhood_solves_the_textbook_system():
    sites, target = clustered(), geocal.observations([500e3], [9.02e6], crs="local")
    distances = cdist(points_of(target), points_of(sites))[0]
    near = np.argsort(distances)[:12]
    system = np.pad(covariance(FIELD, sites.isel(site=near)), (0, 1), constant_values=1)
    system[-1, -1] = 0
    side = np.append(4 * FIELD.correlation(distances[near]), 1)
    solution = np.linalg.solve(system, side)
    kriged = sites.calib.krige(target, FIELD, neighbours=12)
    assert kriged.estimate.item() == pytest.approx(solution[:-1] @ sites.value.values[near])
    assert kriged.variance.item() == pytest.approx(5 - solution @ side)


@given(
    st.integers(0, 99),
    st.sampled_from([geocal.Gaussian, geocal.Matern, geocal.Spherical]),
    st.sampled_from([None, 8]),
)
def test_variance_is_never_negative(seed, family, neighbours):
    sites = clustered(30, seed)
    kriged = sites.calib.krige(sites, family(partial_sill=1, range=2e4), neighbours=neighbours)
    assert ((kriged.variance >= 0) & (kriged.variance < 1e-6)).all()


def test_a_grid_in_another_crs_agrees_with_points():
    sites = clustered(crs=UTM)
    kriged = sites.calib.krige(geocal.grid((110.9, -9.0, 111.1, -8.8), 0.02, crs=4326), FIELD)
    assert kriged.rio.crs.to_epsg() == 4326
    cell = kriged.isel(y=2, x=7)
    point = sites.calib.krige(
        geocal.observations(cell.x, cell.y, crs=4326).calib.to_crs(UTM), FIELD
    )
    assert cell.estimate.item() == pytest.approx(point.estimate.item())


@pytest.mark.parametrize("neighbours", [None, 12])
def test_simulations_have_the_covariance(neighbours):
    sites = clustered(20)
    fields = sites.calib.simulate(FIELD, 20_000, mean=3, neighbours=neighbours)
    assert fields.dims == ("simulation", "site")
    np.testing.assert_allclose(np.cov(fields.T), covariance(FIELD, sites), atol=0.2)
    assert fields.mean() == pytest.approx(3, abs=0.05)
    np.testing.assert_allclose(
        sites.calib.simulate(FIELD, 2, mean=3, neighbours=neighbours), fields[:2]
    )


def test_a_new_site_gets_the_weight_that_the_map_foretold():
    sites = clustered()
    cell = sites.calib.new_site_weight(geocal.grid(BOUNDS, 2000, crs="local"), FIELD).isel(x=5, y=9)
    extended = xr.concat([sites, geocal.observations(cell.x, cell.y, 0, crs="local")], "site")
    assert extended.calib.ci_weights(FIELD)[-1].item() == pytest.approx(cell.item())


def test_next_sites_are_greedy_and_inside_the_polygon():
    sites = clustered(crs=UTM)
    region = shapely.box(*BOUNDS) - shapely.Point(500e3, 9.015e6).buffer(12e3)
    chosen = sites.calib.next_sites(4, region, FIELD)
    assert shapely.contains_xy(region, *points_of(chosen).T).all()
    weights = sites.calib.new_site_weight(geocal.grid(BOUNDS, 1000, crs=UTM), FIELD)
    best = weights.values[shapely.contains_xy(region, *np.meshgrid(weights.x, weights.y))].max()
    assert chosen.weight[0] >= best - 0.005
    assert (np.diff(chosen.weight) <= 1e-3).all()
    assert np.sort(cdist(points_of(chosen), points_of(chosen)))[:, 1].min() > FIELD.range


@pytest.mark.filterwarnings("ignore:Some places")
def test_a_polygon_beyond_the_projection_is_refused():
    with pytest.raises(geocal.InputError, match="too far from the survey"):
        clustered(crs=UTM).calib.next_sites(1, shapely.box(5, -5, 111, 5), FIELD, crs=4326)
