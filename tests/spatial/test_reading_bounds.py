"""Traces, bounds and errors in a survey's table."""

import numpy as np
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from geocal import GeocalWarning, InputError, read_observations


def parts(sites, row=-1):
    names = (sites.calib.observed.name, "at_least", "at_most", "measurement_sd")
    return [sites[name].values[row] if name in sites.variables else nan for name in names]


@pytest.mark.parametrize(
    ("cells", "least", "most"),
    [
        (["trace", "Tr.", "TR", "T", "traza"], nan, 0.5),
        (["<0.1", "< 0.1", "<=0.1", "≤0.1", "<1e-1", "less than .1"], nan, 0.1),
        ([">50", "≥ 50", ">=50", "50+"], 50, nan),
        (["2-3", "2 – 3", "2 to 3", "2.0-3.0"], 2, 3),
    ],
)
def test_a_bound_leaves_the_value_open(read, cells, least, most):
    for cell in cells:
        with pytest.warns(GeocalWarning, match="are bounds") as said:
            sites = read(f"x,y,load (g/m2)\n1,2,0\n1,2,0.5\n3,4,{cell}\n")
        assert len(said) == 1
        assert_array_equal(
            [parts(sites, 1), parts(sites)], [[0.5, nan, nan, nan], [nan, least, most, nan]]
        )
        for name, bound in {"at_least": least, "at_most": most}.items():
            assert name not in sites.coords if np.isnan(bound) else sites[name].units == "g/m2"


@pytest.mark.parametrize(
    "text",
    [
        "x;y;load\n1;2;3\n3;4;<0,25\n",
        "1 2 300 3\n3 4 300 < 0.25\n",
        "1 2 300 3\n3 4 300 tr\n50 6 300 tr\n70 8 300 tr\n",
        "x,y,load\n" + "1000.5,2000.5,3\n" * 15_000 + "3,4,trace\n",
    ],
    ids=["commas", "spaces", "mostly", "long"],
)
def test_bounds_in_any_table(read, text):
    with pytest.warns(GeocalWarning, match="are bounds"):
        sites = read(text, trace=0.25)
    assert_array_equal([parts(sites, 0), parts(sites)], [[3, nan, nan, nan], [nan, nan, 0.25, nan]])


def test_columns_come_in_the_units_of_the_value(read):
    text = "x,y,T (cm),lo (mm),hi (m),err (%)\n1,2,8,,,25\n3,4,,20,0.05,\n5,6,,30,0.03,\n"
    sites = read(text, at_least="lo", at_most="hi", measurement_sd=5)
    assert_allclose(
        [parts(sites, row) for row in range(3)],
        [[8, nan, nan, 2], [nan, 2, 5, nan], [3, nan, nan, nan]],
    )
    assert_array_equal(parts(read("x,y,load\n1,2,12 ± 2\n")), [12, nan, nan, 2])
    assert_array_equal(
        parts(read("x,y,a,b\n1,2,3,4\n", at_least="a", at_most="b")), [nan, 3, 4, nan]
    )


def test_without_bounds_there_are_no_coordinates(read):
    assert "at_most" not in read("x,y,load,at_most\n1,2,3,\n").coords
    assert "at_most" not in read("x,y,load,at_most\n1,2,3,4\n", at_most=False).coords


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("B,3,4,3-2,,", {}, "reversed at site B"),
        ("B,3,4,,3,2", {"at_least": "a", "at_most": "b"}, "reversed at site B"),
        ("B,3,4,5,-1,", {"measurement_sd": "a"}, "negative at site B"),
        ("B,3,4,tr,,", {}, "trace="),
        ("B,3,4,tr,,", {"trace": 0}, "trace must be above 0"),
        ("B,3,4,5,some,", {"at_least": "a"}, "'some'"),
        ("B,3,4,5,1,", {"at_least": "a", "at_most": "a"}, "more than one"),
        ('B,3,4,"<1,234",,', {}, "decimal="),
    ],
)
def test_refusals(read, rows, options, message):
    with pytest.raises(InputError, match=message):
        read(f"site,x,y,load,a,b\nA,1,2,0,,\n{rows}\n", **options)


def test_notes_may_mark_the_bounds(read):
    text = "x,y,load,note\n1,2,3,wet\n1,2,4,eroded (GT)\n1,2,5,<\n"
    with pytest.warns(GeocalWarning, match="at_least='note' and at_most='note'"):
        assert read(text).tephra_load.sum() == 12
    with pytest.warns(GeocalWarning, match="1 that column 'note' marks as a minimum"):
        sites = read(text, at_least="note", at_most="note")
    assert_array_equal(
        [sites.tephra_load, sites.at_least, sites.at_most], np.where(np.eye(3), [3, 4, 5], nan)
    )


def test_the_bounds_of_fogo(shared):
    with pytest.warns(GeocalWarning, match="are bounds"):
        fogo = read_observations(
            shared / "data/fogo/FogoA.csv", 32626, at_least="notes", at_most="notes"
        )
    assert fogo.at_least.count() + fogo.at_most.count() == fogo.zr.isnull().sum() == 43
    assert fogo.zr.sum() + fogo.at_least.sum() + fogo.at_most.sum() == 524340


@pytest.mark.parametrize("suffix", ["csv", "geojson", "gpkg", "nc"])
def test_bounds_and_sizes_come_back_from_every_format(read, tmp_path, suffix):
    if suffix == "gpkg":
        pytest.importorskip("geopandas")
    text = "lon,lat,load (g/m2),-1,0,1\n1,2,3±1,10,60,30\n4,5,2-3,,,\n6,7,<1,0,40,60\n"
    with pytest.warns(GeocalWarning, match="are bounds"):
        sites = read(text, None)
    file = tmp_path / f"a.{suffix}"
    sites.to_netcdf(file, engine="h5netcdf") if suffix == "nc" else sites.calib.to_file(file)
    xr.testing.assert_identical(read_observations(file, 4326), sites)
