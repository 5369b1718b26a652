import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geocal._geostats.neighbours import nearest, tree_of

RANDOM = np.random.default_rng(0)
LAYOUTS = {
    "clusters": RANDOM.normal(size=(6000, 2)) * 10.0 ** RANDOM.integers(-3, 5, (6000, 1)) + 9e6,
    "lattice": np.indices((80, 80), dtype=float).reshape(2, -1).T,
    "line": np.column_stack([RANDOM.random(5001), np.zeros(5001)]),
    "three places": RANDOM.random((3, 2))[RANDOM.integers(3, size=5500)],
}


@pytest.mark.parametrize("count", [1, 41, 501])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_nearest_are_those_of_a_full_search(layout, count):
    points = LAYOUTS[layout]
    tree = tree_of(points)
    targets = np.vstack([points[tree.indices[:60]], points[::200], points[:9] + 1e5, points[:9]])
    near, distances = nearest(tree, targets, count), cdist(targets, points)
    found = np.take_along_axis(distances, near, axis=1)
    np.testing.assert_allclose(found, np.sort(distances)[:, :count], rtol=1e-14)
    assert (np.diff(np.sort(near)) > 0).all()
