import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geocal
from geocal._geostats.weights import cell_weights, voronoi_weights

from helpers import FIELD, PAPER_VARIOGRAM, UTM, clustered, covariance


@given(st.integers(0, 99), st.floats(0.01, 10), st.floats(100, 2e4), st.sampled_from([0.5, 1, 2.5]))
def test_weights_equal_the_determinant_form(seed, nugget, reach, smoothness):
    model = geocal.Matern(nugget=nugget, partial_sill=1, range=reach, smoothness=smoothness)
    sites = clustered(12, seed)
    matrix, m, k = covariance(model, sites), 1 / nugget, 11
    minors = [np.linalg.det(np.delete(np.delete(matrix, i, 0), i, 1)) for i in range(12)]
    variances = np.linalg.det(matrix) / np.array(minors)
    expected = 1 - (m + 1) * (k * m + 1) / ((k + 1) * m**2) * (1 - variances / (1 + nugget))
    weights = sites.calib.ci_weights(model)
    np.testing.assert_allclose(weights, expected, atol=1e-8)
    assert ((weights >= 1 / 12) & (weights <= 1)).all()
    np.testing.assert_allclose(
        sites.calib.conditional_information(model),
        (1 + np.log(2 * np.pi * variances)) / 2,
        atol=1e-8,
    )


@pytest.mark.parametrize("nugget", [0, 1e-3, 1, 100])
@pytest.mark.parametrize("count", [1, 2, 7])
def test_independent_sites_get_1_and_coincident_ones_share_it(count, nugget):
    model = geocal.Matern(nugget=nugget, partial_sill=4, range=10)
    apart = geocal.observations(1e4 * np.arange(count), np.zeros(count), crs="local")
    np.testing.assert_allclose(apart.calib.ci_weights(model), 1)
    np.testing.assert_allclose(
        apart.assign_coords(x=apart.x * 0).calib.ci_weights(model), 1 / count, atol=1e-7
    )


def test_pure_noise_gives_equal_weights():
    assert (
        clustered().calib.ci_weights(geocal.Matern(nugget=1, partial_sill=0, range=1e3)) == 1
    ).all()


def test_a_lone_coincident_pair_gets_less_than_half_each():
    sites = geocal.observations(1e6 * np.r_[0, np.arange(79)], np.zeros(80), crs="local")
    assert sites.calib.ci_weights(FIELD)[0] == pytest.approx(0.21, abs=0.005)


@pytest.mark.parametrize("neighbours", [None, 10])
@given(order=st.permutations(range(40)))
def test_order_does_not_matter(neighbours, order):
    sites = clustered(40)
    shuffled = sites.isel(site=order).calib.ci_weights(FIELD, neighbours=neighbours)
    np.testing.assert_array_equal(
        shuffled, sites.calib.ci_weights(FIELD, neighbours=neighbours)[order]
    )


_FEET = "+proj=utm +zone={} +datum=WGS84 +units=us-ft"


@pytest.mark.parametrize("variogram", [None, FIELD])
@pytest.mark.parametrize(
    ("home", "shift", "feet"),
    [(UTM, (0, 0), _FEET.format("49 +south")), ("EPSG:32660", (190e3, -2.3e6), _FEET.format(60))],
    ids=["Java", "antimeridian"],
)
def test_the_crs_does_not_matter(home, shift, feet, variogram):
    plain = clustered()
    sites = geocal.observations(
        plain.x + shift[0] - 20e3 * bool(shift[0]), plain.y + shift[1], plain.value, crs=home
    )
    if shift[0]:
        assert np.ptp(sites.calib.to_crs("EPSG:4326").x.values) > 359
    expected = sites.calib.ci_weights(variogram)
    for crs in ("EPSG:4326", "EPSG:3857", feet):
        moved = sites.calib.to_crs(crs)
        weights = moved.calib.ci_weights(variogram)
        np.testing.assert_allclose(weights, expected, atol=0.002)
        np.testing.assert_array_equal(weights.x, moved.x)


def test_kelud_weights(kelud):
    weights = kelud.survey.calib.ci_weights(PAPER_VARIOGRAM)
    assert [weights.min(), weights.max()] == pytest.approx([0.151255, 0.972595], abs=1e-6)
    assert weights.sum() == pytest.approx(42.27726, abs=1e-5)
    for neighbours, error in ((10, 8e-3), (30, 1.2e-4)):
        assert (
            abs(
                kelud.survey.calib.ci_weights(PAPER_VARIOGRAM, neighbours=neighbours) - weights
            ).max()
            < error
        )


def test_voronoi_weights_are_areas():
    x, y = np.meshgrid([0, 1, 3, 7, 8], [0, 1, 2, 3, 4.0])
    points = np.column_stack([x.ravel(), y.ravel()])
    weights = voronoi_weights(np.vstack([points, points[11]]))
    # Inner cells are 1.5, 3 and 2.5 wide, and the first is shared by two sites.
    np.testing.assert_allclose(
        weights[[11, 25, 12, 13]] / weights[12], np.array([0.75, 0.75, 3, 2.5]) / 3
    )
    assert weights.mean() == pytest.approx(1)


def test_cell_weights_share_a_cell_among_its_sites():
    weights = cell_weights(np.array([[0, 0], [0, 0], [0, 0], [100, 100.0]]))
    np.testing.assert_allclose(weights, [2 / 3, 2 / 3, 2 / 3, 2])
