"""Nearest neighbours in a large survey, from a binary tree of boxes.

It gives what SciPy's k-d tree gives, but sooner where close targets follow each other: the
neighbours of one bound the search for the next. All distances are squared.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from geocal._support.jit import kernel, scalar
from geocal._support.types import Floats

_LEAF = 16
_BUCKETS = 128


@kernel
def boxes_of(x: Floats, y: Floats) -> Floats:
    """Rows of west, south, east and north. Row 1 holds all, and row i holds rows 2i and 2i + 1.

    Each leaf holds a run of the points, so close points should be next to each other.
    """
    leaves = 1
    while leaves * _LEAF < x.size:
        leaves *= 2
    boxes = np.empty((2 * leaves, 4))
    for node in range(2 * leaves - 1, 0, -1):
        west, south, east, north = np.inf, np.inf, -np.inf, -np.inf
        if node >= leaves:
            for i in range((node - leaves) * _LEAF, min((node - leaves + 1) * _LEAF, x.size)):
                west, south = min(west, x[i]), min(south, y[i])
                east, north = max(east, x[i]), max(north, y[i])
        else:
            for child in (2 * node, 2 * node + 1):
                west, south = min(west, boxes[child, 0]), min(south, boxes[child, 1])
                east, north = max(east, boxes[child, 2]), max(north, boxes[child, 3])
        boxes[node, 0], boxes[node, 1], boxes[node, 2], boxes[node, 3] = west, south, east, north
    return boxes


@kernel
def search(x: Floats, y: Floats, boxes: Floats, targets: Floats, count: int) -> NDArray[np.uint32]:
    """The `count` nearest points, nearest first, as (target, neighbour)."""
    near = np.empty((len(targets), count), np.uint32)
    room, leaves = 2 * count + _LEAF, len(boxes) // 2
    found, distances = np.empty((2, room + _LEAF), np.uint32), np.empty((2, room + _LEAF))
    waiting, gaps = np.empty(64, np.int64), np.empty(64)
    starts = np.empty(_BUCKETS + 2, np.uint32)
    for target in range(len(targets)):
        east, north = targets[target, 0], targets[target, 1]
        bound = np.inf
        if target:
            bound = 0.0
            for j in range(count):
                i = near[target - 1, j]
                bound = max(bound, (x[i] - east) ** 2 + (y[i] - north) ** 2)
            # However it is rounded, the farthest of those must be found again.
            bound = bound * (1 + 1e-12) + 1e-300
        size, depth, waiting[0], gaps[0] = 0, 1, 1, 0.0
        while depth:
            depth -= 1
            node = waiting[np.uint64(depth)]
            if gaps[np.uint64(depth)] >= bound:
                continue
            if node < leaves:
                left = _gap(boxes, 2 * node, east, north)
                right = _gap(boxes, 2 * node + 1, east, north)
                # The nearer child goes on top.
                top, below = np.uint64(depth + 1), np.uint64(depth)
                waiting[top], gaps[top] = 2 * node + (right < left), min(left, right)
                waiting[below], gaps[below] = 2 * node + (right >= left), max(left, right)
                depth += 2
                continue
            first = (node - leaves) * _LEAF
            for i in range(np.uint64(first), np.uint64(min(first + _LEAF, x.size))):
                distance = (x[i] - east) ** 2 + (y[i] - north) ** 2
                found[0, np.uint64(size)], distances[0, np.uint64(size)] = i, distance
                size += distance < bound
            if size >= room:
                _sort(found, distances, size, starts)
                size, bound = count, distances[0, count - 1]
        _sort(found, distances, size, starts)
        for j in range(count):
            near[target, j] = found[0, j]
    return near


@scalar
def _gap(boxes: Floats, node: int, east: float, north: float) -> float:
    row = np.uint64(node)
    dx = max(boxes[row, 0] - east, east - boxes[row, 2], 0.0)
    dy = max(boxes[row, 1] - north, north - boxes[row, 3], 0.0)
    return float(dx * dx + dy * dy)


@kernel
def _sort(
    found: NDArray[np.uint32], distances: Floats, size: int, starts: NDArray[np.uint32]
) -> None:
    """Sort the first `size` of row 0 by distance. Row 1 and `starts` are room to work in."""
    # Squared distances are about evenly spread, so buckets leave little for an insertion sort.
    largest = 1e-300
    for i in range(size):
        largest = max(largest, distances[0, i])
    scale = _BUCKETS / largest
    for bucket in range(starts.size):
        starts[bucket] = 0
    for i in range(size):
        starts[np.uint32(np.int32(distances[0, i] * scale) + 1)] += 1
    total = 0
    for bucket in range(starts.size):
        total += starts[bucket]
        starts[bucket] = total
    for i in range(size):
        own = np.uint32(np.int32(distances[0, i] * scale))
        found[1, starts[own]], distances[1, starts[own]] = found[0, i], distances[0, i]
        starts[own] += 1
    for i in range(size):
        point, distance, place = found[1, i], distances[1, i], i
        while place and distances[0, np.uint64(place - 1)] > distance:
            to, before = np.uint64(place), np.uint64(place - 1)
            found[0, to], distances[0, to] = found[0, before], distances[0, before]
            place -= 1
        found[0, np.uint64(place)], distances[0, np.uint64(place)] = point, distance
