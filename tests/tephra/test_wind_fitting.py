import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import geocal
from geocal import GeocalWarning, InputError, Tephra2, Wind, WindRange

from helpers import UTM, tephra, tephra_survey, unwarned

SURVEY = tephra_survey(12, noise=0)
SEARCHED = tephra(wind=WindRange(levels=2, speed=(0, 20), direction=(40, 140)))
LEVELS = {"wind_speed_0": 5, "wind_speed_1": 15, "wind_direction_0": 60, "wind_direction_1": 110}


def reversed_wind(wind):
    return Wind(wind.height, wind.speed, (wind.direction + 180) % 360, north=wind.north)


@given(st.floats(-400, 400), st.floats(0, 3), st.sampled_from([0, 500, 4000]))
def test_a_corrected_wind_equals_one_corrected_by_hand(turn, factor, lowest):
    heights, speeds, directions = np.array([[lowest, 9e3, 20e3], [3, 10, 15], [60, 80, 110]])
    by_hand = Wind(heights, speeds * factor, directions + turn)
    with unwarned():
        model = tephra(wind=Wind(heights, speeds, directions), wind_turn=turn, wind_factor=factor)
        expected = tephra(wind=by_hand)
    assert model.wind == by_hand
    assert_allclose(model.predict(SURVEY), expected.predict(SURVEY), rtol=1e-12)
    area = {"bounds": (490e3, 8.99e6, 510e3, 9.01e6), "resolution": 5e3, "elevation": 400}
    assert_allclose(model.render(**area), expected.render(**area), rtol=1e-6)


def test_corrections_are_parameters_only_if_given():
    turned = tephra().replace(wind_turn=(-5, 5))
    assert turned.parameters.keys() - tephra().parameters.keys() == {"wind_turn"}
    assert turned.wind == tephra().wind
    assert turned.replace(wind_turn=None).parameters == tephra().parameters
    with pytest.raises(InputError, match="wind_factor must be 0 or more"):
        tephra(wind_factor=(-1, 1))
    with pytest.raises(InputError, match="already fits every level"):
        SEARCHED.replace(wind_turn=5)


def test_a_correction_given_beside_a_corrected_wind_adds_to_it():
    model, again = tephra(wind_turn=10, wind_factor=1.3), {"wind_turn": 10, "wind_factor": 1.3}
    expected = tephra(wind_turn=20, wind_factor=1.69).predict(SURVEY)
    for twice in (tephra(wind=model.wind, **again), model.replace(wind=model.wind, **again)):
        assert_allclose(twice.predict(SURVEY), expected, rtol=1e-9)


def test_a_correction_is_never_applied_twice_unasked(tmp_path):
    model = tephra(wind_turn=10, wind_factor=1.3)
    model.to_config(tmp_path / "conf")
    model.wind.to_text(tmp_path / "wind")
    for same in (
        model.replace(wind=model.wind),
        model.replace(wind=model.wind.unwrapped()),
        tephra(wind=model.wind),
        Tephra2.from_config(tmp_path / "conf", tmp_path / "wind"),
        Tephra2.from_config(tmp_path / "conf", tephra().wind),
    ):
        assert_allclose(same.predict(SURVEY), model.predict(SURVEY), rtol=1e-12)


def test_a_correction_is_fitted_and_saved(tmp_path):
    survey = tephra(wind_turn=12, wind_factor=0.8).predict(SURVEY).to_dataset()
    model = tephra(wind_turn=(-30, 30), wind_factor=(0.5, 2))
    with pytest.warns(GeocalWarning, match="cannot search wind_factor, wind_turn"):
        model.to_config(tmp_path / "conf")
    assert Tephra2.from_config(tmp_path / "conf", model.wind).parameters == model.parameters
    survey.calib.fit(model, weights=None).save(tmp_path / "fit.nc")
    fit = geocal.load(tmp_path / "fit.nc")
    assert fit.parameters == pytest.approx({"wind_turn": 12, "wind_factor": 0.8}, rel=1e-3)
    assert_allclose(fit.model.wind.direction, [72, 92, 122], atol=0.02)


@pytest.mark.parametrize(
    "change", [{"plume_height": 25e3}, {"vent": geocal.Vent(500e3, 9e6, 700, crs=UTM)}]
)
def test_a_fitted_wind_stays_where_it_was_fitted(change):
    wind = Wind([1500, 6750], [5, 15], [60, 110])
    moved = SEARCHED.replace(**LEVELS).replace(**change)
    assert moved.wind == moved.replace(**LEVELS).wind == wind
    with unwarned():
        assert_allclose(moved.predict(SURVEY), tephra(wind=wind, **change).predict(SURVEY))


def test_a_fitted_wind_stays_through_another_fit_and_a_save(tmp_path):
    fitted = SEARCHED.replace(**LEVELS)
    survey = fitted.replace(plume_height=15e3).predict(SURVEY).to_dataset()
    survey.calib.fit(fitted.replace(plume_height=(9e3, 2e4)), weights=None).save(tmp_path / "a.nc")
    fit = geocal.load(tmp_path / "a.nc")
    assert fit.parameters["plume_height"] == pytest.approx(15e3, rel=1e-4)
    assert fit.model.wind == fitted.wind


def test_a_wholly_new_wind_follows_its_own_plume():
    other = LEVELS | {"wind_speed_0": 7, "plume_height": 21.5e3}
    assert SEARCHED.replace(**LEVELS).replace(**other).wind.height.tolist() == [1500, 11500]
    again = SEARCHED.replace(**LEVELS).replace(**SEARCHED.free)
    assert again.replace(**other).wind.height.tolist() == [1500, 11500]


def test_a_config_says_that_it_loses_a_levels_own_range(tmp_path):
    with pytest.warns(GeocalWarning, match="no place for the change to wind_speed_1"):
        SEARCHED.replace(wind_speed_1=(5, 6)).to_config(tmp_path / "conf")


def test_a_reversed_wind_is_noticed():
    model = tephra(wind=reversed_wind(tephra().wind))
    with pytest.warns(GeocalWarning, match="12 of the 12 sites.*may be reversed"):
        SURVEY.calib.fit(model, weights=None)
    # The search can turn this one round, and sites without ash belong upwind.
    model.replace(wind_turn=(-180, 180))._for_survey(SURVEY, SURVEY.tephra_load)
    model._for_survey(SURVEY, 0 * SURVEY.tephra_load)


@pytest.mark.parametrize(
    ("sites", "wind", "vent"),
    [
        ("kelud/inversionInput_ci.txt", "kelud/K14WindMidnight.txt", (643842, 9122240, 1713)),
        ("colima/colima_59wgs84z13.xyz", "colima/wind1", (645110, 2158088, 3850)),
        *(
            (
                "cerro-negro/cerro_negro_92.dat",
                f"cerro-negro/cerro_19920410_{hour}.dat",
                (532400, 1382525, 120),
            )
            for hour in ("0300", "0900", "1500", "2100")
        ),
    ],
)
def test_real_surveys_are_upwind_only_of_a_reversed_wind(shared, sites, wind, vent):
    x, y, elevation, loads = np.loadtxt(shared / "data" / sites).T[:4]
    survey = geocal.observations(x, y, loads, crs="local", elevation=elevation)
    wind = geocal.read_wind(shared / "data" / wind)
    with unwarned():
        right = tephra(vent=geocal.Vent(*vent, crs="local"), wind=wind, plume_height=(6e3, 24e3))
        wrong = right.replace(wind=reversed_wind(wind), wind_turn=(-30, 30))
    right._for_survey(survey, survey.value)
    with pytest.warns(GeocalWarning, match="may be reversed"):
        wrong._for_survey(survey, survey.value)
