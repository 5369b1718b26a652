"""The units of Tephra2's parameters and winds, and the others that people give them in."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import replace

from geocal._models.parameters import Parameter
from geocal._spatial.units import metres_in
from geocal.errors import InputError

# In the order in which a model lists its parameters, on which checkpoints depend.
UNITS = {
    "plume_height": "m",
    "mass": "kg",
    "diffusion": "m2 s-1",
    "fall_time_threshold": "s",
    "alpha": "",
    "beta": "",
    "plume_ratio": "",
    "median_phi": "phi",
    "sigma_phi": "phi",
    "eddy": "m2 s-1",
    "pumice_density": "kg m-3",
    "lithic_density": "kg m-3",
    "min_phi": "phi",
    "max_phi": "phi",
    "wind_speed": "m s-1",
    "wind_direction": "degree",
    "wind_turn": "degree",
    "wind_factor": "",
}

# For each of our units, the size of others. The patterns match what `_plain` leaves.
_SIZES = {
    "m": {"gpm|geopotentialm": 1.0, "dam|gpdam": 10.0, "kft": 304.8},
    "kg": {"kg": 1.0, "g": 1e-3, "t|metrictons?": 1e3, "kt": 1e6, "lbs?": 0.45359237},
    "s": {"s": 1.0, "min(ute)?s?": 60.0, "h": 3600.0},
    "m s-1": {
        "m/s|ms|mps": 1.0,
        "cm/s": 0.01,
        "km/?h|km?ph": 1 / 3.6,
        "mph|mi(les?)?/h": 0.44704,
        "ft/s|fps": 0.3048,
        "knots?|kts?|kn": 1852 / 3600,
    },
    "m2 s-1": {"m2/s": 1.0, "cm2/s": 1e-4, "km2/s": 1e6, "ft2/s": 0.3048**2},
    "kg m-3": {"kg/m3|g/l": 1.0, "g/cm3|g/cc|g/ml|t/m3": 1e3},
    "phi": {"(phi|φ)(units?)?": 1.0},
    "degree": {"(deg(ree)?s?|°)(clockwise|cw)?": 1.0, "rad(ian)?s?": 180 / math.pi},
    "": {"1?|-|none|dimensionless|unitless|fraction|ratio": 1.0, "%|percent": 0.01},
}
# Here the letter case is the meaning: mg is not Mg.
_LARGE_MASSES = {"Mg": 1e3, "Gg": 1e6, "Tg": 1e9, "Pg": 1e12, "Mt": 1e9, "Gt": 1e12}
_SPELLINGS = {
    r"[\^*{}]": "",
    r"[−–]": "-",
    r"kilo": "k",
    r"met(er|re)s?": "m",
    r"gram(me)?s?": "g",
    r"tonnes?": "t",
    r"f(oo|ee)t": "ft",
    r"sec(ond)?s?": "s",
    r"h(ou)?rs?": "h",
    r"[ _]per[ _]": "/",
    r"[ ._·]?(s|h)-1$": r"/\1",
    r"[ ._·]?(c?m)-3$": r"/\g<1>3",
    r"[ ._·]": "",
}
_ABOVE_SEA = re.compile(r"[ ,_]*\(?(a\.?m?\.?s\.?l\.?|msl|above (mean )?sea.level)\)?$", re.I)


def units_of(parameter: str) -> str | None:
    """The units that Tephra2 takes a parameter in: empty for a pure number, None if unknown."""
    return UNITS.get(re.sub(r"^(wind_speed|wind_direction)_\d+$", r"\1", parameter))


def size_of(units: str, ours: str) -> float | None:
    """One such unit in our own units, or None if it is not known as one of that kind."""
    if ours == "kg" and units.strip() in _LARGE_MASSES:
        return _LARGE_MASSES[units.strip()]
    if ours == "m":
        units = _ABOVE_SEA.sub("", units)
        if metres := metres_in(units):
            return metres
    plain = _plain(units)
    return next((size for text, size in _SIZES[ours].items() if re.fullmatch(text, plain)), None)


def in_our_units(name: str, given: object) -> object:
    """A `Parameter` in the units that Tephra2 takes it in. Anything else is left as it is."""
    if not isinstance(given, Parameter) or not given.units or (ours := units_of(name)) is None:
        return given
    wanted = f"in {ours}" if ours else "as a pure number"
    size = size_of(given.units, ours)
    if size is None:
        raise InputError(
            f"{name} has units of {given.units!r}, which geocal cannot convert. Give it {wanted}, "
            "and leave out units=."
        )
    if size == 1:
        return given
    if given.prior is not None:
        raise InputError(
            f"{name} is in {given.units!r}, and its prior cannot be converted. Give both the "
            f"bounds and the prior {wanted}, and leave out units=."
        )
    return replace(given, low=given.low * size, high=given.high * size, units=ours or None)


def _plain(units: str) -> str:
    text = unicodedata.normalize("NFKC", units).strip().lower()
    for pattern, plain in _SPELLINGS.items():
        text = re.sub(pattern, plain, text)
    return text
