import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import geocal

from helpers import FIELD, UTM, clustered, covariance

DRIFT = ("x", "inland")


def inland(places):
    return 20 + 10 * np.sin(places.x / 7e3) + 5 * np.cos(places.y / 5e3)


def survey(count=60):
    sites = clustered(count, crs=UTM)
    sites["inland"] = inland(sites).assign_attrs(units="km")
    return sites.assign(value=sites.value + 0.5 * sites.inland + sites.x / 1e4)


@pytest.fixture
def sites():
    return survey()


@pytest.fixture
def rasters(sites):
    grid = geocal.grid((480e3, 9e6, 520e3, 9.03e6), 5000, crs=UTM)
    return (grid * 0 + 1000 * inland(grid)).assign_attrs(units="m").to_dataset(name="inland")


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_the_likelihood_and_slopes_are_the_textbook_ones(sites, method):
    fitted = sites.calib.variogram(method=method, drift=DRIFT)
    design = np.column_stack([np.ones(60), *(sites[n] - sites[n].mean() for n in DRIFT)])

    def solve(matrix):
        inverse = np.linalg.inv(matrix)
        information = design.T @ inverse @ design
        beta = np.linalg.solve(information, design.T @ inverse @ sites.value.values)
        errors = sites.value.values - design @ beta
        deviance = np.linalg.slogdet(2 * np.pi * matrix)[1] + errors @ inverse @ errors
        if method == "reml":
            deviance += np.linalg.slogdet(information)[1]
            deviance -= np.linalg.slogdet(2 * np.pi * design.T @ design)[1]
        return beta, -deviance / 2

    matrix = covariance(fitted.model, sites)
    beta, log_likelihood = solve(matrix)
    np.testing.assert_allclose([fitted.mean, *fitted.drift.values()], beta, rtol=1e-7)
    assert fitted.log_likelihood == pytest.approx(log_likelihood, abs=1e-7)
    for other in (
        0.99 * matrix,
        1.01 * matrix,
        matrix + 0.01 * np.eye(60),
        covariance(FIELD, sites),
    ):
        assert solve(other)[1] < log_likelihood


@settings(max_examples=5)
@given(st.floats(-100, 100), st.sampled_from([None, 10]))
def test_a_trend_in_a_covariate_passes_through_kriging(slope, neighbours):
    sites = survey()
    targets = sites.isel(site=slice(5)).assign(inland=("site", [0.0, 9, 20, 31, 90]))
    before, after = (
        each.calib.krige(targets, FIELD, drift=DRIFT, neighbours=neighbours)
        for each in (sites, sites.assign(value=sites.value + slope * sites.inland))
    )
    np.testing.assert_allclose(after.estimate - before.estimate, slope * targets.inland, atol=1e-8)
    np.testing.assert_allclose(after.variance, before.variance)


def test_neighbours_come_close_to_exact(rasters):
    sites = survey(500)
    exact, near = (sites.calib.variogram(drift=DRIFT, neighbours=each) for each in (None, 40))
    assert near.drift == pytest.approx(exact.drift, rel=0.05)
    assert near.model.range == pytest.approx(exact.model.range, rel=0.05)
    full, local = (sites.calib.krige(rasters, exact, drift=DRIFT, neighbours=n) for n in (None, 60))
    assert abs((local.estimate - full.estimate) / full.variance**0.5).max() < 0.3
    np.testing.assert_allclose(local.variance, full.variance, rtol=0.05)


def test_rasters_give_their_covariates_in_any_unit_and_order(sites, rasters):
    shuffled = rasters.isel(y=slice(None, None, -1)).transpose("x", "y")
    cell = sites.calib.krige(shuffled, FIELD, drift=DRIFT).isel(x=2, y=1)
    site = geocal.observations(cell.x, cell.y, crs=UTM)
    site["inland"] = inland(site).assign_attrs(units="km")
    expected = sites.calib.krige(site, FIELD, drift=DRIFT)
    for name in ("estimate", "variance"):
        assert cell[name].item() == pytest.approx(expected[name].item())
    rasters["inland"].attrs["units"] = "kg m-2"
    with pytest.raises(geocal.InputError, match="'km' at the sites but in 'kg m-2'"):
        sites.calib.krige(rasters, FIELD, drift=DRIFT)


def test_a_covariate_missing_at_the_targets(sites, rasters):
    for targets in (sites.drop_vars("inland"), rasters.rename(inland="other"), rasters * np.nan):
        with pytest.raises(geocal.InputError, match="'inland' is missing"):
            sites.calib.krige(targets, FIELD, drift=DRIFT)
    targets = sites.assign(inland=sites.inland.where(np.arange(60) != 7))
    with pytest.raises(geocal.InputError, match="missing at target site 7"):
        sites.calib.krige(targets, FIELD, drift=DRIFT)
    rasters["inland"][1, 2] = np.nan
    with pytest.warns(geocal.GeocalWarning, match="missing in 1 of 48 cells"):
        kriged = sites.calib.krige(rasters, FIELD, drift=DRIFT)
    np.testing.assert_array_equal(kriged.estimate.isnull(), rasters.inland.isnull())


def test_a_blank_grid_has_no_elevation(sites):
    sites = sites.rename(inland="elevation")
    with pytest.raises(geocal.InputError, match="'elevation' is missing"):
        sites.calib.krige(sites.calib.grid(5000), FIELD, drift=["elevation"])
    level = sites.calib.krige(sites.calib.grid(5000, elevation=300), FIELD, drift=["elevation"])
    assert level.estimate.notnull().all()


def test_a_site_without_its_covariate_is_named_and_left_out(sites):
    expected = sites.drop_isel(site=4).calib.variogram(FIELD, drift=DRIFT)
    sites["inland"][4] = np.nan
    with pytest.warns(geocal.GeocalWarning, match="site 4"):
        assert sites.calib.variogram(FIELD, drift=DRIFT).drift == expected.drift


@pytest.mark.parametrize(
    ("drift", "message"),
    [
        (["flat"], "'flat' is constant"),
        (["x", "inland", "twice"], "'twice' is a linear function of x, inland"),
        (["inlnd"], "Did you mean 'inland'"),
        (np.ones(60), "names of covariates"),
    ],
)
def test_useless_covariates_are_refused(sites, drift, message):
    sites = sites.assign_coords(flat=3.0, twice=2 * sites.inland + 1)
    with pytest.raises(geocal.InputError, match=message):
        sites.calib.variogram(drift=drift, variable="value")
    with pytest.raises(geocal.InputError, match=message):
        sites.calib.krige(sites, FIELD, drift=drift, variable="value")


def test_categories_are_refused_with_a_remedy_that_works(sites):
    sites = sites.assign_coords(soil=("site", ["clay", "sand"] * 30))
    with pytest.raises(geocal.InputError, match=r"is_first=ds\['soil'\] == 'clay'"):
        sites.calib.variogram(drift="soil", variable="value")
    sites = sites.assign_coords(is_first=sites["soil"] == "clay")
    step = (7.0 * sites.is_first).to_dataset(name="step")
    kriged = step.calib.krige(sites, FIELD, drift="is_first")
    np.testing.assert_allclose(kriged.estimate, [7, 0] * 30, atol=1e-8)


def test_a_known_mean_rules_out_a_drift(sites):
    with pytest.raises(geocal.InputError, match="either mean= or drift="):
        sites.calib.krige(sites, FIELD, mean=0, drift=DRIFT)


def test_a_variogram_belongs_with_its_own_drift(sites):
    plain, drifting = (sites.calib.variogram(variable="value", drift=each) for each in ((), DRIFT))
    for variogram, drift in ((plain, DRIFT), (drifting, ())):
        with pytest.warns(geocal.GeocalWarning, match="variogram was fitted with"):
            sites.calib.krige(sites, variogram, variable="value", drift=drift)
    xr.testing.assert_allclose(
        sites.calib.krige(sites, drift=DRIFT), sites.calib.krige(sites, drifting, drift=DRIFT[::-1])
    )
