import numpy as np
import pytest
from matplotlib import colors, pyplot

import geocal

from helpers import FIELD, tephra

BOUNDS = (490e3, 8.99e6, 540e3, 9.015e6)


def test_a_map_is_fit_for_a_paper(tephra_fit):
    load = tephra().render(BOUNDS, 250, elevation=400)
    ax = load.T.sortby("y").calib.plot(sites=tephra_fit.sites.calib.to_crs(4326), levels=[1, 10])
    [image] = ax.images
    assert isinstance(image.norm, colors.LogNorm)
    assert image.get_extent() == [490e3, 540e3, 8.99e6, 9.015e6]
    np.testing.assert_array_equal(image.get_array().data, load)
    assert image.colorbar.ax.get_ylabel() == "tephra load (kg/m²)"
    assert {text.get_text() for text in ax.texts} == {"1", "10"}
    marks = {each.get_label(): each.get_offsets() for each in ax.collections}
    assert marks["vent"].tolist() == [[500e3, 9e6]]
    np.testing.assert_allclose(marks["sites"][:, 0], tephra_fit.sites.x)
    assert (ax.get_aspect(), ax.get_xlabel()) == (1, "easting (km)")


@pytest.mark.parametrize(
    "draw",
    [
        lambda fit: FIELD.plot,
        lambda fit: fit.variogram.plot,
        lambda fit: fit.model.wind.plot,
        lambda fit: fit.weights.calib.plot,
        lambda fit: fit.sites.observed.rename("$\\oops{$").calib.plot,
        lambda fit: fit.fuse(fit.sites.calib.grid(2000, elevation=0)).variance.calib.plot,
        lambda fit: geocal.grid(BOUNDS, 5000, crs="local").calib.plot,
        lambda fit: fit.profile("mass", points=3).calib.plot,
        lambda fit: fit.profile("plume_height", "mass", points=3).calib.plot,
        lambda fit: fit.bootstrap(3).correlation().calib.plot,
    ],
)
def test_a_plot_takes_and_returns_its_axes(draw, tephra_fit):
    figure, ax = pyplot.subplots()
    assert draw(tephra_fit)(ax=ax) is ax
    assert ax.has_data()
    figure.canvas.draw()
    assert pyplot.get_fignums() == [figure.number]


def test_panels_go_on_the_given_axes(tephra_fit):
    figure, axes = pyplot.subplots(1, 5)
    assert tephra_fit.plot(ax=axes[:3]) is tephra_fit.bootstrap(3).plot(ax=axes[3:]) is figure
    np.testing.assert_allclose(
        axes[2].collections[0].get_offsets().T,
        [tephra_fit.sites.observed, tephra_fit.sites.predicted],
    )
    with pytest.raises(geocal.InputError, match="3 panels"):
        tephra_fit.plot(ax=axes[0])


def test_light_sites_stay_visible_beside_heavy_ones():
    sites = geocal.observations([0, 1, 2], [0, 0, 1], [5.0, 6.0, 7.0], crs="local")
    dots = sites.value.calib.plot(weights=[1e-3, 1, 0.5]).collections[0]
    assert dots.get_offsets()[:, 0].tolist() == [1, 2, 0]
    assert dots.get_array().tolist() == [6, 7, 5]
    assert dots.get_sizes().min() > dots.get_sizes().max() / 10
