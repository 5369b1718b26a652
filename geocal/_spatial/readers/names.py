"""The usual names of a survey's columns."""

from __future__ import annotations

import re

from geocal._tables.headings import is_label, words_in

_NAMES = {
    "x": "x e east easting eastings este est rechtswert",
    "y": "y n north northing northings norte nord hochwert",
    "longitude": "lon long lng longitude longitud longitudine",
    "latitude": "lat latitude latitud latitudine",
    "elevation": "elevation elev ele altitude alt elevacion altitud",
    "z": "z",
    "height": "height",
    "zone": "zone zona",
    "value": "value load loading tephraload massloading massload massperarea massperunitarea "
    "massarea mpua mpa thickness",
    "at_least": "atleast",
    "at_most": "atmost",
    "measurement_sd": "measurementsd",
}
_MEANINGS = {name: meaning for meaning, names in _NAMES.items() for name in names.split()}
_AFFIXES = ("utm", "coordinate", "coord", "location", "loc", "point", "wgs84", "decimal", "dd")
_WITH_HEMISPHERE = re.compile(
    r"(lat|latitude) (?:n|s|north|south)|(lon|long|longitude) (?:e|w|east|west)"
)

# How the headings begin under which geocal writes `size_shares`.
OWN_SIZE_CLASS = "size_shares_"


def meaning_of(name: str) -> str | None:
    """What a column of this name holds, if the name is a usual one."""
    word = "".join(words_in(name))
    if sided := _WITH_HEMISPHERE.fullmatch(" ".join(words_in(name))):
        word = sided[1] or sided[2]
    for affix in _AFFIXES:
        word = word.removeprefix(affix).removesuffix(affix)
    return _MEANINGS.get(word) or ("label" if is_label(name) else None)
