"""A mixture of Student's t, fitted to a population, from which its members propose their moves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from geocal._likelihood.bounds import resampled
from geocal._support.types import Floats, Indices

_FREEDOM = 8.0
_MOST_PARTS = 8
_MOST_POINTS = 3000
# The share of one wide part, which reaches whatever the fitted ones have missed.
_WIDE_SHARE = 0.03


@dataclass(frozen=True)
class Proposal:
    """Each part has a share, a centre, and the Cholesky factor of its shape."""

    log_shares: Floats
    centres: Floats
    factors: Floats

    @classmethod
    def fitted(cls, points: Floats, weights: Floats, random: np.random.Generator) -> Proposal:
        """By expectation–maximisation, to points whose weights sum to the draws they are worth."""
        independent = float(weights.sum())
        chosen = resampled(weights, min(len(points), _MOST_POINTS), random)
        points, counts = np.unique(points[chosen], axis=0, return_counts=True)
        weights, dimensions = counts / counts.sum(), points.shape[1]
        whole = cls._of(points, weights[None], independent)
        count = int(np.clip(independent / (40 + 2 * dimensions**2), 1, _MOST_PARTS))
        scaled = points / np.linalg.norm(whole.factors[0], axis=1)
        members = np.eye(count)[_clusters(scaled, weights, count, random)].T
        for _ in range(8 if count > 1 else 1):
            # A part that has closed in on a few points would hold them there.
            is_sound = members.sum(axis=1) > dimensions + 2
            if not is_sound.any():
                return whole
            parts = cls._of(points, members[is_sound] * weights, independent)
            members = special.softmax(parts._log_terms(points)[0], axis=0)
        return cls(
            np.append(parts.log_shares + np.log1p(-_WIDE_SHARE), np.log(_WIDE_SHARE)),
            np.vstack([parts.centres, whole.centres]),
            np.vstack([parts.factors, 1.3 * whole.factors]),
        )

    @classmethod
    def _of(cls, points: Floats, weights: Floats, independent: float) -> Proposal:
        """One part for each row of weights."""
        shares = weights.sum(axis=1)
        weights = weights / shares[:, None]
        centres = weights @ points
        offsets = points - centres[:, None]
        shapes = (offsets * weights[:, :, None]).transpose(0, 2, 1) @ offsets
        diagonal = np.arange(points.shape[1])
        # Few points give a shape that is too thin in some directions.
        doubt = 0.02 * points.shape[1] / (independent * shares + 1)
        shapes[:, diagonal, diagonal] *= 1 + doubt[:, None]
        shapes[:, diagonal, diagonal] += 1e-26
        return cls(np.log(shares / shares.sum()), centres, np.linalg.cholesky(shapes))

    def _log_terms(self, points: Floats) -> tuple[Floats, Floats]:
        """Each part's share of the density, and each point's squared distance from it."""
        dimensions = points.shape[1]
        white = (points - self.centres[:, None]) @ np.linalg.inv(self.factors).transpose(0, 2, 1)
        squares = np.einsum("kij,kij->ki", white, white)
        constant = (
            self.log_shares
            - np.log(self.factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
            + special.gammaln((_FREEDOM + dimensions) / 2)
            - special.gammaln(_FREEDOM / 2)
            - dimensions / 2 * np.log(_FREEDOM * np.pi)
        )
        falls = (_FREEDOM + dimensions) / 2 * np.log1p(squares / _FREEDOM)
        return constant[:, None] - falls, squares

    def log_density(self, points: Floats) -> Floats:
        return np.asarray(np.logaddexp.reduce(self._log_terms(points)[0], axis=0))

    def moved(self, points: Floats, steps: Floats, random: np.random.Generator) -> Floats:
        """Moves that leave the mixture itself unchanged.

        A step of 1 is a fresh draw from it. A shorter one stays within a part, as in the
        preconditioned Crank–Nicolson scheme, and so works in any number of dimensions.
        """
        count, dimensions = points.shape
        is_fresh = steps >= 1
        terms, squares = self._log_terms(points)
        terms[:, is_fresh] = self.log_shares[:, None]
        part = (terms + random.gumbel(size=terms.shape)).argmax(axis=0)
        # Student's t is a Gaussian whose width is itself random.
        square = np.where(is_fresh, 0, squares[part, np.arange(count)])
        freedom = np.where(is_fresh, _FREEDOM, _FREEDOM + dimensions)
        widths = np.sqrt((_FREEDOM + square) / random.chisquare(freedom))
        noise = np.einsum("ijk,ik->ij", self.factors[part], random.standard_normal(points.shape))
        kept = np.sqrt(1 - steps**2)[:, None] * (points - self.centres[part])
        return np.asarray(self.centres[part] + kept + (steps * widths)[:, None] * noise)


def _clusters(points: Floats, weights: Floats, count: int, random: np.random.Generator) -> Indices:
    """Each point's nearest seed. A seed is likelier far from the others, so each mode gets one."""
    squares = np.full(len(points), 1e100)
    cluster = np.zeros(len(points), dtype=np.intp)
    for index in range(count):
        [seed] = resampled(weights * squares**2 + 1e-300, 1, random)
        own = np.sum((points - points[seed]) ** 2, axis=1)
        cluster[own < squares] = index
        squares = np.minimum(squares, own)
    return cluster
