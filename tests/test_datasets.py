import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import geocal
from geocal import datasets

FILES = {
    "inversionInput_ci.txt": b"640000\t9120000\t300\t14\t1\n641000\t9121000\t300\t2.5\t0\n",
    "K14WindMidnight.txt": b"100\t2\t90\n30000\t9\t120\n",
}


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Invented files on loopback, in place of the authors' repository."""
    served = tmp_path / "served"
    served.mkdir()
    for name, content in FILES.items():
        (served / name).write_bytes(content)
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=served)
    ) as running:
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(datasets, "_KELUD_URL", f"http://127.0.0.1:{running.server_port}/")
        monkeypatch.setattr(
            datasets,
            "_KELUD_FILES",
            {name: hashlib.sha256(content).hexdigest() for name, content in FILES.items()},
        )
        monkeypatch.setenv("GEOCAL_DATA_DIR", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield served
        running.shutdown()


def test_the_download_is_cached_and_passes_on_the_request(server):
    for _ in range(2):
        with pytest.warns(geocal.GeocalWarning, match="ask to be contacted"):
            assert datasets.kelud().survey.tephra_load.values.tolist() == [14, 2.5]
        for file in server.iterdir():
            file.unlink()


def test_a_changed_or_missing_file_is_refused(server, tmp_path):
    (server / "inversionInput_ci.txt").write_text("<html>")
    with pytest.raises(geocal.GeocalError, match="checksum"):
        datasets.kelud()
    assert not list((tmp_path / "cache").iterdir())
    with pytest.raises(geocal.InputError, match="lacks inversionInput_ci"):
        datasets.kelud(tmp_path)


def test_the_checksums_are_those_of_the_published_files(shared, kelud):
    for name, checksum in datasets._KELUD_FILES.items():
        assert hashlib.sha256((shared / "data/kelud" / name).read_bytes()).hexdigest() == checksum
    assert (kelud.survey.sizes["site"], kelud.survey.tephra_load.sum()) == (
        80,
        pytest.approx(2902.2),
    )


def test_the_synthetic_survey_is_seeded_clustered_and_labelled():
    case = datasets.synthetic()
    assert case.survey.identical(datasets.synthetic().survey)
    assert not np.allclose(case.survey.tephra_load, datasets.synthetic(1).survey.tephra_load)
    assert "Synthetic" in case.survey.attrs["title"]
    assert case.survey.calib.ci_weights(case.errors).mean() < 0.6
