"""Plain reference implementations, and small surveys and models that many tests use."""

import warnings
from contextlib import contextmanager

import numpy as np
from scipy.spatial.distance import cdist

import geocal

UTM = "EPSG:32749"
FIELD = geocal.Matern(nugget=1, partial_sill=4, range=2500)
PAPER_VARIOGRAM = geocal.Matern(nugget=0.0105742, partial_sill=0.04067892, range=2841.04255)
_NAMES = [
    "plume_height",
    "mass",
    "diffusion",
    "beta",
    "fall_time_threshold",
    "median_phi",
    "sigma_phi",
]
PAPER_UNWEIGHTED = dict(
    zip(_NAMES, [22718, 6.61292e10, 10403, 2.7677, 11382, 0.859525, 0.840127], strict=True)
)
PAPER_WEIGHTED = dict(
    zip(_NAMES, [17966, 6.83535e10, 13823, 1.25203, 3234, 0.877705, 1.33828], strict=True)
)


@contextmanager
def unwarned():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", geocal.GeocalWarning)
        yield


def points_of(sites):
    return np.column_stack([sites.x, sites.y])


def covariance(model, sites):
    points = points_of(sites)
    return model.partial_sill * model.correlation(cdist(points, points)) + model.nugget * np.eye(
        len(points)
    )


def clustered(count=60, seed=0, model=FIELD, crs="local", clusters=4):
    """A Gaussian field at sites that mostly crowd together, drawn without geocal's help."""
    random = np.random.default_rng(seed)
    points = random.uniform(0, 40e3, (count, 2))
    crowd = count * 2 // 3
    points[:crowd] = points[-clusters:][random.integers(clusters, size=crowd)] + random.normal(
        0, 900, (crowd, 2)
    )
    x, y = (points + np.array([480e3, 9e6])).T
    sites = geocal.observations(x, y, crs=crs)
    values = np.linalg.cholesky(covariance(model, sites)) @ random.normal(size=count)
    return geocal.observations(x, y, values, crs=crs)


def line(sites, level, slope):
    return level + slope * (sites.x.values - 500e3) / 1e4


def line_model():
    return geocal.FunctionModel(line, level=(-20, 20), slope=(-10, 10))


def line_design(sites):
    return np.column_stack([np.ones(sites.sizes["site"]), (sites.x.values - 500e3) / 1e4])


def tephra(**changes):
    """A small eruption at (500000, 9000000), with a wind towards the east."""
    arguments = {
        "vent": geocal.Vent(500e3, 9e6, 1500, crs=UTM),
        "wind": geocal.Wind([0, 5e3, 20e3], [3, 10, 15], [60, 80, 110]),
        "plume_height": 12e3,
        "mass": 1e10,
        "diffusion": 3000,
        "fall_time_threshold": 3000,
        "median_phi": 0,
        "sigma_phi": 1.5,
        "alpha": 3,
        "beta": 2,
        "column_steps": 20,
        "size_steps": 20,
    }
    return geocal.Tephra2(**arguments | changes)


def tephra_survey(count=30, noise=0.1):
    random = np.random.default_rng(1)
    x, y = 500e3 + random.uniform(0, 25e3, count), 9e6 + random.uniform(-6e3, 8e3, count)
    sites = geocal.observations(x, y, crs=UTM, elevation=400)
    errors = geocal.Matern(nugget=0.1, partial_sill=1, range=3000)
    factor = 10 ** (
        noise * np.linalg.cholesky(covariance(errors, sites)) @ random.normal(size=count)
    )
    loads = tephra().predict(sites)
    return loads.copy(data=loads.values * factor).to_dataset()


def gaussian_deposit(grid, centre=(500e3, 9e6), spread=5e3, mass=1e9):
    """A round Gaussian on a grid in metres."""
    squared = (grid.x - centre[0]) ** 2 + (grid.y - centre[1]) ** 2
    load = mass / (2 * np.pi * spread**2) * np.exp(-squared / (2 * spread**2))
    return grid.copy(data=load.transpose("y", "x").values).assign_attrs(units="kg m-2")
