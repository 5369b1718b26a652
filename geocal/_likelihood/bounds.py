"""The probability that correlated errors all lie within their bounds.

Paths go from site to site, each drawn within the next bounds and weighted by their probability
(Genz's sequential form). The paths follow a randomly shifted lattice, so the estimate is unbiased
however few they are, and a sampler that keeps each estimate with its draw is exact.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import special

from geocal._likelihood.solvers import Chain, Near
from geocal._support.jit import kernel
from geocal._support.types import Floats, Indices


def within_bounds(
    chains: Chain, near: Near, low: Floats, high: Floats, paths: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """The log-probability for each case, and one draw of its errors given the bounds.

    The parts of `chains`, and the bounds, have the cases on their first axis.
    """
    cases, sites = low.shape
    errors = np.zeros((cases, sites, paths))
    log_weights, total = np.zeros((cases, paths)), np.zeros(cases)
    is_dense = near.shape[1] == sites and bool((near[-1] == np.arange(sites)).all())
    for site, step in enumerate(_lattice_steps(sites)):
        earlier = errors[:, :site] if is_dense else errors[:, near[site]]
        slopes = chains.slopes[:, site, None, : earlier.shape[1]]
        mean = chains.shifts[:, site, None] + (slopes @ earlier)[:, 0]
        sd = chains.sds[:, site, None]
        shares = np.abs(2 * ((random.random((cases, 1)) + step * np.arange(paths)) % 1) - 1)
        log_chance, draws = _cut_normal(
            (low[:, site, None] - mean) / sd, (high[:, site, None] - mean) / sd, shares
        )
        errors[:, site] = mean + sd * draws
        log_weights += log_chance
        top = log_weights.max(axis=1, keepdims=True)
        weights = np.exp(log_weights - top)
        sums = weights.sum(axis=1)
        # Left alone, a few paths would soon hold all the weight.
        is_uneven = sums**2 < 0.3 * paths * np.einsum("ij,ij->i", weights, weights)
        is_last = site == sites - 1
        if (due := np.flatnonzero(is_uneven | is_last)).size:
            total[due] += top[due, 0] + np.log(sums[due] / paths)
            log_weights[due] = 0.0
            _resample_paths(
                errors, site + 1, due, weights, random.random(due.size), 1 if is_last else paths
            )
    return total, errors[:, :, 0]


@kernel
def _resample_paths(
    errors: Floats, sites: int, cases: Indices, weights: Floats, shifts: Floats, count: int
) -> None:
    """For each of some cases, put `count` paths in front, chosen as `resampled` would."""
    for index, case in enumerate(cases):
        old, step = errors[case, :sites].copy(), weights[case].sum() / count
        path, end = 0, weights[case, 0]
        for place in range(count):
            while path < weights.shape[1] - 1 and end <= (shifts[index] + place) * step:
                path += 1
                end += weights[case, path]
            for site in range(sites):
                errors[case, site, place] = old[site, path]


def resampled(weights: Floats, count: int, random: np.random.Generator) -> Indices:
    """Indices in proportion to their weights, with as little chance in it as can be."""
    ends = np.cumsum(weights)
    places = (random.random() + np.arange(count)) * (ends[-1] / count)
    return np.asarray(np.searchsorted(ends[:-1], places, side="right"))


def log_between(low: Floats, high: Floats) -> Floats:
    """The log-probability that a standard normal lies in each interval, however far out."""
    return _cut_normal(low, high, np.array(0.5))[0]


def _cut_normal(low: Floats, high: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The log-probability of each interval, and the point with this share of it below."""
    shares = np.clip(shares, 1e-15, 1 - 1e-15)
    if np.isneginf(low).all():
        log_chance = special.log_ndtr(high)
        return log_chance, special.ndtri_exp(log_chance + np.log(shares))
    # Only the lower tail keeps its digits, so an interval above the mean is mirrored.
    sign = np.where(low > -high, -1.0, 1.0)
    top = special.log_ndtr(np.minimum(high, -low))
    below = special.log_ndtr(np.minimum(low, -high)) - top
    inside = np.maximum(-np.expm1(below), 1e-300)
    return top + np.log(inside), sign * special.ndtri_exp(top + np.log1p(-inside * shares))


@cache
def _lattice_steps(count: int) -> Floats:
    """Square roots of primes, whose multiples fill a cube evenly (Richtmyer's rule)."""
    is_prime = np.ones(20 * count + 20, dtype=bool)
    is_prime[:2] = False
    for number in range(2, int(is_prime.size**0.5) + 1):
        is_prime[number * number :: number] = False
    return np.sqrt(np.flatnonzero(is_prime)[:count]) % 1
