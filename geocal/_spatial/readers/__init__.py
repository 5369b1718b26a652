"""Reading observations from users' files and frames."""

from geocal._spatial.readers.reading import read_observations, read_sites

__all__ = ["read_observations", "read_sites"]
