"""What Nguyen, Rabonza and Lallemant report, to set beside our results."""

from __future__ import annotations

from geocal import Matern

_NAMES = (
    "plume_height",
    "mass",
    "diffusion",
    "beta",
    "fall_time_threshold",
    "median_phi",
    "sigma_phi",
)


def _by_name(*values: float) -> dict[str, float]:
    return dict(zip(_NAMES, values, strict=True))


# Table 1.
KELUD_ESTIMATES = {
    "paper unweighted": _by_name(22718, 6.61292e10, 10403, 2.7677, 11382, 0.859525, 0.840127),
    "paper weighted": _by_name(17966, 6.83535e10, 13823, 1.25203, 3234, 0.877705, 1.33828),
}
KELUD_VARIOGRAM = Matern(nugget=0.0105742, partial_sill=0.04067892, range=2841.04255)

# Table 2, in percent of the true value.
MEDIAN_BIAS = {
    "paper unweighted": _by_name(7.46, 11.38, -2.93, 23.86, 29.11, 8.97, 2.57),
    "paper weighted": _by_name(5.75, 10.80, -2.68, 11.94, 28.39, 6.56, -6.52),
}
MEDIAN_DEVIATION = {
    "paper unweighted": _by_name(22.95, 30.61, 16.01, 61.93, 83.23, 41.95, 48.84),
    "paper weighted": _by_name(22.47, 25.47, 15.43, 55.14, 65.60, 35.31, 46.52),
}
PERCENT_BY_ROUNDS = {1: 90, 2: 6, 3: 4}
