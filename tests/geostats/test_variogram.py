import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.spatial.distance import pdist

import geocal
from geocal._geostats import empirical

from helpers import FIELD, clustered, covariance, points_of


@pytest.mark.parametrize("index", range(8))
def test_likelihood_fits_match_geor(index, from_r, classic):
    expected = from_r["likelihood_fits"][index]
    fitted = classic[expected["data"]].calib.variogram(
        smoothness=expected["smoothness"], method=expected["method"]
    )
    for name in ("nugget", "partial_sill", "range"):
        assert getattr(fitted.model, name) == pytest.approx(expected[name], rel=0.01)
    assert fitted.mean == pytest.approx(expected["mean"], rel=1e-3)
    if "log_likelihood" in expected:
        assert fitted.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-4)


@pytest.mark.parametrize("estimator", ["matheron", "cressie"])
def test_empirical_matches_gstat(estimator, from_r, classic):
    expected = from_r["meuse_empirical"]
    binned = classic["meuse"].calib.empirical_variogram(expected["bin_edges"], estimator)
    assert binned.pairs.values.tolist() == expected["pairs"]
    np.testing.assert_allclose(binned.lag, expected["lag"], rtol=1e-8)
    np.testing.assert_allclose(binned.semivariance, expected[estimator], rtol=1e-8)


def test_least_squares_matches_gstat(from_r, classic):
    edges = from_r["meuse_empirical"]["bin_edges"]
    model = classic["meuse"].calib.variogram("spherical", method="wls", bins=edges).model
    for name, value in from_r["meuse_spherical_least_squares"].items():
        assert getattr(model, name) == pytest.approx(value, rel=1e-4)


@given(st.integers(0, 99), st.lists(st.integers(0, 14), min_size=2, unique=True).map(sorted))
def test_bins_are_open_below_and_closed_above(seed, edges):
    random = np.random.default_rng(seed)
    # On a lattice, many distances fall exactly on an edge.
    sites = geocal.observations(
        *random.integers(0, 9, (2, 30)), random.normal(size=30), crs="local"
    )
    distances, squares = pdist(points_of(sites)), pdist(sites.value.values[:, None]) ** 2
    binned = sites.calib.empirical_variogram(edges)
    for index in range(len(edges) - 1):
        inside = (distances > edges[index]) & (distances <= edges[index + 1])
        assert binned.pairs[index] == inside.sum()
        assert binned.semivariance[index].item() == pytest.approx(
            squares[inside].mean() / 2 if inside.any() else np.nan, nan_ok=True
        )


def test_a_thinned_survey_says_so(monkeypatch):
    monkeypatch.setattr(empirical, "_MOST_PAIRS", 5000)
    binned = clustered(400).calib.empirical_variogram()
    assert binned.attrs["sites"] == 400
    assert 50 < binned.attrs["sites_used"] < 200


@pytest.mark.parametrize(
    ("count", "name"), [(60, "matern"), (60, "gaussian"), (60, "spherical"), (350, "exponential")]
)
def test_no_search_of_the_textbook_likelihood_does_better(count, name):
    sites = clustered(count)
    fitted = sites.calib.variogram(name)

    def deviance(guess):
        nugget, sill, reach = np.exp(guess[1:])
        matrix = covariance(
            type(fitted.model)(nugget=nugget, partial_sill=sill, range=reach), sites
        )
        normal = stats.multivariate_normal(
            np.full(count, guess[0]), stats.Covariance.from_cholesky(np.linalg.cholesky(matrix))
        )
        return -normal.logpdf(sites.value)

    ours = [
        fitted.mean,
        *np.log([fitted.model.nugget, fitted.model.partial_sill, fitted.model.range]),
    ]
    assert fitted.log_likelihood == pytest.approx(-deviance(ours), abs=1e-7)
    assert (
        fitted.log_likelihood
        > -optimize.minimize(deviance, [0, 0, 1.4, 8], method="L-BFGS-B").fun - 1e-4
    )


def test_scale_and_offset_of_the_values_do_not_matter():
    sites = clustered()
    plain, moved = (each.calib.variogram().model for each in (sites, sites * 1e-3 + 1e4))
    assert moved.range == pytest.approx(plain.range, rel=1e-3)
    assert moved.nugget == pytest.approx(plain.nugget * 1e-6, rel=1e-3)


def test_noise_is_told_from_correlation():
    sites = clustered(100)
    noise = sites.assign(value=("site", np.random.default_rng(3).normal(size=100)))
    assert sites.calib.variogram().is_correlated
    assert not noise.calib.variogram().is_correlated
    assert noise.calib.variogram().noise_log_likelihood == pytest.approx(
        stats.norm(noise.value.mean(), noise.value.std()).logpdf(noise.value).sum()
    )


def test_a_given_model_is_scored_as_it_stands():
    assert clustered().calib.variogram(FIELD).model == FIELD


@pytest.mark.parametrize("bins", [0, [3, 2], [5], [-1, 1], [0, np.inf], 2.5])
def test_bad_bins_are_refused(bins):
    with pytest.raises(geocal.InputError, match="bins"):
        clustered().calib.empirical_variogram(bins)


def test_the_bins_show_the_rise_on_a_wide_survey():
    sites = clustered()
    sites = sites.assign_coords(x=sites.x + 5e6 * (np.arange(60) == 0))
    fitted = sites.calib.variogram(FIELD)
    assert fitted.empirical.upper.max() == pytest.approx(4 * FIELD.practical_range)
