import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geocal


def test_levels_are_sorted_and_frozen():
    wind = geocal.Wind([2000, 1000], [2, 1], [20, 370])
    assert (wind.speed.tolist(), wind.direction.tolist()) == ([1, 2], [370, 20])
    with pytest.raises(ValueError, match="read-only"):
        wind.speed[0] = 9


@given(st.lists(st.floats(0, 360), min_size=1, max_size=9))
def test_unwrapping_keeps_directions_and_shortens_turns(directions):
    wind = geocal.Wind(
        1000 * np.arange(1, len(directions) + 1), np.ones(len(directions)), directions
    ).unwrapped()
    np.testing.assert_allclose(
        np.exp(1j * np.radians(wind.direction[1:])), np.exp(1j * np.radians(directions)), atol=1e-9
    )
    assert np.abs(np.diff(wind.direction)).max() <= 180 + 1e-9
    assert wind.unwrapped() == wind


def test_text_round_trips(tmp_path):
    wind = geocal.Wind([0, 1000 / 3], [0.1 + 0.2, 5], [-10, 400])
    wind.to_text(tmp_path / "wind.txt")
    assert geocal.read_wind(tmp_path / "wind.txt") == wind


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (([1, 1], [1, 2], [0, 0]), "several levels"),
        (([1], [-1], [0]), "negative"),
        (([1], [1], [np.nan]), "missing"),
        (([], [], []), "each level"),
    ],
)
def test_bad_profiles_are_refused(rows, message):
    with pytest.raises(geocal.InputError, match=message):
        geocal.Wind(*rows)
