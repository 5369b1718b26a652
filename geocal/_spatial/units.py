"""Lengths and masses per area, as people spell them."""

from __future__ import annotations

import re
import unicodedata

import numpy as np

from geocal._support.checks import as_floats
from geocal._support.types import Floats
from geocal.errors import InputError

_METRES = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "um": 1e-6}
_METRES |= {"ft": 0.3048, "in": 0.0254, "yd": 0.9144, "mi": 1609.344, "usft": 1200 / 3937}
_KILOGRAMS = {"kg": 1.0, "g": 1e-3, "mg": 1e-6, "t": 1e3, "lb": 0.45359237}
_SQUARE_METRES = {f"{name}2": size**2 for name, size in _METRES.items()} | {"ha": 1e4}
_SPELLINGS = {
    r"_": " ",
    r"met(er|re)s?": "m",
    r"gram(me)?s?|\bgr\b": "g",
    r"^gsm$": "g/m2",
    r"lbs|pounds?": "lb",
    r"tonnes?": "t",
    r"kilo": "k",
    r"deci": "d",
    r"centi": "c",
    r"milli": "m",
    r"micro|μ": "u",
    r"f(oo|ee)t": "ft",
    r"^(us[ -]?(survey ?)?ft|ft ?\(?us\)?)$": "usft",
    r"inch(es)?": "in",
    r"yards?": "yd",
    r"miles?": "mi",
    r"per": "/",
    r"(?:square|sq\.?) ?(\w+)": r"\g<1>2",
    r" ?(a\.?m?\.?s\.?l\.?|(?<= )msl|above (mean )?sea level|s\.?n\.?m\.?)$": "",
    r"\^|\*\*|[{}]": "",
    r"[−–]": "-",
}
_THICKNESS = re.compile(
    r"thick|thk|depth|isopach|espesor|espessura|spessore|[eé]paisseur|dicke|m[aä]chtigkeit|tebal"
    r"|þykkt|мощность|толщина|厚",
    re.IGNORECASE,
)


def _spelled_plainly(units: object) -> str:
    text = unicodedata.normalize("NFKC", str(units)).strip()
    # Letter case matters only here: Mg is a tonne, and mg a milligram.
    text = re.sub(r"^Mg(?=[ ./]*(?:m|ha))", "t", text).lower()
    for pattern, plain in _SPELLINGS.items():
        text = re.sub(pattern, plain, text)
    return text


def metres_in(units: object) -> float | None:
    """The metres in one such unit, or None if it is not a length."""
    return _METRES.get(_spelled_plainly(units))


def kilograms_per_square_metre_in(units: object) -> float | None:
    """The kg/m² in one such unit, or None if it is not a mass per area."""
    text = re.sub(r"[ .*·⋅]", "", _spelled_plainly(units))
    for mass, kilograms in _KILOGRAMS.items():
        for area, square_metres in _SQUARE_METRES.items():
            negative_power = "ha-1" if area == "ha" else f"{area[:-1]}-2"
            if text in (f"{mass}/{area}", mass + negative_power, mass + area):
                return kilograms / square_metres
    return None


def is_known_unit(units: object) -> bool:
    """Whether this is a length or a mass per area."""
    return bool(metres_in(units) or kilograms_per_square_metre_in(units))


def looks_like_thickness(name: object) -> bool:
    """Whether a name without units speaks of a thickness, in one of the field's languages."""
    return bool(_THICKNESS.search(str(name)))


def conversion_factor(source: object, target: object) -> float | None:
    """What turns values in `source` units into `target` units, or None if nothing known does."""
    if _spelled_plainly(source) == _spelled_plainly(target):
        return 1.0
    for size_of in (metres_in, kilograms_per_square_metre_in):
        if (have := size_of(source)) and (want := size_of(target)):
            return have / want
    return None


def stated_factor(source: object, target: object) -> float | None:
    """As `conversion_factor`, but a side that states no units is taken to have the other's."""
    return conversion_factor(source, target) if source and target else 1.0


def converted(values: object, units: str | None, name: str) -> Floats:
    """An argument's numbers in `units`. Only a DataArray, alone or in a list, states its own."""
    if isinstance(values, list | tuple) and any(hasattr(each, "attrs") for each in values):
        return np.concatenate([converted(each, units, name).ravel() for each in values])
    stated = getattr(values, "attrs", {}).get("units")
    factor = stated_factor(stated, units)
    if factor is None:
        raise InputError(f"{name} is in {stated!r}, which cannot be converted. Give it in {units}.")
    return np.asarray(as_floats(values, name) * factor)


def squared(units: str | None) -> str | None:
    """The units of a variance."""
    return units if units in (None, "", "1") else f"({units})^2"
