from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import geocal
from geocal import studies
from geocal.studies._gaussian import exact_spreads

from helpers import FIELD, PAPER_WEIGHTED, tephra, tephra_survey


@pytest.mark.parametrize(
    ("nugget", "sill", "reach", "expected"),
    [
        (1, 4, 2500, [0.482, 0.433, 0.417]),
        (2, 3, 2500, [0.435, 0.400, 0.388]),
        (1, 4, 3500, [0.598, 0.530, 0.507]),
    ],
)
def test_exact_spreads_on_the_kelud_sites(nugget, sill, reach, expected, kelud):
    model = geocal.Matern(nugget=nugget, partial_sill=sill, range=reach)
    assert exact_spreads(kelud.survey, model) == pytest.approx(expected, abs=5e-4)


def test_the_gaussian_study_estimates_the_means_of_its_fields(tmp_path):
    survey = tephra_survey()
    study = studies.gaussian(geocal.datasets.Case(survey, tephra(), tephra()), simulations=2)
    table, sites = study.tables["spread"], geocal.observations(survey.x, survey.y, crs="local")
    # Each setting's seed is its place among the six.
    for setting, seed, model in [
        ("survey sites", 2, FIELD),
        ("high dependence", 5, replace(FIELD, range=3500)),
    ]:
        assert table.loc[setting, "exact sd"].tolist() == exact_spreads(sites, model)
        field = sites.calib.simulate(model, 2, seed).isel(simulation=1)
        fits = [
            field.to_dataset().calib.fit(geocal.ConstantMean(), weights=way, noise_test=False)
            for way in ("ci", "gls")
        ]
        expected = [field.values.mean(), *(fit.parameters["mean"] for fit in fits)]
        np.testing.assert_allclose(study.estimates.loc[setting].iloc[1], expected, atol=1e-6)
    by_setting = study.estimates.groupby("setting", sort=False)
    np.testing.assert_allclose(table["bias"], by_setting.mean().values.ravel())
    np.testing.assert_allclose(table["sd"], by_setting.std().values.ravel())
    assert "synthetic" in study.summary()
    study.save(tmp_path)
    assert {path.name for path in tmp_path.glob("*.png")} == {
        f"gaussian-{name}.png" for name in ("variogram-models", "layouts", "estimates")
    }
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "gaussian-spread.csv", index_col=[0, 1]), table
    )


def test_the_kelud_study_sets_us_beside_the_paper(kelud):
    study = studies.kelud(kelud)
    costs = study.tables["costs"]
    assert study.tables["estimates"]["paper weighted"].to_dict() == PAPER_WEIGHTED
    assert costs.loc["msle", "paper unweighted"] == pytest.approx(0.0479722, abs=1e-7)
    assert costs.iloc[2]["paper weighted"] == pytest.approx(0.0243907, abs=1e-7)
    assert costs.loc["msle"].idxmin() == "unweighted"
    assert "synthetic" not in study.summary()


def test_the_tephra_study_recovers_a_truth_with_little_noise():
    errors = geocal.Matern(nugget=1e-6, partial_sill=4e-6, range=2000)
    case = geocal.datasets.Case(
        tephra_survey(), tephra(mass=(1e9, 1e11), diffusion=(100, 9000)), tephra(), errors
    )
    study = studies.tephra(case, simulations=5)
    assert abs(study.tables["median-bias"]).max(axis=None) < 2
    assert study.tables["rounds"]["percent of surveys"].sum() == pytest.approx(100)
    assert set(study.figures) == {"surveys", "estimates", "correlation", "rounds"}
