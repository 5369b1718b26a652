"""One set of rules for bad rows, the same in every method."""

import numpy as np
import pytest
import xarray as xr

import geocal

from helpers import FIELD, UTM, clustered, unwarned

TARGET = geocal.observations([500e3], [9.01e6], crs=UTM)
METHODS = {
    "empirical": lambda ds: ds.calib.empirical_variogram().semivariance.values,
    "variogram": lambda ds: ds.calib.variogram().model.range,
    "weights": lambda ds: ds.calib.ci_weights().dropna("site").values,
    "krige": lambda ds: ds.calib.krige(TARGET).estimate.values,
    "fit": lambda ds: ds.calib.fit(geocal.ConstantMean()).parameters["mean"],
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@pytest.fixture
def sites():
    return clustered(40, crs=UTM)


@every_method
def test_gaps_are_named_and_left_out(method, sites):
    expected = method(sites.drop_isel(site=[3, 7, 20]))
    sites["value"][3], sites["x"][7], sites["value"][20] = np.nan, np.nan, np.inf
    before = sites.copy(deep=True)
    with pytest.warns(geocal.GeocalWarning, match="sites 3, 7, 20") as caught:
        np.testing.assert_allclose(method(sites), expected)
    assert [each.filename for each in caught] == [__file__]
    xr.testing.assert_identical(sites, before)


def test_results_stay_aligned_and_labels_are_used(sites):
    sites = sites.assign_coords(site=[f"K{i}" for i in range(40)])
    sites["value"][3] = np.nan
    with pytest.warns(geocal.GeocalWarning, match="site K3:"):
        results = [
            sites.calib.ci_weights(),
            sites.calib.simulate(FIELD, 1)[0],
            sites.calib.fit(geocal.ConstantMean()).sites.residual,
        ]
    for result in results:
        assert result.site[result.isnull()].values.tolist() == ["K3"]


@every_method
def test_too_few_sites(method, sites):
    with pytest.raises(geocal.InputError, match="Too few sites"):
        method(sites.isel(site=[0]))
    with pytest.raises(geocal.InputError, match="no usable sites"):
        method(sites.isel(site=[]))


@every_method
def test_constant_values(method, sites):
    with pytest.raises(geocal.InputError, match="constant"):
        method(sites * 0 + 0.1)


@every_method
def test_pasted_rows_draw_one_warning(method, sites):
    with pytest.warns(geocal.GeocalWarning, match="repeated exactly at sites 40, 41") as caught:
        method(xr.concat([sites, sites.isel(site=[0, 1])], "site"))
    assert len(caught) == 1


def test_pasted_rows_count_once_and_replicates_inform_the_nugget(sites):
    with unwarned():
        pasted = xr.concat([sites, sites.isel(site=slice(5))], "site").calib.variogram()
    assert pasted.model == sites.calib.variogram().model
    signs = xr.DataArray(np.resize([3, -3], 40), dims="site")
    assert xr.concat([sites, sites + signs], "site").calib.variogram().model.nugget > 3


@every_method
@pytest.mark.parametrize("dtype", [np.int32, np.float32])
def test_narrow_coordinates_lose_nothing(method, dtype, sites):
    whole = sites.assign_coords(x=sites.x.round(), y=sites.y.round())
    np.testing.assert_array_equal(
        method(whole.assign_coords(x=whole.x.astype(dtype), y=whole.y.astype(dtype))), method(whole)
    )


@every_method
def test_degrees_labelled_as_metres(method, sites):
    degrees = sites.calib.to_crs(4326)
    with pytest.raises(geocal.InputError, match="look like degrees"):
        method(degrees.rio.write_crs(UTM))


@every_method
def test_sites_from_two_systems_are_not_mixed(method, sites):
    with pytest.raises(geocal.InputError, match="different coordinate systems"):
        method(
            xr.concat(
                [sites, sites.calib.to_crs("EPSG:32750")],
                "site",
                coords="different",
                compat="equals",
            )
        )
