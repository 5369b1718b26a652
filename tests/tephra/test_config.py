import os
import subprocess
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geocal

from helpers import UTM, tephra, tephra_survey, unwarned

WIND = tephra().wind
FORWARD = """\
VENT_EASTING 0500000
VENT_NORTHING 9e6
vent_elevation = 1500   # metres
/* A block comment,
   MASS 3 */
PLUME_HEIGHT 12000
ERUPTION_MASS 1e10
ALPHA 3
BETA 2 2
MAX_GRAINSIZE -7
MIN_GRAINSIZE 7
MEDIAN_GRAINSIZE 0
STD_GRAINSIZE 1.5
EDDY_CONST 0.04
DIFFUSION_COEFFICIENT 3000
FALL_TIME_THRESHOLD 3000
LITHIC_DENSITY\t2600
PUMICE_DENSITY 1000
COL_STEPS 20
PART_STEPS 20
PLUME_MODEL 2"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.conf").write_bytes(text.encode(encoding))
    return geocal.Tephra2.from_config(tmp_path / "a.conf", WIND, UTM)


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")]
)
def test_a_forward_config(tmp_path, encoding, line_end):
    assert (
        read(tmp_path, FORWARD.replace("\n", line_end), encoding)._arguments()
        == tephra()._arguments()
    )


def test_two_values_are_a_range(tmp_path):
    model = read(tmp_path, FORWARD.replace("1e10", "1e9 1e11").replace("2600", "2000 2900"))
    assert model.free == {
        "mass": geocal.Parameter(1e9, 1e11, "log"),
        "lithic_density": geocal.Parameter(2000, 2900),
    }


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"alpha": None, "beta": None, "plume_ratio": 0.1 + 0.2},
        {"mass": (1e9, 1e11), "beta": (1, 3), "default_cost": "tokyo_log"},
        {"mass": (1e9, 1e11), "min_phi": (-7, -5), "column": "integrated"},
        {"wind": geocal.WindRange(levels=3, speed=(0, 20), direction=(10, 50))},
        {"vent": geocal.Vent(0, 0, 1500, crs="+proj=aeqd +lat_0=3 +lon_0=4 +datum=WGS84")},
    ],
)
def test_round_trip(change, tmp_path):
    model = tephra(**change)
    with unwarned():
        model.to_config(tmp_path / "a.conf")
    again = geocal.Tephra2.from_config(tmp_path / "a.conf", None if "wind" in change else WIND)
    assert again._arguments() == model._arguments()
    assert max(map(len, (tmp_path / "a.conf").read_text().splitlines())) < 150


def test_what_the_c_program_lacks_is_said(tmp_path):
    with pytest.warns(geocal.GeocalWarning, match="C program has no column='integrated'"):
        tephra(column="integrated").to_config(tmp_path / "a.conf")


def test_an_unknown_key_names_the_nearest(tmp_path):
    with pytest.warns(geocal.GeocalWarning, match="line 20: PART_STEP is unknown.*PART_STEPS"):
        read(tmp_path, FORWARD.replace("PART_STEPS", "PART_STEP"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ALPHA 3\n", "", "missing: ALPHA"),
        ("PLUME_MODEL 2", "PLUME_MODEL 1", "PLUME_MODEL 1 is obsolete"),
        ("1.5", "1,5", "line 13: STD_GRAINSIZE needs one number"),
        ("1e10", "1e11 1e9", "line 7.*reversed"),
        ("ALPHA 3", "ALPHA 3\nALPHA 4", "line 9.*set differently"),
        ("COL_STEPS 20", "COL_STEPS 20 30", "cannot be searched"),
        ("COL_STEPS 20", "COL_STEPS 1e9", "limit"),
        ("ALPHA 3", "ALPHA 3\nFIT_TEST 9", "FIT_TEST 9 is unknown"),
    ],
)
def test_mistakes_are_named(old, new, message, tmp_path):
    with pytest.raises(geocal.InputError, match=f"a.conf.*{message}"):
        read(tmp_path, FORWARD.replace(old, new))


def test_published_configs(shared):
    folder = shared / "data/cerro-negro"
    with unwarned():
        model = geocal.Tephra2.from_config(
            folder / "CerroNegro.conf", folder / "CerroNegro.wind", "EPSG:32616"
        )
    x, y, elevation = np.loadtxt(folder / "CerroNegro.pos", encoding="utf-8-sig").T
    loads = model.predict(geocal.observations(x, y, crs="EPSG:32616", elevation=elevation))
    assert [loads.sum(), loads.max()] == pytest.approx([5388562, 5365.2], rel=1e-5)
    with pytest.raises(geocal.InputError, match=r"not a Tephra2 config.*key=value"):
        geocal.Tephra2.from_config(shared / "data/kelud/inversionConfig.conf", WIND, UTM)


@pytest.mark.skipif("TEPHRA2" not in os.environ, reason="TEPHRA2 does not name the C program")
def test_the_c_program_accepts_our_files(tmp_path):
    sites = tephra_survey()
    tephra().to_config(tmp_path / "conf")
    WIND.to_text(tmp_path / "wind")
    np.savetxt(tmp_path / "grid", np.column_stack([sites.x, sites.y, sites.elevation]), "%.6f")
    output = subprocess.run(
        [os.environ["TEPHRA2"], "conf", "grid", "wind"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    np.testing.assert_allclose(
        np.loadtxt(output.stdout.splitlines(), usecols=3), tephra().predict(sites), rtol=2e-5
    )


words = st.sampled_from(
    ["0", "-1", "1e308", "1e999", "nan", "1e-320", "2 1", "0 1e300", "", "/*", "#geocal CRS x"]
)


@given(st.binary(max_size=200), st.dictionaries(st.integers(0, 20), words, max_size=2))
def test_any_bytes_give_a_model_or_our_error(tmp_path, junk, changes):
    lines = FORWARD.split("\n")
    mangled = "\n".join(
        f"{line.split()[0]} {changes[i]}" if i in changes else line for i, line in enumerate(lines)
    ).encode()
    for content in (junk, mangled, mangled + b"\n" + junk):
        (tmp_path / "a.conf").write_bytes(content)
        with unwarned(), suppress(geocal.GeocalError):
            assert isinstance(
                geocal.Tephra2.from_config(tmp_path / "a.conf", WIND, UTM), geocal.Tephra2
            )
