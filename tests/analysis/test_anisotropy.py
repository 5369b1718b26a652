"""An anisotropic model is an isotropic one on a stretched map, in every method and every CRS."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import optimize, stats

import geocal

from helpers import FIELD, clustered, points_of

GSTAT = json.loads((Path(__file__).parents[1] / "data/gstat_anisotropy.json").read_text())
LONG = replace(FIELD, range=6000, ratio=0.25, angle=60)


def covariance(model, points):
    dx, dy = (points[:, None] - points).T
    turn = np.radians(model.angle)
    along, across = dx * np.sin(turn) + dy * np.cos(turn), dx * np.cos(turn) - dy * np.sin(turn)
    distances = np.hypot(along, across / model.ratio)
    return model.partial_sill * model.correlation(distances) + model.nugget * np.eye(len(points))


def simulated(model, count, seed=0, crs="local", corner=(0, 0)):
    random = np.random.default_rng(seed)
    points = random.uniform(0, 40e3, (count, 2))
    values = np.linalg.cholesky(covariance(model, points)) @ random.normal(size=count)
    return geocal.observations(*(points + corner).T, values, crs=crs)


def from_table(table):
    sites = geocal.observations(table["x"], table["y"], table.get("value"), crs="local")
    return sites.assign_coords(height=("site", table["height"]))


@pytest.mark.parametrize("family", GSTAT["kriging"])
def test_kriging_with_a_drift_matches_gstat(family):
    case = GSTAT["kriging"][family]
    kriged = from_table(GSTAT["sites"]).calib.krige(
        from_table(GSTAT["targets"]), getattr(geocal, family)(**case["model"]), drift=case["drift"]
    )
    for name in ("estimate", "variance"):
        np.testing.assert_allclose(kriged[name], case[name], atol=1e-8, rtol=0)


def test_directional_bins_match_gstat():
    arguments = dict(GSTAT["directional"])
    expected = arguments.pop("expected")
    binned = from_table(GSTAT["sites"]).calib.empirical_variogram(**arguments)
    for name, values in expected.items():
        np.testing.assert_allclose(binned[name].values.ravel(), values, rtol=1e-9)


def test_isotropic_models_look_as_they_did():
    assert repr(FIELD) == "Matern(nugget=1, partial_sill=4, range=2500, smoothness=1)"
    assert replace(FIELD, ratio=1, angle=0) == FIELD
    assert repr(LONG).endswith("smoothness=1, ratio=0.25, angle=60)")


@pytest.mark.parametrize("change", [{"ratio": 0}, {"ratio": 2}, {"angle": np.nan}])
def test_impossible_anisotropy_is_refused(change):
    with pytest.raises(geocal.InputError, match=next(iter(change))):
        replace(FIELD, **change)


@settings(max_examples=5)
@given(st.floats(0.1, 1), st.floats(-360, 360), st.sampled_from([None, 12]))
def test_every_method_sees_the_stretched_map(ratio, angle, neighbours):
    sites, turn = clustered(50), np.radians(angle)
    x, y = points_of(sites).T
    along, across = x * np.sin(turn) + y * np.cos(turn), x * np.cos(turn) - y * np.sin(turn)
    flat = geocal.observations(along, across / ratio, sites.value, crs="local")

    def results(sites, model):
        known, targets = sites.isel(site=slice(45)), sites.isel(site=slice(45, None))
        return [
            sites.calib.variogram(model).log_likelihood,
            sites.calib.simulate(model, 1),
            sites.calib.conditional_information(model),
            known.calib.krige(targets, model, neighbours=neighbours).to_dataarray(),
            known.calib.new_site_weight(targets, model, neighbours=neighbours),
        ]

    ours = results(sites, replace(FIELD, ratio=ratio, angle=angle))
    for found, expected in zip(ours, results(flat, FIELD), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_neighbours_are_chosen_in_the_stretched_plane():
    model = replace(LONG, range=20e3, ratio=0.03)
    sites = simulated(model, 500)
    exact, near = (sites.calib.variogram(model, neighbours=each) for each in (None, 20))
    assert near.log_likelihood == pytest.approx(exact.log_likelihood, abs=1)
    weights = [sites.calib.ci_weights(model, neighbours=each) for each in (None, 20)]
    np.testing.assert_allclose(*weights, atol=0.01)
    fields = sites.isel(site=slice(40)).calib.simulate(model, 20_000, neighbours=10)
    np.testing.assert_allclose(np.cov(fields.T), covariance(model, points_of(fields)), atol=0.25)


def test_the_next_site_lies_across_the_long_range():
    site = geocal.observations([0], [0], crs="local")
    disc = shapely.Point(0, 0).buffer(2000)
    [[x, y]] = points_of(site.calib.next_sites(1, disc, LONG))
    assert np.degrees(np.arctan2(x, y)) % 180 == pytest.approx(150, abs=8)


def test_anisotropy_and_smoothness_are_recovered():
    truth = geocal.Matern(
        nugget=0.02, partial_sill=4, range=4000, smoothness=1.5, ratio=0.4, angle=170
    )
    found = simulated(truth, 600).calib.variogram(
        smoothness=(0.3, 4), anisotropy=True, neighbours=25
    )
    assert found.model.ratio == pytest.approx(0.4, abs=0.08)
    assert found.model.angle == pytest.approx(170, abs=6)
    assert found.model.smoothness == pytest.approx(1.5, abs=0.4)
    assert found.is_correlated


def test_no_search_of_the_textbook_likelihood_does_better():
    sites = simulated(LONG, 70)
    fitted = sites.calib.variogram("exponential", anisotropy=True)

    def deviance(mean, model):
        matrix = covariance(model, points_of(sites))
        return -stats.multivariate_normal(np.full(70, mean), matrix).logpdf(sites.value)

    def at(guess):
        nugget, sill, reach, ratio = np.exp(guess[2:])
        return deviance(
            guess[0],
            geocal.Exponential(
                nugget=nugget, partial_sill=sill, range=reach, ratio=ratio, angle=90 * guess[1]
            ),
        )

    bounds = [(-9, 9), (-9, 9), (-9, 9), (-9, 9), (5, 14), (-4, 0)]
    best = optimize.minimize(at, [0, 0.67, 0, 1.4, 9, -1.4], bounds=bounds)
    assert fitted.log_likelihood == pytest.approx(-deviance(fitted.mean, fitted.model), abs=1e-7)
    assert fitted.log_likelihood > -best.fun - 1e-4


def test_least_squares_finds_a_smoothness():
    sites = simulated(replace(FIELD, nugget=0.01), 300)

    def misfit(smoothness):
        fitted = sites.calib.variogram(smoothness=smoothness, method="wls")
        bins = fitted.empirical
        errors = bins.semivariance - fitted.model.semivariance(bins.lag)
        return float((bins.pairs / bins.lag**2 * errors**2).sum())

    assert misfit((0.3, 3)) <= 1.0001 * min(map(misfit, (0.3, 0.5, 1, 2, 3)))


def north_of(crs, sites):
    """The true bearing of grid north at the centre of some sites."""
    x, y = points_of(sites.calib.to_crs(crs)).mean(axis=0)
    ends = points_of(geocal.observations([x, x], [y, y + 1], crs=crs).calib.to_crs(4326))
    return pyproj.Geod(ellps="WGS84").inv(*ends.ravel())[0]


TM = "+proj=tmerc +lon_0=-123 +datum=WGS84"


@pytest.fixture(scope="module")
def in_utm():
    sites = simulated(LONG, 70, crs=32610, corner=(560e3, 5.1e6))
    return sites, sites.calib.variogram(anisotropy=True, drift=("x", "y"))


@pytest.mark.parametrize(
    ("crs", "north_like"),
    [
        (4326, None),
        (32611, 32611),
        ("ESRI:102008", "ESRI:102008"),
        (3413, 3413),
        (f"{TM} +units=us-ft", TM),
        *((f"{TM} +axis={axes}", TM) for axes in ("wsu", "wnu", "esu", "neu", "swu")),
    ],
)
def test_results_do_not_depend_on_the_crs(in_utm, crs, north_like):
    sites, fitted = in_utm
    moved, targets = sites.calib.to_crs(crs), sites.isel(site=slice(9))
    turn = north_of(32610, sites) - (north_of(north_like, sites) if north_like else 0)
    refitted = moved.calib.variogram(anisotropy=True, drift=("x", "y"))
    assert refitted.model.angle == pytest.approx((fitted.model.angle + turn) % 180, abs=0.05)
    assert refitted.empirical.direction[0] == pytest.approx(refitted.model.angle)
    expected = sites.calib.krige(targets, fitted, drift=("x", "y")).estimate
    for variogram in (fitted, replace(fitted.model, angle=fitted.model.angle + turn)):
        kriged = moved.calib.krige(targets, variogram, drift=("x", "y"))
        np.testing.assert_allclose(kriged.estimate, expected, atol=0.005)
    here = sites.calib.empirical_variogram([0, 1e5], directions=[20])
    there = moved.calib.empirical_variogram([0, 1e5], directions=[20 + turn])
    assert there.pairs.item() == pytest.approx(here.pairs.item(), abs=3)


def test_plots_have_a_curve_for_each_direction(in_utm):
    sites, fitted = in_utm
    ax = fitted.plot(Figure().add_subplot())
    for line, direction in zip(ax.lines, fitted.empirical.direction.values, strict=True):
        lags, semivariances = line.get_data()
        np.testing.assert_allclose(semivariances, fitted.model.semivariance(lags, direction))
    binned = sites.calib.empirical_variogram(directions=[0, 90])
    legend = binned.calib.plot_variogram(Figure().add_subplot()).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["0°", "90°"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"anisotropy": (30, 0.5)}, "True or False"),
        ({"anisotropy": True, "method": "wls"}, "by likelihood"),
        ({"anisotropy": True, "model": FIELD}, "as it stands"),
        ({"smoothness": (3, 1)}, r"\(low, high\)"),
        ({"smoothness": (0.5, 2), "model": "gaussian"}, "Only the Matérn"),
    ],
)
def test_impossible_fits_are_refused(arguments, message):
    with pytest.raises(geocal.InputError, match=message):
        clustered().calib.variogram(**arguments)


def test_a_transect_shows_no_anisotropy():
    sites = clustered()
    with pytest.raises(geocal.InputError, match="one line"):
        sites.assign_coords(y=2 * sites.x).calib.variogram(anisotropy=True)
