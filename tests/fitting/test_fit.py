import dataclasses
import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import geocal
from geocal._fitting import loop

from helpers import FIELD, clustered, covariance, line, line_design, line_model

SITES = clustered()
DESIGN, VALUES = line_design(SITES), SITES.value.values


def solution(precision):
    return np.linalg.solve(DESIGN.T @ precision @ DESIGN, DESIGN.T @ precision @ VALUES)


def estimates(fit):
    return list(fit.parameters.values())


@pytest.mark.parametrize(
    "weights",
    [None, "ci", "fisher", "voronoi", "cells", np.linspace(0, 2, 60)],
    ids=lambda each: str(each)[:8],
)
def test_a_line_has_its_weighted_least_squares_solution(weights):
    fit = SITES.calib.fit(line_model(), weights=weights)
    np.testing.assert_allclose(estimates(fit), solution(np.diag(fit.weights)), atol=1e-6)
    np.testing.assert_allclose(estimates(fit.unweighted), solution(np.eye(60)), atol=1e-6)
    assert fit.cost == pytest.approx(np.mean(fit.weights * (DESIGN @ estimates(fit) - VALUES) ** 2))
    assert fit.converged


def test_the_result_holds_what_it_was_fitted_with(line_fit):
    np.testing.assert_array_equal(line_fit.weights, SITES.calib.ci_weights(line_fit.variogram))
    renewed = abs(line_fit.sites.calib.ci_weights() - line_fit.weights).max()
    assert renewed == pytest.approx(line_fit.history.weight_change[-1])
    assert renewed < 0.1
    assert line_fit.history.sizes["round"] == line_fit.rounds + 1
    np.testing.assert_array_equal(line_fit.model.predict(SITES), line_fit.sites.predicted)
    with pytest.raises(dataclasses.FrozenInstanceError):
        line_fit.cost = 0
    assert pickle.loads(pickle.dumps(line_fit)).summary() == line_fit.summary()


def test_gls_with_a_known_variogram():
    fit = SITES.calib.fit(line_model(), weights="gls", variogram=FIELD)
    np.testing.assert_allclose(
        estimates(fit), solution(np.linalg.inv(covariance(FIELD, SITES))), atol=1e-6
    )
    assert (fit.rounds, fit.variogram.model) == (1, FIELD)


@pytest.mark.parametrize("index", [0, 2, 3, 4, 5, 6, 7])
def test_gls_gives_the_means_of_geor(index, from_r, classic):
    expected = from_r["likelihood_fits"][index]
    # On Meuse that mean lies a whole standard deviation from the plain one.
    warns = pytest.warns(geocal.GeocalWarning, match="2.1 times as large")
    with warns if expected["data"] == "meuse" else nullcontext():
        fit = classic[expected["data"]].calib.fit(
            geocal.ConstantMean(), weights="gls", smoothness=expected["smoothness"]
        )
    assert fit.parameters["mean"] == pytest.approx(expected["mean"], rel=3e-4)
    assert fit.variogram.log_likelihood == pytest.approx(expected["log_likelihood"], abs=2e-4)


def test_fisher_weights_follow_the_appendix_and_ignore_what_is_undetermined():
    traces = np.array(
        [row @ np.linalg.solve(DESIGN.T @ DESIGN - np.outer(row, row), row) for row in DESIGN]
    )
    redundant = geocal.FunctionModel(
        lambda sites, a, b, slope, unused: line(sites, a + b, slope),
        a=(-9, 9),
        b=(-9, 9),
        slope=(-9, 9),
        unused=(0, 1),
    )
    for model in (line_model(), redundant):
        np.testing.assert_allclose(
            SITES.calib.fit(model, weights="fisher").weights, traces / traces.mean(), rtol=1e-6
        )


@pytest.mark.parametrize(
    ("cost", "optimum"),
    [
        ("mse", np.mean),
        ("rmse", np.mean),
        ("mae", np.median),
        ("chi2", lambda y: 1 / np.mean(1 / y)),
        ("mape", lambda y: np.quantile(y, 0.5, weights=1 / y, method="inverted_cdf")),
        ("msle", lambda y: np.exp(np.log(y + 1).mean()) - 1),
        ("tokyo_log", lambda y: np.exp(np.log(y).mean())),
        (geocal.Cost(lambda p, y: np.sqrt(p) - np.sqrt(y)), lambda y: np.sqrt(y).mean() ** 2),
        (
            geocal.Cost(np.subtract, lambda e: e**4),
            lambda y: optimize.brentq(lambda m: np.sum((m - y) ** 3), 0, 99),
        ),
        (
            geocal.Cost(np.subtract, lambda e: np.maximum(0.25 * e, -0.75 * e)),
            lambda y: np.quantile(y, 0.75),
        ),
    ],
)
def test_each_cost_has_its_own_mean(cost, optimum):
    sites = np.exp(clustered(41) / 2)
    fit = sites.calib.fit(geocal.ConstantMean(), cost, weights=None)
    assert fit.parameters["mean"] == pytest.approx(optimum(sites.value.values), rel=1e-5)


def test_absolute_errors_reach_the_linear_programme():
    slack = np.hstack([np.eye(60), -np.eye(60)])
    best = optimize.linprog(
        [0, 0] + [1 / 60] * 120,
        A_eq=np.hstack([DESIGN, slack]),
        b_eq=VALUES,
        bounds=[(None, None)] * 2 + [(0, None)] * 120,
    )
    assert SITES.calib.fit(line_model(), "mae", None).cost == pytest.approx(best.fun, rel=1e-5)


@settings(max_examples=15)
@given(st.integers(0, 2**40))
def test_the_search_is_global(seed):
    x = np.linspace(0, 1, 50)
    sites = geocal.observations(x, x, np.sin(23 * x + 1), crs="local")
    model = geocal.FunctionModel(
        lambda _, rate, phase: np.sin(rate * x + phase), rate=(1, 60), phase=(0, 6)
    )
    assert sites.calib.fit(model, seed=seed).parameters == pytest.approx(
        {"rate": 23, "phase": 1}, rel=1e-6
    )


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_wide_ranges_and_odd_scales(scale):
    model = geocal.FunctionModel(
        line, level=(-1e6 * scale, 1e6 * scale), slope=(-10 * scale, 10 * scale)
    )
    np.testing.assert_allclose(
        estimates((SITES * scale).calib.fit(model, weights=None)),
        scale * solution(np.eye(60)),
        rtol=1e-4,
    )


def test_a_seed_repeats_exactly(line_fit):
    assert SITES.calib.fit(line_model()).parameters == line_fit.parameters


def test_pure_noise_stops_the_loop():
    noise = SITES.assign(value=("site", np.random.default_rng(3).normal(size=60)))
    fit = noise.calib.fit(geocal.ConstantMean())
    assert (fit.rounds, fit.converged) == (0, True)
    assert (fit.weights == 1).all()
    assert "pure noise" in fit.summary()
    assert noise.calib.fit(geocal.ConstantMean(), noise_test=False).rounds == 1


def test_the_loop_gives_up_after_ten_rounds(monkeypatch):
    monkeypatch.setattr(loop, "_SETTLED_WEIGHTS", 0)
    with pytest.warns(geocal.GeocalWarning, match="after 10 rounds"):
        fit = SITES.calib.fit(geocal.ConstantMean())
    assert (fit.rounds, fit.converged) == (10, False)


def test_the_summary():
    model = geocal.FunctionModel(
        line, level=geocal.Parameter(5, 9, units="<b>m</b>"), slope=(-9, 9)
    )
    summary = SITES.rename(value="<script>").calib.fit(model).summary()
    for text in (
        "unweighted",
        "difference",
        "on lower bound",
        "<b>m</b>",
        "nugget",
        "Rounds",
        "Nash",
    ):
        assert text in summary
    markup = summary._repr_html_()
    assert "<table>" in markup
    assert "<script>" not in markup
    assert "&lt;b&gt;m" in markup


def test_a_model_cannot_change_the_callers_data():
    def rude(sites, level):
        sites["value"].values[:] = sites["x"].values[:] = 0
        return np.full(60, level)

    sites = clustered()
    fit = sites.calib.fit(geocal.FunctionModel(rude, level=(-9, 9)), weights=None)
    xr.testing.assert_identical(sites, SITES)
    assert fit.parameters["level"] == pytest.approx(VALUES.mean())


def test_nan_in_part_of_a_range_is_passed_over_with_a_warning():
    model = geocal.FunctionModel(
        lambda _, level: np.full(60, level if level < 5 else np.nan), level=(-9, 9)
    )
    with pytest.warns(geocal.GeocalWarning, match=r"NaN or infinity in \d+ of"):
        assert SITES.calib.fit(model, weights=None).parameters["level"] == pytest.approx(
            VALUES.mean()
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"model": geocal.FunctionModel(lambda _, a: np.r_[np.nan, np.full(59, a)], a=(0, 1))},
            "NaN.*site 0.*a=",
        ),
        (
            {"model": geocal.FunctionModel(lambda _, a: np.full((60, 1), a), a=(0, 1))},
            r"shape \(60, 1\) for 60 sites",
        ),
        ({"model": geocal.FunctionModel(lambda _, a: a, a=(0, 1))}, r"shape \(\)"),
        ({"model": line}, "FunctionModel"),
        ({"cost": "tokyo_log"}, "needs values above 0.*sites"),
        ({"cost": "mae", "weights": "gls"}, "squared loss"),
        ({"weights": "kriging"}, "must be one of"),
        ({"weights": np.ones(3)}, "60 sites"),
        ({"weights": -np.ones(60)}, "0 or more"),
        ({"weights": clustered(seed=1).calib.ci_weights(FIELD)}, "other sites"),
        ({"variogram": 3}, "variogram must be"),
        ({"seed": -1}, "seed"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(geocal.InputError, match=message):
        SITES.calib.fit(**{"model": line_model()} | arguments)


def test_bad_parameters_are_named():
    with pytest.raises(geocal.InputError, match=r"level.*reversed"):
        geocal.FunctionModel(line, level=(2, 1), slope=0)
    with pytest.raises(geocal.InputError, match="slope"):
        geocal.FunctionModel(line, level=1)
    with pytest.raises(geocal.InputError, match="above 0"):
        geocal.Parameter(0, 1, "log")


def test_a_weighting_that_gives_up_on_a_cluster_warns():
    # Nine of ten sites coincide and weigh 1/10 each, so the mean moves from 1 to 10 / 1.9,
    # and the plain mse from 9 to 27.2.
    x = [0] * 9 + [1e6]
    sites = geocal.observations(x, np.arange(10) * 1e-3, [0.0] * 9 + [10], crs="local")
    errors = geocal.Matern(nugget=1e-6, partial_sill=1, range=1000)
    with pytest.warns(geocal.GeocalWarning, match="3.0 times as large"):
        fit = sites.calib.fit(geocal.ConstantMean(), variogram=errors)
    assert "consider the unweighted fit" in str(fit.summary())


def test_a_covariate_that_is_absent_or_has_gaps_is_named():
    model = geocal.FunctionModel(lambda sites, slope: slope * sites.rain.values, slope=(0, 5))
    with pytest.raises(geocal.InputError, match="needs 'rain'"):
        model.replace(slope=1).render(like=SITES.calib.grid(5000))
    gappy = SITES.assign_coords(rain=("site", np.where(np.arange(60) == 7, np.nan, 1)))
    with pytest.raises(geocal.InputError, match=r"site 7 .*, where there is no rain,"):
        gappy.calib.fit(model)


def test_the_wrong_accessor_points_to_the_right_one():
    with pytest.raises(AttributeError, match="to_dataset"):
        SITES.value.calib.fit(line_model())
    with pytest.raises(AttributeError, match="one variable"):
        SITES.calib.to_geotiff("sites.tif")


def test_weights_find_their_sites_in_any_order():
    weights = SITES.calib.ci_weights(FIELD)
    labelled = SITES.assign_coords(site=[f"s{index}" for index in range(60)])
    series = pd.Series(weights.values, labelled.site.values)
    expected = np.average(SITES.value, weights=weights)
    for sites, given_weights in ((SITES, weights[::-1]), (labelled, series[::-1])):
        fit = sites.calib.fit(geocal.ConstantMean(), weights=given_weights)
        assert fit.parameters["mean"] == pytest.approx(expected, abs=1e-6)
