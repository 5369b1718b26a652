"""Fusion, cross-validation and hazard."""

import tracemalloc

import numpy as np
import pytest
import rasterio
from scipy.spatial.distance import cdist

import geocal

from helpers import FIELD, UTM, clustered, covariance, points_of, tephra, tephra_survey

BOUNDS = (400e3, 8.95e6, 560e3, 9.05e6)


def test_fusion_is_kriging_on_the_costs_scale(tephra_fit):
    load = tephra_fit.model.render(BOUNDS, 2000, elevation=400)
    fused = tephra_fit.fuse(load)
    kriged = tephra_fit.sites.calib.krige(load, tephra_fit.variogram, mean=0)
    np.testing.assert_allclose(
        fused.estimate, np.maximum((load + 1) / 10**kriged.estimate - 1, 0), atol=1e-12
    )
    np.testing.assert_allclose(
        fused.upper,
        np.maximum((load + 1) / 10 ** (kriged.estimate - 1.959964 * kriged.variance**0.5) - 1, 0),
        rtol=1e-5,
    )
    assert ((fused.lower >= 0) & (fused.lower <= fused.estimate)).all()
    np.testing.assert_allclose(fused.estimate[0], load[0], atol=1e-4)
    assert (fused.estimate.units, fused.rio.crs.to_epsg()) == ("kg m-2", 32749)
    dem = geocal.grid(BOUNDS, 2000, crs=UTM).assign_attrs(units="m") + 400
    np.testing.assert_allclose(tephra_fit.fuse(dem).estimate, fused.estimate)


def test_without_a_nugget_the_fused_map_passes_through_the_survey():
    survey = tephra_survey()
    fit = survey.calib.fit(
        tephra(mass=(1e9, 1e11)), variogram=geocal.Matern(partial_sill=0.01, range=2000)
    )
    np.testing.assert_allclose(fit.fuse(survey).estimate, survey.tephra_load, rtol=1e-5)


def test_buffered_leave_one_out_recalibrates():
    sites = clustered(25)
    result = sites.calib.fit(geocal.ConstantMean(), weights=None, variogram=FIELD).cross_validate(
        "buffered", buffer=1500
    )
    values, matrix = sites.value.values, covariance(FIELD, sites)
    for site, far in enumerate(cdist(points_of(sites), points_of(sites)) > 1500):
        mean = values[far].mean()
        kriged = matrix[site, far] @ np.linalg.solve(matrix[np.ix_(far, far)], values[far] - mean)
        assert [result.sites.predicted[site], result.sites.fused[site]] == pytest.approx(
            [mean, mean + kriged], abs=1e-6
        )
    assert result.metrics["fused"]["cost"] == pytest.approx(
        np.mean((result.sites.fused - values) ** 2)
    )


def test_blocks_are_compact_and_held_out_whole():
    x = np.concatenate([corner + np.arange(6) for corner in (0, 1e4, 5e4)])
    sites = geocal.observations(
        x, x * 0, np.repeat([0, 3, 9], 6) + np.tile([-1, 1], 9), crs="local"
    )
    result = sites.calib.fit(geocal.ConstantMean(), weights=np.ones(18)).cross_validate(folds=3)
    np.testing.assert_allclose(result.sites.predicted, np.repeat([6, 4.5, 1.5], 6), atol=1e-6)


def test_hazard_over_winds_goes_to_named_bands(tmp_path):
    models = [tephra(wind=geocal.Wind([0], [10], [direction])) for direction in (0, 90, 180, 270)]
    layout = {"bounds": (480e3, 8.98e6, 520e3, 9.02e6), "resolution": 1000, "elevation": 0}
    hazard = geocal.exceedance(iter(models), [10, 1], **layout)
    loads = np.array([model.render(**layout) for model in models])
    np.testing.assert_array_equal(hazard, [(loads > level).mean(axis=0) for level in (1, 10)])
    np.testing.assert_array_equal(hazard[0], np.rot90(hazard[0].values))
    hazard.calib.to_geotiff(tmp_path / "hazard.tif")
    with rasterio.open(tmp_path / "hazard.tif") as file:
        assert file.descriptions[1] == "probability of exceedance, threshold 10 kg m-2"
        np.testing.assert_array_equal(file.read(), hazard)


def test_hazard_over_replicates_keeps_no_data(tephra_fit):
    dem = geocal.grid(BOUNDS, 5000, crs=UTM).assign_attrs(units="m")
    dem[0, 0] = np.nan
    hazard = geocal.exceedance(tephra_fit.bootstrap(3).models(), 1, like=dem)
    assert (hazard.isnull().sum(), hazard.max(), hazard.attrs["models"]) == (1, 1, 3)


def test_hazard_memory_does_not_grow():
    def peak(count):
        tracemalloc.start()
        geocal.exceedance(
            (geocal.ConstantMean(mean) for mean in range(count)),
            1,
            (0, 0, 300, 300),
            1,
            crs="local",
        )
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(40) < 1.5 * peak(4)
