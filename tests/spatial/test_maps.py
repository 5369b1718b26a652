import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.markers import MarkerStyle

import geocal

NAN = np.nan


def survey(values=(1, NAN, 5, NAN, 3)):
    sites = geocal.observations(10.0 * np.arange(5), [0, 9, 3, 7, 1], values, crs="local")
    return sites.assign_coords(
        site=list("abcde"),
        at_least=("site", [NAN, NAN, 5, 2, NAN]),
        at_most=("site", [NAN, 0.1, NAN, 3, NAN]),
    )


def ramp():
    blank = geocal.grid((-5, -5, 45, 15), 10, crs="local")
    return (blank + blank.x).assign_attrs(units="kg m-2")


def eastings_by_marker(ax):
    found = {}
    for symbol in "o^vD":
        marker = MarkerStyle(symbol)
        outline = marker.get_path().transformed(marker.get_transform()).vertices
        found[symbol] = [
            x
            for dots in ax.collections
            if np.array_equal(dots.get_paths()[0].vertices, outline)
            for x in dots.get_offsets()[:, 0].tolist()
            if x is not None
        ]
    return found


def test_bounds_have_their_own_markers_with_or_without_a_value():
    sites = survey()
    for ax in (
        sites.value.calib.plot(),
        sites.value.calib.plot(weights=[1, NAN, 1, NAN, 1]),
        ramp().calib.plot(sites=sites),
    ):
        assert eastings_by_marker(ax) == {"o": [0, 40], "^": [20], "v": [10], "D": [30]}
        assert {"at least", "at most"} <= {text.get_text() for text in ax.get_legend().texts}


def test_bounds_alone_can_be_drawn():
    ax = survey([NAN] * 5).value.calib.plot()
    assert eastings_by_marker(ax) == {"o": [], "^": [20], "v": [10], "D": [30]}


def test_weights_find_their_sites():
    values = survey([1, 2, 3, 4, 5]).value.drop_vars(["at_least", "at_most"])
    weights = values.copy(data=[0.2, 0.4, 0.6, 0.8, 1])
    for given in (weights[::-1], weights.to_series()[::-1]):
        dots = values.calib.plot(weights=given).collections[0]
        assert dots.get_offsets()[:, 0].tolist() == [40, 30, 20, 10, 0]
    with pytest.raises(geocal.InputError, match="nothing for"):
        values.calib.plot(weights=pd.Series(1.0, list("vwxyz")))


def test_levels_and_limits_are_converted_or_refused():
    grams = xr.DataArray([15e3, 25e3], attrs={"units": "g/m2"})
    assert [each.level for each in ramp().calib.contours(grams)] == [15, 25]
    assert [each.level for each in ramp().calib.contours([grams[0], 20])] == [15, 20]
    ax = ramp().calib.plot(levels=grams, limits=grams)
    assert list(ax.collections[0].levels) == list(ax.images[0].get_clim()) == [15, 25]
    with pytest.raises(geocal.InputError, match="cannot be converted"):
        ramp().calib.contours(grams.assign_attrs(units="cm"))


def test_probabilities_are_drawn_from_0_to_1():
    chances = (0.8 * 10 ** (-ramp() / 10)).assign_attrs(units="1").assign_coords(threshold=10)
    assert chances.calib.plot().images[0].norm([0, 0.25, 1]).tolist() == [0, 0.25, 1]


def test_grain_sizes_are_drawn_over_their_own_range_without_the_loads_bounds():
    sites = survey().assign(mean_phi=("site", [-1, 0, 1, 2, 3], {"units": "phi"}))
    [dots] = sites.mean_phi.calib.plot().collections
    assert (len(dots.get_offsets()), dots.norm.vmin, dots.norm.vmax) == (5, -1, 3)
