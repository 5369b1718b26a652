"""What a column's heading says: a name, and perhaps units."""

from __future__ import annotations

import re
import unicodedata

_MASS_PER_AREA = r"(?:[km]?g|t|lb)(?:[ ._*·/]|[ _]per[ _]| / )?(?:(?:[cd]?m|ft)[\^*]*[-−⁻]?[2²]|ha)"
_LENGTH = r"[kcmµμ]?m|(?:kilo|centi|milli)?met(?:er|re)s?|ft|feet|inch(?:es)?|m ?a\.?s\.?l\.?"
_SPEED = r"m[/_]s|m[ .]?s[\^*]*[-⁻][1¹]|km[/_]?h|mph|knots?|kts?"
_UNITS = (
    rf"(?:{_MASS_PER_AREA}|{_SPEED}|{_LENGTH}|deg(?:rees?)?(?:[_ ](?:east|north))?|°[NESW]?|ppm|%)"
)

_ONLY_UNITS = re.compile(_UNITS, re.IGNORECASE)
_SUFFIXED = re.compile(rf"(.+?)(?: in |, ?| ?/ ?| |_)({_UNITS})", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)( ?[(\[])((?<=\()[^()]*(?=\))|(?<=\[)[^\[\]]*(?=\]))[)\]]")
_LONGEST = 200


def tidy(heading: str) -> str:
    """A heading on one line, without stray spaces."""
    return " ".join(heading.split())


def split_units(heading: str) -> tuple[str, str | None]:
    """The name and the units in "Load (kg/m2)", "depth_cm" and the like."""
    if len(heading) > _LONGEST:
        return heading, None
    if match := _BRACKETED.fullmatch(heading):
        name, bracket, units = match.groups()
        # In "log(zinc)" the brackets are part of the name.
        if bracket != "(" or not name or _ONLY_UNITS.fullmatch(units.strip()):
            return name.rstrip("_ "), units.strip() or None
    if re.fullmatch(_MASS_PER_AREA, heading, re.IGNORECASE):
        return "", heading
    if match := _SUFFIXED.fullmatch(heading):
        return match[1], re.sub(r"_(?:per_)?(?!east|north)", "/", match[2])
    return heading, None


def looks_like_units(cell: str) -> bool:
    """Whether a cell holds units and nothing else."""
    return bool(_ONLY_UNITS.fullmatch(cell)) or split_units(cell)[0] == "" != cell


def words_in(name: str) -> list[str]:
    """The words of a name in lower case, without accents or punctuation."""
    letters = unicodedata.normalize("NFKD", name).casefold()
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))
