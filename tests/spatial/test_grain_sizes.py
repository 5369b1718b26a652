"""Means and sortings from sieves, given as arrays or read from a table."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import geocal
from geocal import GeocalWarning, InputError, with_grain_sizes

from helpers import clustered, line_model

SITES = geocal.observations([0, 1], [0, 1], [5, 6], crs="local").assign_coords(site=["A", "B"])


@given(st.floats(-6, 6), st.floats(0.25, 2), st.integers(3, 12), st.floats(1e-3, 1e3))
def test_equal_shares_are_a_uniform_distribution(start, width, count, amount):
    edges = start + width / 2 * np.arange(1, count)
    sized = with_grain_sizes(SITES, np.full((2, count), amount), edges)
    span = count * width / 2
    assert_allclose(sized.mean_phi, start + span / 2, atol=1e-12)
    assert_allclose(sized.sorting, span / np.sqrt(12))
    assert_allclose(sized.size_shares, 1 / count)


def test_open_classes_are_as_wide_as_their_neighbours():
    sized = with_grain_sizes(SITES, [[7, 0, 0, 0], [0, 0, 0, 2]], [-2, 0, 0.5])
    assert_allclose([sized.mean_phi, sized.sorting * np.sqrt(12)], [[-3, 0.75], [2, 0.5]])
    assert sized.size_shares.dims == ("site", "size_class")
    for name in ("mean_phi", "sorting"):
        assert (sized[name].units, sized[name].sieve_edges.tolist()) == ("phi", [-2, 0, 0.5])
    assert sized.calib.observed.name == "value"
    assert "mean_phi" not in SITES


def test_shares_by_name_or_by_label():
    named = SITES.assign_coords(a=("site", [1, 0]), b=("site", [0, 0]), c=("site", [0, 1]))
    assert_array_equal(with_grain_sizes(named, ["a", "b", "c"], [0, 1]).mean_phi, [-0.5, 1.5])
    one = xr.DataArray([[0], [0], [1]], {"site": ["B"]}, ("sieve", "site"))
    assert_array_equal(with_grain_sizes(SITES, one, [0, 1]).mean_phi, [nan, 1.5])


def test_sites_may_lack_sizes():
    for row in ([0, 0, 0], [nan] * 3):
        sized = with_grain_sizes(SITES, [row, [nan, 100, nan]], [0, 1])
        assert_array_equal(sized.mean_phi, [nan, 0.5])
    with pytest.warns(GeocalWarning, match="site A.*blank"):
        assert with_grain_sizes(SITES, [[nan, 7, 3], [1, 2, 1]], [0, 1]).sorting.count() == 1


@pytest.mark.parametrize(
    ("shares", "edges", "message"),
    [
        ([[1, 2, 1], [1, -2, 1]], [0, 1], "negative.*site B"),
        ([[10, 60, 100], [30, 90, 100]], [0, 1], "cumulative"),
        ([[1, 0.6, 0.1], [0.2, 0.5, 0.3]], [0, 1], "cumulative at site A"),
        ([range(1, 9), range(2, 18, 2)], range(7), "cumulative"),
        ([[0, 0, 0]] * 2, [0, 1], "all zero"),
        ([[1, 2, 1]] * 2, [0, 1, 2, 3], "2 edges between them, not 4"),
        ([[1, 2, 1]] * 2, [2, 1], "rising"),
        ([[1, 2, 1]] * 2, [63, 125], "in φ"),
        ([[1, 2]] * 2, [0], "at least 3"),
        ([[1, 2, 1]], [0, 1], "2 sites"),
        (["a", "b", "c"], [0, 1], "no variable 'a'"),
    ],
)
def test_refusals(shares, edges, message):
    with pytest.raises(InputError, match=message):
        with_grain_sizes(SITES, shares, edges)


@pytest.mark.parametrize(
    "headings",
    [
        "-1;0;1;2",
        "-1;0;1;pan",
        "-1φ;0φ;1φ;2φ",
        "phi_-1;phi_0;phi_1;phi_2",
        "[-2,-1);[-1,0);[0,1);[1,2)",
        "[-2->-1);[-1->0);[0->1);[1->2)",
        "<=-1phi;<=0phi;<=1phi;>1phi",
        "<-1;-1 to 0;0 to 1;>1",
        "2;1;0,5;0,25",
        "<-1;\uff3b-1,0\uff09;\uff3b0,\uff11\uff09;>1",
        ">2 mm;1-2 mm;0.5-1 mm;<0.5 mm",
        "2 mm;1 mm;500 µm;250 µm",
        "-1 phi (wt%);0 phi (wt%);1 phi (wt%);2 phi (wt%)",
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_the_usual_headings(read, headings, order):
    names, cells = (";".join(row.split(";")[::order]) for row in (headings, "10;50;40;0"))
    sites = read(f"x;y;load;{names}\n1;2;3;{cells}\n")
    assert_allclose(sites.size_shares, [[0.1, 0.5, 0.4, 0]])
    assert sites.mean_phi.sieve_edges.tolist() == [-1, 0, 1]
    assert sites.mean_phi.item() == pytest.approx(-0.2)


def test_classes_under_a_common_heading(read):
    sites = read("x,y,load,Size (phi),,\n,,,1,2,3\n1,2,3,4,8,4\n")
    assert (sites.mean_phi.item(), sites.sizes["site"]) == (1.5, 1)


@pytest.mark.parametrize(
    "headings",
    [
        "(2),(1),0,1,2",
        "2-,1-,0,1,2",
        "(4),(3),(2),(1),0",
        "(1),(2),(3),(4),(5)",
        "-2,-1,0,1,2-",
        "-2,-1,0,1,2+",
        "(2) phi,(1) phi,0 phi,1 phi,2 phi",
        "2-φ,1-φ,0φ,1φ,pan",
        "(4 mm),(2 mm),(1 mm),(0.5 mm),pan",
    ],
)
@pytest.mark.parametrize("amounts", ["10,20,40,20,10", "3,6,12,6,3"])
def test_unclear_headings_are_named(read, headings, amounts):
    with pytest.warns(GeocalWarning, match="no grain sizes were read.*unclear which size"):
        sites = read(f"x,y,load,{headings}\n1,2,3,{amounts}\n")
    assert list(sites.data_vars) == ["tephra_load"]


def test_a_marked_number_apart_from_the_classes_is_no_class(read):
    assert read("x,y,(1),load,-1,0,1\n1,2,7,3,25,50,25\n").mean_phi.item() == -0.5


@pytest.mark.parametrize(
    "headings",
    ["2014,2015,2016", "(2014),(2015),(2016)", "1,2,3", "1,2,3+", "0-10,10-20,20-30", "1,2,4"],
)
def test_other_numbers_are_no_sizes(read, headings):
    assert "mean_phi" not in read(f"x,y,load,{headings}\n1,2,3,4,5,6\n")


def test_classes_are_not_rivals_of_the_value(read):
    assert read("x,y,ash,-1,0,1\n1,2,3,20,70,10\n").calib.observed.name == "ash"


def test_a_mistyped_class_is_not_passed_over(read):
    with pytest.warns(GeocalWarning, match="'O' lies among"):
        assert "mean_phi" not in read("x,y,load,-2,-1,O,1\n1,2,3,20,30,40,10\n")


@pytest.mark.parametrize("headings", ["-2,-1,0,fines", "about -2,-1,0,1"])
def test_an_end_class_under_another_heading_is_named(read, headings):
    with pytest.warns(GeocalWarning, match="add up only with column '(fines|about -2)'"):
        read(f"x,y,load,{headings}\n1,2,3,20,30,40,10\n4,5,6,5,35,35,25\n")


def test_a_neighbour_of_whole_classes_is_no_class(read):
    sites = read("x,y,load,-2,-1,0,total\n1,2,0.5,20,30,50,100\n4,5,1,5,35,60,100\n")
    assert_allclose(sites.size_shares, [[0.2, 0.3, 0.5], [0.05, 0.35, 0.6]])


def test_a_mistyped_published_mean_is_named(read):
    with pytest.warns(GeocalWarning, match=r"line 3: column 'mean_phi' holds '1\.5-'"):
        sites = read("x,y,load,mean_phi\n1,2,3,0.5\n4,5,6,1.5-\n")
    assert list(sites.data_vars) == ["tephra_load"]


def test_unusable_sizes_do_not_block_the_loads(read):
    text = "x,y,load,-1,0,1\n1,2,3,20,70,100\n"
    with pytest.warns(GeocalWarning, match="cumulative"):
        assert list(read(text).data_vars) == ["tephra_load"]
    assert list(read(text, sizes=False).data_vars) == ["tephra_load"]


@pytest.mark.parametrize("headings", ["mean_phi,sorting", "Mean (φ),Sorting"])
def test_published_means_and_sortings(read, headings):
    sites = read(f"x,y,load,{headings}\n1,2,3,-1.5,2\n")
    assert (sites.mean_phi, sites.sorting, sites.sorting.units) == (-1.5, 2, "phi")
    assert list(sites.data_vars) == ["tephra_load", "mean_phi", "sorting"]
    assert "sieve_edges" not in sites.mean_phi.attrs


def test_a_survey_with_sizes_fits_and_saves(tmp_path):
    plain = clustered()
    sized = with_grain_sizes(plain, np.tile([1, 2, 1], (plain.sizes["site"], 1)), [0, 1])
    fit = sized.calib.fit(line_model(), weights=None)
    assert fit.parameters == plain.calib.fit(line_model(), weights=None).parameters
    fit.save(tmp_path / "fit.nc")
    assert geocal.load(tmp_path / "fit.nc", model=line_model()).parameters == fit.parameters


def test_published_sieves(shared):
    def read(name, *crs, **options):
        return geocal.read_observations(shared / "data" / name, *crs, **options)

    negro = read("cerro-negro/cerro_negro.csv", 32616)
    assert_array_equal(negro.mean_phi.sieve_edges, np.arange(-4, 3.1, 0.5))
    pululagua = read("pululagua/pulu_real_data.csv", 32717, value="MassArea")
    assert_array_equal(pululagua.mean_phi.sieve_edges, np.arange(-7, 11))
    assert np.corrcoef(pululagua.mean_phi, pululagua["Md(phi)"])[0, 1] > 0.95
    in_mm, in_phi = (read(f"chaiten/example_geographic_{end}") for end in ("mm.txt", "phi.xlsx"))
    assert_allclose(in_mm.mean_phi, in_phi.mean_phi)


PERCENT = 100 * np.random.default_rng(0).dirichlet(np.ones(5), 12)
DOZEN = geocal.observations(np.arange(12), np.zeros(12), crs="local")


@pytest.mark.parametrize("unit", [1, 0.01, 3.7])
def test_one_slip_does_not_hide_cumulative_shares(unit):
    shares = PERCENT.cumsum(axis=1)
    shares[3, 2] = shares[3, 1] - 0.1
    with pytest.raises(InputError, match="cumulative"):
        with_grain_sizes(DOZEN, unit * shares, range(4))


def test_a_column_of_totals_is_no_class():
    with pytest.raises(InputError, match=r"last column.*total"):
        with_grain_sizes(DOZEN, np.column_stack([PERCENT, np.full(12, 100)]), range(5))


def test_a_slipped_decimal_point_is_named():
    shares = PERCENT.copy()
    shares[3] = [5, 20, 450, 20, 10]
    with pytest.warns(GeocalWarning, match="about 100 at most sites, but not at site 3"):
        with_grain_sizes(DOZEN, shares, range(4))


def test_edges_in_millimetres_are_queried():
    with pytest.warns(GeocalWarning, match="like sieves in mm"):
        with_grain_sizes(DOZEN, PERCENT, [0.063, 0.125, 0.25, 0.5])
