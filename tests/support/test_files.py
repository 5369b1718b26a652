"""A full disk or a kill leaves the earlier file as it was."""

import signal
import subprocess
import sys

import pytest

import geocal
from geocal._support.files import write_text

from helpers import tephra

WRITERS = {
    "a.tif": lambda fit, load, path: load.calib.to_geotiff(path),
    "a.geojson": lambda fit, load, path: load.calib.contours([1, 3]).to_file(path),
    "a.gpkg": lambda fit, load, path: load.calib.contours([1, 3]).to_file(path),
    "a.csv": lambda fit, load, path: fit.sites.calib.to_file(path),
    "a.nc": lambda fit, load, path: fit.save(path),
    "a.conf": lambda fit, load, path: fit.model.to_config(path),
    "a.txt": lambda fit, load, path: fit.model.wind.to_text(path),
}


@pytest.mark.parametrize("share", [0.2, 0.9])
@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk(name, share, tephra_fit, tmp_path):
    resource = pytest.importorskip("resource")
    path, load = tmp_path / name, tephra().render((490e3, 8.98e6, 560e3, 9.04e6), 100, elevation=0)
    WRITERS[name](tephra_fit, load, path)
    room = int(share * path.stat().st_size)
    path.write_text("earlier")
    usual, handler = (
        resource.getrlimit(resource.RLIMIT_FSIZE),
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
    try:
        with pytest.raises(geocal.GeocalError, match="Could not write"):
            WRITERS[name](tephra_fit, load, path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        signal.signal(signal.SIGXFSZ, handler)
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_a_kill_midway(tmp_path):
    (tmp_path / "a.tif").write_text("earlier")
    script = (
        "import geocal, os\n"
        "model = geocal.FunctionModel(lambda s: s.x.values if s.y[0] > 2000 else os._exit(9))\n"
        "grid = model.render((0, 0, 4000, 4000), 1, crs='local', chunks=1000)\n"
        "grid.assign_attrs(units='m').calib.to_geotiff('a.tif')"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 9
    assert (tmp_path / "a.tif").read_text() == "earlier"


def test_bad_paths_are_named(tmp_path):
    with pytest.raises(geocal.InputError, match="is a folder"):
        write_text(tmp_path, "")
    with pytest.raises(geocal.InputError, match="does not exist"):
        write_text(tmp_path / "no/a.txt", "")


@pytest.mark.parametrize(
    ("module", "extra", "use"),
    [
        (
            "dask.array",
            "dask",
            lambda: geocal.ConstantMean(1).render((0, 0, 2, 2), 1, crs="local", chunks=1),
        ),
        (
            "geopandas",
            "vector",
            lambda: geocal.observations([0], [0], crs="local").calib.to_file("a.gpkg"),
        ),
    ],
)
def test_a_missing_extra_is_named(module, extra, use, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(geocal.MissingExtraError, match=rf"\[{extra}\]"):
        use()
