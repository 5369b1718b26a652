"""Loads at many sites and on flat grids: the layer between the kernels and xarray."""

from __future__ import annotations

from functools import partial

import numpy as np

from geocal._support.threads import spans, thread_map
from geocal._support.types import Floats
from geocal._tephra import landing
from geocal._tephra.flat import sum_on_grid
from geocal._tephra.kernels import EAST, NORTH, PEAK, SHARPNESS, Eruption, Release
from geocal._tephra.settling import fall

_SITES_AT_ONCE = 2048
_NO_SHARES = np.empty((0, 0))
# Below these loads, the parts that underflow in double and in single precision may matter.
_FAINTEST, _FAINTEST_ROUGH = 1e-280, 1e-40


def at_sites(
    eruption: Eruption, release: Release, positions: Floats, *, rough: bool = False
) -> Floats:
    """Load for each kilogram erupted, at rows of east, north and elevation.

    It is fastest where rows of one elevation are side by side. `rough` takes about a third of
    the time, for a relative error of up to 1e-3.
    """
    return _at_sites(eruption, release, positions, _NO_SHARES, rough)


def with_size_shares(
    eruption: Eruption, release: Release, positions: Floats, *, rough: bool = False
) -> tuple[Floats, Floats]:
    """The same loads, and each size's share of them as (site, size).

    Shares have the loads' error as a part of the whole, so a smaller one may be given as 0.
    """
    shares = np.zeros((len(positions), release.phi.size))
    loads = _at_sites(eruption, release, positions, shares, rough)
    faint = (loads < _FAINTEST).nonzero()[0]
    if faint.size:
        shares[faint] = _shares_from_logarithms(eruption, release, positions[faint])
    return loads, shares


def _at_sites(
    eruption: Eruption, release: Release, positions: Floats, shares: Floats, rough: bool
) -> Floats:
    summed = partial(landing.loads_at_sites, *fall(eruption, release), eruption, release)
    if len(positions) <= _SITES_AT_ONCE:
        loads = summed(positions, shares, rough)
    else:
        chunks = spans(len(positions), _SITES_AT_ONCE)
        pieces = thread_map(lambda chunk: summed(positions[chunk], shares[chunk], rough), chunks)
        loads = np.concatenate(pieces)
    # Whatever single precision cannot hold, NaN included, ends up this faint.
    if rough and (faint := (loads < _FAINTEST_ROUGH).nonzero()[0]).size:
        exact_shares = np.zeros((faint.size if len(shares) else 0, shares.shape[1]))
        loads[faint] = summed(positions[faint], exact_shares, False)
        if len(shares):
            shares[faint] = exact_shares
    return loads


def _shares_from_logarithms(eruption: Eruption, release: Release, positions: Floats) -> Floats:
    """Each size's share where the load itself underflows. This is slow, but seldom needed."""
    parcels, _ = fall(eruption, release)
    sizes, levels = release.phi.size, release.level_shares.size
    shares = np.empty((len(positions), sizes))
    for site, (east, north, elevation) in enumerate(positions):
        landed = landing.land_at(parcels, eruption, release, elevation)[:, : sizes * levels]
        squares = (east - landed[EAST]) ** 2 + (north - landed[NORTH]) ** 2
        powers = np.log2(landed[PEAK], out=np.full_like(squares, -np.inf), where=landed[PEAK] > 0)
        powers -= squares * landed[SHARPNESS]
        terms = np.exp2(np.maximum(powers - powers.max(), -1000))
        shares[site] = terms.reshape(sizes, levels).sum(axis=1) / terms.sum()
    return shares


def by_size(eruption: Eruption, release: Release, positions: Floats) -> Floats:
    """The same, with a column for each size."""
    parcels, _ = fall(eruption, release)
    sizes, levels = release.phi.size, release.level_shares.size
    return np.column_stack(
        [
            landing.loads_from(parcels[:, size].copy(), eruption, release, positions)
            for size in spans(sizes * levels, levels)
        ]
    )


def on_flat_grid(
    eruption: Eruption, release: Release, east: Floats, north: Floats, elevation: float
) -> Floats:
    """Load for each kilogram erupted, on (north, east) at one elevation."""
    landed = landing.land_at(fall(eruption, release)[0], eruption, release, elevation)
    loads: Floats = sum_on_grid(landed[None], east, north)[0]
    return loads
