import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import geocal
from geocal._geostats.linear import LARGEST_EXACT
from geocal._geostats.whitening import VecchiaSolver

from helpers import FIELD, clustered, covariance, line_model, points_of


@pytest.fixture(scope="module")
def large():
    """Just too many sites for the exact calculation to be the default."""
    return clustered(LARGEST_EXACT + 1, clusters=25)


def test_neighbours_come_close_to_exact(large):
    exact = large.calib.variogram(neighbours="all").model
    approximate = large.calib.variogram().model
    assert approximate != exact
    for name in ("nugget", "partial_sill", "range"):
        assert getattr(approximate, name) == pytest.approx(getattr(exact, name), rel=0.05)
    weights = large.calib.ci_weights(exact, neighbours="all")
    for neighbours in (None, 30):
        assert 0 < abs(large.calib.ci_weights(exact, neighbours=neighbours) - weights).max() < 0.01


def test_vecchia_with_every_neighbour_is_exact():
    sites = clustered(40)
    solver, matrix, values = (
        VecchiaSolver(points_of(sites), 39),
        covariance(FIELD, sites),
        sites.value.values,
    )
    white, log_variances = solver.whitened(FIELD, values[:, None])
    assert log_variances.sum() == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert np.sum(white**2) == pytest.approx(values @ np.linalg.solve(matrix, values))
    assert np.sum(solver.whitener(FIELD)(values) ** 2) == pytest.approx(np.sum(white**2))
    factor = solver.coloured(FIELD, np.eye(40))
    np.testing.assert_allclose(factor.T @ factor, matrix, atol=1e-9)


def test_gls_takes_the_vecchia_form(large):
    vecchia, exact = (
        large.calib.fit(line_model(), weights="gls", variogram=FIELD, neighbours=count).parameters
        for count in (None, "all")
    )
    assert vecchia != exact
    # The standard error of each is about 0.3.
    assert vecchia == pytest.approx(exact, abs=0.05)


def test_no_square_matrix_is_built(large):
    large.isel(site=slice(400)).calib.ci_weights(neighbours=10)
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 1e5, (2, 21_000))
    sites = geocal.observations(x, y, np.sin(x / 300) + random.normal(0, 0.3, x.size), crs="local")
    tracemalloc.start()
    weights = sites.calib.ci_weights(neighbours=10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(weights).all()
    assert peak < 8 * x.size**2 / 20


@pytest.mark.parametrize("neighbours", ["all", 199_999])
def test_what_cannot_fit_is_refused(neighbours):
    sites = geocal.observations(
        *np.random.default_rng(0).uniform(0, 1e5, (3, 200_000)), crs="local"
    )
    for variogram in (FIELD, None):
        with pytest.raises(
            geocal.TooLargeError, match=r"200,000 sites would need .* GB.*neighbours="
        ):
            sites.calib.ci_weights(variogram, neighbours=neighbours)


def test_more_coincident_sites_than_neighbours():
    sites = geocal.observations(np.r_[np.zeros(30), 1e6], np.zeros(31), crs="local")
    np.testing.assert_allclose(
        sites.calib.ci_weights(FIELD, neighbours=5), sites.calib.ci_weights(FIELD), atol=1e-9
    )


@pytest.mark.parametrize("family", [geocal.Matern, geocal.Spherical])
def test_probes_have_the_slopes_of_the_exact_likelihood(family):
    sites = clustered(40)
    values, model = sites.value.values, family(nugget=0.3, partial_sill=2, range=9000)
    probes = [replace(model, range=9000.009), replace(model, nugget=0.300001)]
    terms = VecchiaSolver(points_of(sites), 39).terms_of(values[:, None], model)
    found = [(logs.sum(), np.sum(white**2)) for white, logs in terms([model, *probes])]
    exact = [
        (np.linalg.slogdet(matrix)[1], values @ np.linalg.solve(matrix, values))
        for matrix in (covariance(each, sites) for each in (model, *probes))
    ]
    np.testing.assert_allclose(found[0], exact[0], rtol=1e-9)
    np.testing.assert_allclose(np.diff(found, axis=0), np.diff(exact, axis=0), rtol=1e-4)
