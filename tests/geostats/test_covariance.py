import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from scipy.spatial.distance import cdist

import geocal
from geocal._geostats import kernels
from geocal._geostats.linear import cross_covariance, matern_tables

S = np.array([0, 1e-9, 0.01, 0.5, 1, 2.5, 40])


@pytest.mark.parametrize(
    ("smoothness", "closed_form"),
    [(0.5, np.exp(-S)), (1.5, (1 + S) * np.exp(-S)), (2.5, (1 + S + S**2 / 3) * np.exp(-S))],
)
def test_matern_has_its_closed_forms(smoothness, closed_form):
    model = geocal.Matern(nugget=1, partial_sill=2, range=30, smoothness=smoothness)
    np.testing.assert_allclose(model.semivariance(30 * S), 1 + 2 * (1 - closed_form), rtol=1e-12)


@pytest.mark.parametrize("kappa", [29.0, 31.0, 60.0])
def test_smooth_matern_matches_the_bessel_form(kappa):
    s = np.array([0.5, 3, 10, 25])
    expected = 2 ** (1 - kappa) / special.gamma(kappa) * s**kappa * special.kv(kappa, s)
    np.testing.assert_allclose(
        geocal.Matern(partial_sill=1, range=1, smoothness=kappa).correlation(s), expected, rtol=1e-9
    )


def test_practical_ranges():
    unit = {"partial_sill": 1, "range": 1}
    assert geocal.Matern(**unit).practical_range == pytest.approx(3.9985, abs=5e-5)
    assert geocal.Exponential(**unit).practical_range == pytest.approx(np.log(20))
    assert geocal.Gaussian(**unit).practical_range == pytest.approx(np.sqrt(np.log(20)))
    assert geocal.Matern(partial_sill=1, range=2841.04255).practical_range == pytest.approx(
        11360, abs=0.5
    )


@given(
    st.sampled_from([geocal.Exponential, geocal.Gaussian, geocal.Spherical]).map(
        lambda kind: kind(partial_sill=1, range=7)
    )
    | st.sampled_from([0.2, 1, 3.3, 80]).map(
        lambda kappa: geocal.Matern(partial_sill=1, range=7, smoothness=kappa)
    ),
    st.lists(st.just(0.0) | st.floats(-8, 6).map(lambda power: 10**power), min_size=1),
)
def test_the_table_follows_the_function(model, distances):
    points = np.column_stack([distances, np.zeros(len(distances))])
    tabulated = cross_covariance(model, np.zeros((1, 2)), points)[0]
    np.testing.assert_allclose(tabulated, model.correlation(distances), atol=2e-12, rtol=0)


@pytest.mark.parametrize(("low", "high"), [(0.5, 2.45), (1.5, 1.5)])
def test_interpolated_tables_follow_the_matern(low, high):
    distances = np.append(0, np.geomspace(1e-9, 300, 500))
    points = np.column_stack([distances, np.zeros_like(distances)])
    for kappa in np.geomspace(low, high, 25):
        found = kernels.correlations(matern_tables(low, high)(kappa), 1, points[:1], points, False)
        expected = geocal.Matern(partial_sill=1, range=1, smoothness=kappa).correlation(distances)
        np.testing.assert_allclose(found[0], expected, atol=1e-7, rtol=0)


def test_each_neighbour_has_its_own_noise():
    random = np.random.default_rng(0)
    sites, target, noise = random.random((9, 2)), random.random((1, 2)), random.random(9)
    near = np.array([7, 2, 4, 0])
    [[found]], _ = kernels.solve_neighbourhoods(
        matern_tables(0.5, 0.5)(0.5), 1.0, noise, sites, target, np.int32([[*near, -1]]), 1
    )
    matrix = np.exp(-cdist(sites[near], sites[near])) + np.diag(noise[near])
    expected = np.linalg.solve(matrix, np.exp(-cdist(target, sites[near])[0]))
    np.testing.assert_allclose(found, [*expected, 0], atol=1e-10)


@pytest.mark.parametrize(
    "change",
    [
        {"nugget": -1},
        {"range": 0},
        {"smoothness": 0},
        {"partial_sill": np.nan},
        {"partial_sill": 0},
    ],
)
def test_impossible_models_are_refused(change):
    with pytest.raises(geocal.InputError, match=next(iter(change))):
        geocal.Matern(**{"partial_sill": 1, "range": 1} | change)


def test_models_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        geocal.Matern(partial_sill=1, range=1).range = 2
