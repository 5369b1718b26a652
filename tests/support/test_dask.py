import os

import numpy as np
import rasterio
import xarray as xr
from distributed import Client, LocalCluster

import geocal

from helpers import FIELD, clustered, tephra

LAYOUT = {"bounds": (480e3, 8.98e6, 540e3, 9.03e6), "resolution": 100, "elevation": 0}


def test_a_chunked_grid_is_lazy_and_each_chunk_is_computed_once(tmp_path):
    calls = []
    model = geocal.FunctionModel(lambda sites: calls.append(None) or sites.x.values)
    grid = model.render(crs="local", chunks=200, **LAYOUT)
    assert (grid.chunks, calls) == (((200, 200, 100), (200, 200, 200)), [])
    grid.assign_attrs(units="m").calib.to_geotiff(tmp_path / "a.tif")
    assert len(calls) == 9


def test_on_a_cluster_that_loses_a_worker(tmp_path):
    flag = tmp_path / "lose-a-worker"

    def mortal(sites, mean):
        if os.getpid() != parent and flag.exists() and sites.value[0] > 0:
            try:
                flag.unlink()
            except FileNotFoundError:
                pass
            else:
                os._exit(1)
        return np.full(sites.sizes["site"], mean)

    parent = os.getpid()
    fit = clustered().calib.fit(geocal.FunctionModel(mortal, mean=(-9, 9)), variogram=FIELD)
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        tephra().render(chunks=256, **LAYOUT).calib.to_geotiff(tmp_path / "a.tif")
        flag.touch()
        samples = fit.bootstrap(12, executor=client, progress=False).samples
        client.wait_for_workers(2)
    assert not flag.exists()
    xr.testing.assert_identical(samples, fit.bootstrap(12).samples)
    with rasterio.open(tmp_path / "a.tif") as file:
        np.testing.assert_allclose(file.read(1), tephra().render(**LAYOUT), rtol=2e-6, atol=1e-100)
