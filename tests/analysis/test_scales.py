"""A variogram knows what it is the variogram of."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import geocal
from geocal._geostats.likelihood import Likelihood

from helpers import FIELD, clustered

TARGET = geocal.observations([500e3], [9.01e6], crs="local")
METHODS = {
    "krige": lambda ds, variogram: ds.calib.krige(TARGET, variogram).variance,
    "simulate": lambda ds, variogram: ds.calib.simulate(variogram, 2),
    "information": lambda ds, variogram: ds.calib.conditional_information(variogram),
    "likelihood": lambda ds, variogram: ds.calib.variogram(variogram).log_likelihood,
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def loads(units="kg m-2", factor=1):
    sites = clustered(30)
    return sites.assign(value=(factor * sites.value).assign_attrs(units=units))


@every_method
def test_other_units_are_converted(method):
    grams = loads("g/m2", 1000)
    expected = method(grams, replace(FIELD, nugget=1e6, partial_sill=4e6))
    np.testing.assert_allclose(method(grams, loads().calib.variogram(FIELD)), expected)


@every_method
@pytest.mark.parametrize(
    "labels",
    [
        {"units": "1", "residual_of": "msle"},
        {"units": None, "residual_of": "chi2"},
        {"units": "cm"},
    ],
)
def test_another_scale_draws_a_warning(method, labels):
    variogram = replace(loads().calib.variogram(FIELD), **labels)
    with pytest.warns(geocal.GeocalWarning, match="'value' holds values in kg m-2"):
        method(loads(), variogram)


def test_results_are_labelled_with_the_variograms_scale():
    logs = replace(loads().calib.variogram(FIELD), units="1", residual_of="msle")
    with pytest.warns(geocal.GeocalWarning, match="msle residuals"):
        kriged = loads().calib.krige(TARGET, logs)
    assert (kriged.estimate.units, kriged.variance.units) == ("kg m-2", "1")
    assert TARGET.calib.simulate(logs, 1).units == "1"
    assert loads().calib.variogram(FIELD).empirical.semivariance.units == "(kg m-2)^2"


def test_weights_and_values_on_the_same_scale_draw_no_warning():
    variogram = loads().calib.variogram(FIELD)
    logs = replace(variogram, units="1", residual_of="msle")
    xr.testing.assert_equal(loads().calib.ci_weights(logs), loads().calib.ci_weights(FIELD))
    expected = loads().calib.krige(TARGET, FIELD)
    for sites, given in [
        (loads("1").rename(value="residual"), logs),
        (loads(), replace(variogram, residual_of="mse")),
    ]:
        xr.testing.assert_equal(sites.calib.krige(TARGET, given), expected)


def test_residuals_of_two_costs_are_told_apart():
    sites = loads("1")
    sites.value.attrs["residual_of"] = "tokyo_log"
    variogram = sites.calib.variogram(FIELD)
    assert variogram.residual_of == "tokyo_log"
    with pytest.warns(geocal.GeocalWarning, match="holds tokyo_log residuals"):
        sites.calib.krige(TARGET, replace(variogram, residual_of="msle"))


def test_a_mean_and_bins_keep_their_units():
    sites = loads()
    grams, kilometres = xr.DataArray(2000, attrs={"units": "g m-2"}), xr.DataArray([0, 2, 5])
    xr.testing.assert_allclose(*(sites.calib.krige(TARGET, FIELD, mean) for mean in (grams, 2)))
    binned = sites.calib.empirical_variogram(kilometres.assign_attrs(units="km"))
    assert binned.upper.values.tolist() == [2000, 5000]
    with pytest.raises(geocal.InputError, match="mean is in 'cm'"):
        sites.calib.krige(TARGET, FIELD, grams.assign_attrs(units="cm"))


@pytest.mark.parametrize("bins", [0, [3, 2], [[0, 1], [2]], "many"])
def test_bad_bins_are_refused_before_the_fit(bins, monkeypatch):
    monkeypatch.delattr(Likelihood, "maximise")
    with pytest.raises(geocal.InputError, match="bins"):
        loads().calib.variogram(bins=bins)
