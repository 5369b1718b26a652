"""Compiled loops over pairs of sites.

Correlations come from a table of short polynomials, indexed by the leading bits of the squared
distance. That serves every model alike, within 1e-12, at a hundredth of the time of a Bessel
function.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from geocal._support.jit import kernel, scalar
from geocal._support.types import Floats

TERMS = 6  # of each polynomial
_PIECE_BITS = 5  # 32 pieces between one power of two and the next
_LOWEST_POWER, _HIGHEST_POWER = -80, 26
_FRACTION_BITS = 52 - _PIECE_BITS
_FIRST_PIECE = (1023 + _LOWEST_POWER) << _PIECE_BITS
_PIECES = (_HIGHEST_POWER - _LOWEST_POWER) << _PIECE_BITS
# Small systems are solved this many at a time, one in each lane of the vector unit.
_LANES = 64


def tabulate(correlation: Callable[[Floats], Floats]) -> Floats:
    """Polynomials that follow a correlation function. The first is 1, and the last 0."""
    edges = ((_FIRST_PIECE + np.arange(_PIECES + 1, dtype=np.int64)) << _FRACTION_BITS).view(
        np.float64
    )
    nodes = (1 + np.polynomial.chebyshev.chebpts1(TERMS)) / 2
    values = correlation(np.sqrt(edges[:-1] + np.outer(nodes, np.diff(edges))))
    # Tiny values would turn into subnormal numbers in a factorisation, and slow it badly.
    values[:, values.max(axis=0) < 1e-30] = 0.0
    coefficients = np.linalg.solve(np.vander(nodes), values).T
    return np.ascontiguousarray(np.vstack([np.eye(TERMS)[-1], coefficients, np.zeros(TERMS)]))


@scalar
def _locate(squared: float) -> tuple[int, float]:
    """Where a squared distance's polynomial starts in the flat table, and how far along it lies."""
    bits = int(np.float64(squared).view(np.int64))
    piece = (bits >> _FRACTION_BITS) - _FIRST_PIECE + 1
    return min(max(piece, 0), _PIECES + 1) * TERMS, _mantissa(bits << _PIECE_BITS) - 1


@scalar
def _mantissa(bits: int | np.int64) -> float:
    """The number from 1 to 2 that has these as its last 52 bits."""
    return float(np.int64(bits & (2**52 - 1) | 1023 << 52).view(np.float64))


@scalar
def _with_slope(terms: Floats, first: np.uint64, fraction: float) -> tuple[float, float]:
    slope = terms[first]
    value = slope * fraction + terms[first + np.uint64(1)]
    for term in range(2, TERMS):
        slope = slope * fraction + value
        value = value * fraction + terms[first + np.uint64(term)]
    return float(value), float(slope)


@scalar
def _polynomial(terms: Floats, first: np.uint64, fraction: float) -> float:
    value = terms[first]
    for term in range(1, TERMS):
        value = value * fraction + terms[first + np.uint64(term)]
    return float(value)


@kernel
def correlations(
    table: Floats, scale: float, rows: Floats, columns: Floats, is_upper: bool
) -> Floats:
    """Correlations between two sets of points; with `is_upper`, the upper triangle alone."""
    matrix, terms = np.zeros((len(rows), len(columns))), table.ravel()
    east, north = columns[:, 0].copy(), columns[:, 1].copy()
    pieces, fractions = np.empty(len(columns), np.uint64), np.empty(len(columns))
    for i in range(len(rows)):
        x, y = rows[i, 0], rows[i, 1]
        wanted = range(np.uint64(i if is_upper else 0), np.uint64(len(columns)))
        for j in wanted:
            dx, dy = x - east[j], y - north[j]
            pieces[j], fractions[j] = _locate((dx * dx + dy * dy) * scale)
        for j in wanted:
            matrix[i, j] = _polynomial(terms, pieces[j], fractions[j])
    return matrix


@kernel
def solve_neighbourhoods(
    table: Floats,
    scale: float,
    noise: Floats,
    sites: Floats,
    targets: Floats,
    neighbours: NDArray[np.int32],
    sides: int,
) -> tuple[Floats, Floats]:
    """Krige each target from its own neighbours, of which those numbered −1 are absent.

    `noise` holds each site's own variance, above 0, as a multiple of the partial sill. With R the
    neighbours' correlation plus their noise on its diagonal, and r their correlation with the
    target, gives the first `sides` of R⁻¹r and R⁻¹1 as (side, target, neighbour), and rᵀR⁻¹r.
    """
    count, size = neighbours.shape
    solutions, explained = np.empty((sides, count, size)), np.zeros(count)
    # The right-hand sides ride along as further rows of the Cholesky factor.
    factor = np.empty((size + max(sides, 1), size, _LANES))
    x, y = np.empty((size + 1, _LANES)), np.empty((size + 1, _LANES))
    pieces, fractions = np.empty(_LANES, np.uint64), np.empty(_LANES)
    noises, terms = np.empty((size, _LANES)), table.ravel()
    for start in range(0, count, _LANES):
        lanes = min(_LANES, count - start)
        _gather(noise, sites, targets[start:], neighbours[start : start + lanes], x, y, noises)
        for i in range(size):
            for lane in range(lanes):
                factor[i, i, lane] = 1 + noises[i, lane]
                if sides == 2:
                    factor[size + 1, i, lane] = neighbours[start + lane, i] >= 0
        for i in range(size + 1):
            for j in range(i):
                # Only the second loop, which reads the table, cannot be vectorised.
                for lane in range(lanes):
                    dx, dy = x[i, lane] - x[j, lane], y[i, lane] - y[j, lane]
                    pieces[lane], fractions[lane] = _locate((dx * dx + dy * dy) * scale)
                for lane in range(lanes):
                    factor[i, j, lane] = _polynomial(terms, pieces[lane], fractions[lane])
        _factorise(factor, lanes, noises)
        for i in range(size):
            for lane in range(lanes):
                explained[start + lane] += factor[size, i, lane] ** 2
        for side in range(sides):
            _back_substitute(factor, size + side, lanes)
            for lane in range(lanes):
                for i in range(size):
                    solutions[side, start + lane, i] = factor[size + side, i, lane]
    return solutions, explained


@kernel
def solve_with_slopes(
    table: Floats,
    scale: float,
    noise: Floats,
    sites: Floats,
    targets: Floats,
    neighbours: NDArray[np.int32],
) -> tuple[Floats, Floats]:
    """R⁻¹r and rᵀR⁻¹r as `solve_neighbourhoods` gives them, each in three layers.

    The first is the value. The others are its slopes in log `scale`, and in noise added to all.
    """
    count, size = neighbours.shape
    solutions, explained = np.empty((3, count, size)), np.zeros((3, count))
    # Below R come r and the slopes' right-hand sides, dr − dR R⁻¹r.
    factor, slopes = np.empty((size + 3, size, _LANES)), np.empty((size + 1, size, _LANES))
    x, y = np.empty((size + 1, _LANES)), np.empty((size + 1, _LANES))
    pieces, fractions, rates = np.empty(_LANES, np.uint64), np.empty(_LANES), np.empty(_LANES)
    noises, terms, rest = np.empty((size, _LANES)), table.ravel(), np.empty(_LANES)
    for start in range(0, count, _LANES):
        lanes = min(_LANES, count - start)
        _gather(noise, sites, targets[start:], neighbours[start : start + lanes], x, y, noises)
        for i in range(size):
            for lane in range(lanes):
                factor[i, i, lane], slopes[i, i, lane] = 1 + noises[i, lane], 0.0
        for i in range(size + 1):
            for j in range(i):
                for lane in range(lanes):
                    dx, dy = x[i, lane] - x[j, lane], y[i, lane] - y[j, lane]
                    squared = (dx * dx + dy * dy) * scale
                    pieces[lane], fractions[lane] = _locate(squared)
                    rates[lane] = _mantissa(np.float64(squared).view(np.int64)) * 2**_PIECE_BITS
                for lane in range(lanes):
                    factor[i, j, lane], slope = _with_slope(terms, pieces[lane], fractions[lane])
                    slopes[i, j, lane] = slope * rates[lane]
        _factorise(factor[: size + 1], lanes, noises)
        for i in range(size):
            for lane in range(lanes):
                explained[0, start + lane] += factor[size, i, lane] ** 2
        _back_substitute(factor, size, lanes)
        for i in range(size):
            for lane in range(lanes):
                rest[lane] = slopes[size, i, lane]
            for j in range(size):
                row, column = max(i, j), min(i, j)
                for lane in range(lanes):
                    rest[lane] -= slopes[row, column, lane] * factor[size, j, lane]
            for lane in range(lanes):
                weight = factor[size, i, lane]
                factor[size + 1, i, lane], factor[size + 2, i, lane] = rest[lane], -weight
                explained[1, start + lane] += weight * (slopes[size, i, lane] + rest[lane])
                explained[2, start + lane] -= weight * weight
        for layer in range(3):
            if layer:
                _forward_substitute(factor, size + layer, lanes)
                _back_substitute(factor, size + layer, lanes)
            for lane in range(lanes):
                for i in range(size):
                    solutions[layer, start + lane, i] = factor[size + layer, i, lane]
    return solutions, explained


@kernel
def _gather(
    noise: Floats,
    sites: Floats,
    targets: Floats,
    neighbours: NDArray[np.int32],
    x: Floats,
    y: Floats,
    noises: Floats,
) -> None:
    """Fill a lane of `x`, `y` and `noises` from each row of neighbours. Its target comes last."""
    lanes, size = neighbours.shape
    for lane in range(lanes):
        for i in range(size):
            near = neighbours[lane, i]
            # An absent neighbour is put out of everyone's reach.
            x[i, lane] = sites[near, 0] if near >= 0 else 1e100 * (i + 1)
            y[i, lane], noises[i, lane] = sites[near, 1], noise[near]
        x[size, lane], y[size, lane] = targets[lane, 0], targets[lane, 1]


@kernel
def _factorise(factor: Floats, lanes: int, noises: Floats) -> None:
    """Cholesky in place, in every lane. The diagonal keeps reciprocals."""
    rows, size, _ = factor.shape
    rest = np.empty(lanes)
    for j in range(size):
        for i in range(j, rows):
            for lane in range(lanes):
                rest[lane] = factor[i, j, lane]
            for k in range(0, j - 3, 4):
                for lane in range(lanes):
                    rest[lane] -= (
                        factor[i, k, lane] * factor[j, k, lane]
                        + factor[i, k + 1, lane] * factor[j, k + 1, lane]
                        + factor[i, k + 2, lane] * factor[j, k + 2, lane]
                        + factor[i, k + 3, lane] * factor[j, k + 3, lane]
                    )
            for k in range(j - j % 4, j):
                for lane in range(lanes):
                    rest[lane] -= factor[i, k, lane] * factor[j, k, lane]
            if i == j:
                for lane in range(lanes):
                    rest[lane] = 1 / math.sqrt(max(rest[lane], noises[j, lane]))
            else:
                for lane in range(lanes):
                    rest[lane] *= factor[j, j, lane]
            for lane in range(lanes):
                factor[i, j, lane] = rest[lane]


@kernel
def _forward_substitute(factor: Floats, row: int, lanes: int) -> None:
    rest = np.empty(lanes)
    for j in range(factor.shape[1]):
        for lane in range(lanes):
            rest[lane] = factor[row, j, lane]
        for k in range(j):
            for lane in range(lanes):
                rest[lane] -= factor[j, k, lane] * factor[row, k, lane]
        for lane in range(lanes):
            factor[row, j, lane] = rest[lane] * factor[j, j, lane]


@kernel
def _back_substitute(factor: Floats, row: int, lanes: int) -> None:
    size = factor.shape[1]
    rest = np.empty(lanes)
    for j in range(size - 1, -1, -1):
        for lane in range(lanes):
            rest[lane] = factor[row, j, lane]
        for k in range(j + 1, size):
            for lane in range(lanes):
                rest[lane] -= factor[k, j, lane] * factor[row, k, lane]
        for lane in range(lanes):
            factor[row, j, lane] = rest[lane] * factor[j, j, lane]


@kernel
def bin_pairs(
    x: Floats,
    y: Floats,
    values: Floats,
    first: int,
    stop: int,
    edges: Floats,
    is_robust: bool,
    bearing: float,
    tolerance: float,
) -> Floats:
    """Count, distance and difference sums for each bin, over pairs led by sites `first` to `stop`.

    Sites are sorted by x. Differences are squared, or square-rooted if `is_robust`. Only pairs
    that lie within `tolerance` degrees of `bearing`, either way along it, are counted.
    """
    east, north = math.sin(math.radians(bearing)), math.cos(math.radians(bearing))
    # The slack keeps a pair on the very edge, as on a lattice, from being lost to rounding.
    least_cosine = math.cos(math.radians(tolerance)) - 1e-12
    bins, reach, cells = edges.size - 1, edges[-1], 4096
    # A first guess at the bin, never too high. Slot 0 takes what is below the first edge.
    guesses = np.zeros(cells + 1, np.uint64)
    for cell in range(1, cells + 1):
        guesses[cell] = np.searchsorted(edges, (cell - 0.5) * reach / cells)
    sums = np.zeros((bins + 1, 3))
    distances, differences = np.empty(x.size), np.empty(x.size)
    kept = np.empty(x.size + 1, np.uint32)
    end = first
    for i in range(first, stop):
        while end < x.size and x[end] - x[i] <= reach:
            end += 1
        partners = range(np.uint64(i + 1), np.uint64(end))
        for j in partners:
            distances[j] = math.sqrt((x[j] - x[i]) ** 2 + (y[j] - y[i]) ** 2)
            differences[j] = (values[j] - values[i]) ** 2
        if is_robust:
            for j in partners:
                differences[j] = math.sqrt(abs(values[j] - values[i]))
        if tolerance < 90:
            for j in partners:
                if abs((x[j] - x[i]) * east + (y[j] - y[i]) * north) < least_cosine * distances[j]:
                    distances[j] = np.inf
        count = 0
        for j in partners:
            kept[np.uint64(count)] = j
            count += distances[j] <= reach
        for j in kept[:count]:
            slot = guesses[np.uint64(distances[j] * (cells / reach))]
            while distances[j] > edges[slot]:
                slot += np.uint64(1)
            sums[slot, 0] += 1
            sums[slot, 1] += distances[j]
            sums[slot, 2] += differences[j]
    return sums[1:]
