import pytest

from geocal import read_observations


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a survey file."""

    def read(content, crs="local", reader=read_observations, **options):
        file = tmp_path / "survey.txt"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(file, crs, **options)

    return read
