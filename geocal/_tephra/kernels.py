"""How Tephra2's parcels spread and land, and the compiled loops that sum them.

A parcel is one grain size released from one height. Tables of parcels are flat, with the levels
of each size side by side, so that any run of sizes is one long loop that vectorises. Positions
are metres east and north of the vent.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from geocal._support.jit import kernel, scalar
from geocal._support.types import Floats

# Whatever a kernel skips adds up to less than this share of the load at the site or cell.
NEGLIGIBLE = 1e-6
# Loops over parcels start and stop at multiples of this, so that no scalar remainder is left.
STRIDE = 32
_LOG2_E = math.log2(math.e)


class Eruption(NamedTuple):
    """The numbers that decide how parcels fall."""

    vent_elevation: float
    plume_height: float
    diffusion: float
    eddy: float
    fall_time_threshold: float
    pumice_density: float
    lithic_density: float


class Release(NamedTuple):
    """Where the mass leaves the column, and the wind at the vent and then at each level."""

    phi: Floats
    size_shares: Floats
    level_shares: Floats
    wind_speed: Floats
    wind_direction: Floats


class Ground(NamedTuple):
    """The further fall from the vent's elevation to a site's, and the wind over it."""

    depth: float
    wind_east: float
    wind_north: float


# Rows of the table of parcels as they pass the vent's elevation. Slowness is the time for each
# further metre. The column's width enters as a time for fine grains and a spread for coarse ones.
SHARE, TIME, DRIFT_EAST, DRIFT_NORTH, SLOWNESS, COLUMN_TIME, COLUMN_SPREAD = range(7)
# Rows of the table of landed parcels, each a Gaussian: peak · 2^(−distance² · sharpness).
PEAK, SHARPNESS, EAST, NORTH = range(4)


@scalar
def fine_spread(time: float, column_time: float, eruption: Eruption) -> float:
    """Twice the variance, in m², of a parcel that falls for longer than the threshold."""
    age = time + column_time
    return 1.6 * eruption.eddy * age * age * math.sqrt(age)


@scalar
def coarse_spread(time: float, column_spread: float, eruption: Eruption) -> float:
    """Twice the variance, in m², of a parcel that lands sooner."""
    return 4 * eruption.diffusion * time + column_spread


@scalar
def inverse_spread(
    time: float, column_time: float, column_spread: float, eruption: Eruption
) -> float:
    """One over whichever spread applies. A single inverse square root serves both laws."""
    is_fine = time >= eruption.fall_time_threshold
    base = time + column_time if is_fine else coarse_spread(time, column_spread, eruption)
    # Single precision is three times as fast here, and one Newton step restores the digits.
    root = float(np.float32(1) / np.sqrt(np.float32(base)))
    root *= 1.5 - 0.5 * base * root * root
    square = root * root
    return square * square * root * (1 / (1.6 * eruption.eddy)) if is_fine else square


@scalar
def half_to_the(x: float) -> float:
    """2^(−x) for x ≥ 0, within 6e-9. The library's version would stop a loop from vectorising."""
    x = min(x, 1023.0)
    # Adding 2^52 rounds, and leaves an integer in the low bits to shift into the exponent.
    offset = 2.0**52 + 1023
    rounded = offset - x
    r = (offset - rounded) - x
    # A Chebyshev fit to 2^r on [−½, ½].
    series = 0.00015453162941980736
    series = series * r + 0.0013390863364174759
    series = series * r + 0.00961808255728395
    series = series * r + 0.055503571142201544
    series = series * r + 0.24022650760568132
    series = series * r + 0.6931471880262287
    series = series * r + 1.0
    return series * float(np.int64(np.float64(rounded).view(np.int64) << 52).view(np.float64))


@scalar
def _ground(eruption: Eruption, release: Release, elevation: float) -> Ground:
    vent = eruption.vent_elevation
    # Below the vent the wind dies away towards sea level.
    speed = release.wind_speed[0] * (elevation / vent if vent > 0 else 1.0)
    angle = math.radians(release.wind_direction[0])
    return Ground(max(vent - elevation, 0.0), speed * math.sin(angle), speed * math.cos(angle))


@scalar
def _gaussian(
    parcels: Floats, i: int, eruption: Eruption, ground: Ground
) -> tuple[float, float, float, float]:
    """The peak, sharpness and centre of one parcel on the ground."""
    seconds = ground.depth * parcels[SLOWNESS, i]
    inverse = inverse_spread(
        parcels[TIME, i] + seconds, parcels[COLUMN_TIME, i], parcels[COLUMN_SPREAD, i], eruption
    )
    return (
        parcels[SHARE, i] * inverse,
        inverse * _LOG2_E,
        parcels[DRIFT_EAST, i] + seconds * ground.wind_east,
        parcels[DRIFT_NORTH, i] + seconds * ground.wind_north,
    )


@kernel
def _land(parcels: Floats, eruption: Eruption, ground: Ground) -> Floats:
    landed = np.empty((4, parcels.shape[1]))
    for i in range(parcels.shape[1]):
        peak, sharpness, east, north = _gaussian(parcels, i, eruption, ground)
        landed[PEAK, i], landed[SHARPNESS, i] = peak, sharpness
        landed[EAST, i], landed[NORTH, i] = east, north
    return landed


@kernel
def _deposit(landed: Floats, first: int, stop: int, east: float, north: float) -> float:
    total = 0.0
    # Unsigned indices spare the check for negative ones, which would stop vectorisation.
    for i in range(np.uint64(first), np.uint64(stop)):
        dx, dy = east - landed[EAST, i], north - landed[NORTH, i]
        total += landed[PEAK, i] * half_to_the((dx * dx + dy * dy) * landed[SHARPNESS, i])
    return total


@kernel
def _land_and_deposit(
    parcels: Floats,
    eruption: Eruption,
    ground: Ground,
    first: int,
    stop: int,
    east: float,
    north: float,
) -> float:
    total = 0.0
    for i in range(np.uint64(first), np.uint64(stop)):
        peak, sharpness, centre_east, centre_north = _gaussian(parcels, i, eruption, ground)
        dx, dy = east - centre_east, north - centre_north
        total += peak * half_to_the((dx * dx + dy * dy) * sharpness)
    return total


@kernel
def _envelopes(
    parcels: Floats, boxes: Floats, eruption: Eruption, release: Release, ground: Ground
) -> Floats:
    """For each size, a box with Gaussian flanks that lies above the sum of its parcels."""
    sizes, levels = release.phi.size, release.level_shares.size
    envelopes = np.empty((6, sizes))
    for size in range(sizes):
        low, high = np.uint64(size * levels), np.uint64((size + 1) * levels - 1)
        seconds = ground.depth * parcels[SLOWNESS, low]
        first, last = parcels[TIME, low] + seconds, parcels[TIME, high] + seconds
        # Each spread grows with height, but a size may change from one to the other on the way.
        narrowest, widest = np.inf, 0.0
        if last >= eruption.fall_time_threshold:
            narrowest = fine_spread(first, parcels[COLUMN_TIME, low], eruption)
            widest = fine_spread(last, parcels[COLUMN_TIME, high], eruption)
        if first < eruption.fall_time_threshold:
            narrowest = min(narrowest, coarse_spread(first, parcels[COLUMN_SPREAD, low], eruption))
            widest = max(widest, coarse_spread(last, parcels[COLUMN_SPREAD, high], eruption))
        envelopes[PEAK, size] = release.size_shares[size] / (math.pi * narrowest)
        envelopes[SHARPNESS, size] = _LOG2_E / widest
        for edge in range(4):
            wind = ground.wind_east if edge < 2 else ground.wind_north
            envelopes[2 + edge, size] = boxes[edge, size] + seconds * wind
    return envelopes


@kernel
def _ceilings(envelopes: Floats, east: float, north: float, ceilings: Floats) -> int:
    """Fill in the most that each size can deposit at a site, and give the likeliest size."""
    for size in range(ceilings.size):
        dx = max(envelopes[2, size] - east, east - envelopes[3, size], 0.0)
        dy = max(envelopes[4, size] - north, north - envelopes[5, size], 0.0)
        flank = half_to_the((dx * dx + dy * dy) * envelopes[SHARPNESS, size])
        ceilings[size] = envelopes[PEAK, size] * flank
    likeliest, highest = 0, 0.0
    for size in range(ceilings.size):
        if ceilings[size] > highest:
            likeliest, highest = size, ceilings[size]
    return likeliest


@scalar
def _sizes_that_matter(ceilings: Floats, likeliest: int, allowance: float) -> tuple[int, int]:
    first, stop = 0, ceilings.size
    skipped = 0.0
    while first < likeliest and (skipped := skipped + ceilings[first]) <= allowance / 2:
        first += 1
    skipped = 0.0
    while stop > likeliest + 1 and (skipped := skipped + ceilings[stop - 1]) <= allowance / 2:
        stop -= 1
    return first, stop


@kernel
def loads_at_sites(
    parcels: Floats, boxes: Floats, eruption: Eruption, release: Release, sites: Floats
) -> Floats:
    """Load for each kilogram erupted, at rows of east, north and elevation.

    Each site sums only the sizes that can matter to it: those whose ceiling there is not
    negligible beside what its likeliest size deposits. The error is therefore relative, however
    small the load. Neighbouring rows of one elevation share their landed parcels.
    """
    count, levels = len(sites), release.level_shares.size
    loads, ceilings = np.empty(count), np.empty(release.phi.size)
    start = 0
    while start < count:
        end = start + 1
        while end < count and sites[end, 2] == sites[start, 2]:
            end += 1
        ground = _ground(eruption, release, sites[start, 2])
        envelopes = _envelopes(parcels, boxes, eruption, release, ground)
        is_shared = end - start > 4
        landed = _land(parcels, eruption, ground) if is_shared else parcels
        for site in range(start, end):
            east, north = sites[site, 0], sites[site, 1]
            likeliest = _ceilings(envelopes, east, north, ceilings)
            sizes = likeliest, likeliest + 1
            for is_first_look in (True, False):
                first = sizes[0] * levels // STRIDE * STRIDE
                stop = -(-sizes[1] * levels // STRIDE) * STRIDE
                if is_shared:
                    load = _deposit(landed, first, stop, east, north)
                else:
                    load = _land_and_deposit(parcels, eruption, ground, first, stop, east, north)
                if is_first_look:
                    sizes = _sizes_that_matter(ceilings, likeliest, NEGLIGIBLE * load)
            loads[site] = load
        start = end
    return loads


@kernel
def loads_from(parcels: Floats, eruption: Eruption, release: Release, sites: Floats) -> Floats:
    """As `loads_at_sites`, from some of the parcels and with nothing skipped."""
    loads, count = np.empty(len(sites)), parcels.shape[1]
    for site in range(len(sites)):
        east, north = sites[site, 0], sites[site, 1]
        ground = _ground(eruption, release, sites[site, 2])
        loads[site] = _land_and_deposit(parcels, eruption, ground, 0, count, east, north)
    return loads


@kernel
def land_at(parcels: Floats, eruption: Eruption, release: Release, elevation: float) -> Floats:
    """The table of Gaussians on flat ground."""
    return _land(parcels, eruption, _ground(eruption, release, elevation))


@kernel
def relevance(landed: Floats, west: float, south: float, east: float, north: float) -> Floats:
    """The most that each parcel deposits in a box, less what is negligible everywhere in it."""
    count = landed.shape[1]
    half_width, half_height = (east - west) / 2, (north - south) / 2
    most, least = np.empty(count), 0.0
    for i in range(count):
        dx = abs(landed[EAST, i] - (west + half_width))
        dy = abs(landed[NORTH, i] - (south + half_height))
        nearest = max(dx - half_width, 0.0) ** 2 + max(dy - half_height, 0.0) ** 2
        farthest = (dx + half_width) ** 2 + (dy + half_height) ** 2
        most[i] = landed[PEAK, i] * half_to_the(nearest * landed[SHARPNESS, i])
        least += landed[PEAK, i] * half_to_the(farthest * landed[SHARPNESS, i])
    for i in range(count):
        most[i] -= NEGLIGIBLE * least / count
    return most


@kernel
def axis_factors(positions: Floats, centres: Floats, sharpness: Floats, scale: Floats) -> Floats:
    """One axis of each Gaussian, as (position, parcel). A flat grid is a product of two such."""
    factors = np.empty((positions.size, centres.size))
    for row in range(positions.size):
        position = positions[row]
        for i in range(centres.size):
            factor = scale[i] * half_to_the((position - centres[i]) ** 2 * sharpness[i])
            # Products below the normal range of a float would slow BLAS a hundredfold.
            factors[row, i] = factor if factor > 1e-150 else 0.0
    return factors
