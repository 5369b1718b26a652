import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

from geocal._likelihood.mixtures import Mixture
from geocal._likelihood.scales import SCALES


@given(st.integers(0, 999), st.sampled_from(["linear", "log"]), st.floats(-3, 1), st.booleans())
@example(66, "linear", -3.0, False)
@example(191, "log", 0.0, True)
def test_a_quantile_has_its_share_below_it(seed, name, power, offsets_differ):
    random, scale = np.random.default_rng(seed), SCALES[name]
    offsets = 10 ** random.uniform(-2, 1, 30) if offsets_differ else np.full(30, 0.5)
    offsets *= name == "log"
    means = scale(10 ** random.normal(0, 0.5, (5, 30)), offsets)
    sds = 10 ** (min(power, 0) + random.normal(0, 0.2, (5, 30)))
    weights = random.dirichlet(np.ones(30), 5)
    shares = np.array([0.001, 0.025, 0.5, 0.975])
    mixture = Mixture(scale, offsets, means, sds, weights, -np.inf)
    found = mixture.quantiles(shares)[..., None]
    # Just above minus an offset, a whole tail can lie between two neighbouring floats.
    below, above = (
        (weights * stats.norm.cdf(scale(found + side, offsets), means, sds)).sum(axis=2).T
        for side in (-1e-9, 1e-9)
    )
    assert (below <= shares * 1.005).all()
    assert (above >= shares * 0.995).all()


def test_what_lies_below_the_minimum_is_put_there():
    mixture = Mixture(
        SCALES["linear"], np.zeros(1), np.zeros((1, 1)), np.ones((1, 1)), np.ones((1, 1)), 0
    )
    np.testing.assert_allclose(mixture.quantiles(np.array([0.1, 0.975])), [[0], [1.96]], atol=1e-3)
    assert (mixture.above(-1), mixture.above(0)) == (1, 0.5)
