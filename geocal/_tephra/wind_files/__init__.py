"""Reading wind profiles from users' files."""

from geocal._tephra.wind_files.reading import read_wind, read_winds

__all__ = ["read_wind", "read_winds"]
