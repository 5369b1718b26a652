"""Calibrate physical models against clustered, spatially correlated field surveys."""

from geocal._spatial.observations import observations
from geocal._tephra.wind import Wind
from geocal.errors import GeocalError, GeocalWarning, InputError, MissingExtraError, TooLargeError

__all__ = [
    "GeocalError",
    "GeocalWarning",
    "InputError",
    "MissingExtraError",
    "TooLargeError",
    "Wind",
    "observations",
]
