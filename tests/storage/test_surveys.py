"""A survey's columns come back from a saved file as they went in."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geocal

from helpers import clustered

NUMBERS = np.arange(6.0)


def saved(survey, path):
    survey.calib.fit(geocal.ConstantMean(), weights=None, effort=0.1).save(path)
    return geocal.load(path).sites


@pytest.mark.parametrize(
    ("name", "values", "attributes"),
    [
        ("Age", NUMBERS, {"units": "days since eruption"}),
        ("packed", NUMBERS, {"scale_factor": 2.0, "_FillValue": 3.0}),
        ("Cu / Zn (ppm) ", NUMBERS, {"edges": np.array([1.0, 2.0])}),
        ("day", pd.date_range("2020-01-01", periods=6).values, {}),
        ("lag", np.arange(6).astype("timedelta64[s]"), {}),
        ("dry", NUMBERS > 2, {}),
    ],
)
def test_a_column_comes_back(name, values, attributes, tmp_path):
    survey = clustered(6).assign_coords({name: ("site", values, attributes)})
    column = saved(survey, tmp_path / "fit.nc")[name]
    np.testing.assert_array_equal(column, values)
    np.testing.assert_equal(column.attrs, attributes)
    assert "Conventions" not in xr.load_dataset(tmp_path / "fit.nc").attrs


def test_zones_gaps_and_a_stacked_index_come_back(tmp_path):
    index = pd.MultiIndex.from_product([["a", "b"], [1, 2, 3]], names=["pit", "layer"])
    survey = clustered(6).assign_coords(xr.Coordinates.from_pandas_multiindex(index, "site"))
    survey = survey.assign_coords(
        when=("site", pd.date_range("2020", periods=6, tz="Asia/Jakarta")),
        count=("site", np.array([1, None, 3, 4, 5, 6], dtype=object)),
    )
    sites = saved(survey, tmp_path / "fit.nc")
    assert sites.indexes["site"].tolist() == index.tolist()
    assert pd.Timestamp(str(sites["when"].values[0])) == pd.Timestamp("2020", tz="Asia/Jakarta")
    np.testing.assert_array_equal(sites["count"], [1, np.nan, 3, 4, 5, 6])
