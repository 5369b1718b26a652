"""Time a variogram and weights by whichever geocal is in the working folder.

The arguments are a file of x, y and values, and one for the results. It uses only what the first
release has.
"""

import sys
import time
from pathlib import Path

import numpy as np

import geocal

if not Path(geocal.__file__).resolve().is_relative_to(Path.cwd().resolve()):
    sys.exit(f"{Path.cwd()} is not a checkout of geocal.")
columns = np.load(sys.argv[1])
# This compiles, or loads, every kernel that a large survey needs.
geocal.observations(*columns[:, :6000], crs="local").calib.ci_weights(neighbours=10)

sites = geocal.observations(*columns, crs="local")
start = time.perf_counter(), time.process_time()
variogram = sites.calib.variogram()
# The true model, as the last digits of a fitted range would move the pooled cells of the weights.
weights = sites.calib.ci_weights(geocal.Matern(nugget=1, partial_sill=4, range=2500))
seconds, cpu = np.subtract([time.perf_counter(), time.process_time()], start)
model = variogram.model
np.savez(
    sys.argv[2],
    seconds=seconds,
    cpu=cpu,
    parameters=[model.nugget, model.partial_sill, model.range],
    weights=weights.values,
)
