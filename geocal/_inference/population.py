"""One population of walkers, which finds the posterior by tempering and then explores it.

Walkers move in a space where the prior is a standard normal.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy import optimize, special

from geocal._inference.proposals import Proposal
from geocal._likelihood.bounds import resampled
from geocal._support.types import Floats, Mask
from geocal.errors import InputError

# The share of the effective sample that a rise in the likelihood's power leaves.
_KEPT = 0.4
# Walkers have moved on once their correlation with where they began is below this.
_MOVED_ON = 0.45
_MOST_STAGES = 200


class LogLikelihood(Protocol):
    has_rough_form: bool

    def __call__(self, points: Floats, seed: int, *, rough: bool) -> Floats: ...


class Population:
    """Walkers with the mixture that guides them. It shares nothing with any other population."""

    def __init__(
        self, likelihood: LogLikelihood, dimensions: int, random: np.random.Generator
    ) -> None:
        self._likelihood, self._dimensions, self._random = likelihood, dimensions, random
        self._is_rough, self._power = likelihood.has_rough_form, 0.0
        self._step, self._fresh_share = 0.6, 0.5
        self.evaluations = 0
        # The walkers after each sweep, as (walker, dimension), and their log-likelihoods.
        self.trail: list[Floats] = []
        self.trail_likelihoods: list[Floats] = []
        # The logarithm of posterior over proposal: at fresh draws, and where the walkers were.
        self.fresh_ratios: list[Floats] = []
        self.trail_ratios: list[Floats] = []

    def temper(self, size: int) -> None:
        """Bring `size` walkers from the prior to the posterior, raising the likelihood's power."""
        points = self._random.standard_normal((3 * size, self._dimensions))
        likelihoods = self._evaluate(points)
        if (possible := np.isfinite(likelihoods)).sum() < 10:
            raise InputError(
                "The observations are impossible almost everywhere in the prior. On the log "
                "scale, a prediction must lie above minus the offset. Check the model's ranges."
            )
        points, likelihoods = points[possible], likelihoods[possible]
        independent = float(len(points))
        for stage in range(_MOST_STAGES):
            rise = _next_rise(likelihoods, 1 - self._power)
            is_last = rise == 1 - self._power or stage == _MOST_STAGES - 1
            weights = special.softmax(rise * likelihoods)
            self._power = 1.0 if is_last else self._power + rise
            kept = 1 / np.sum(weights**2) / len(weights)
            self.proposal = Proposal.fitted(points, weights, independent * kept, self._random)
            chosen = resampled(weights, size, self._random)
            self._points, self._likelihoods = points[chosen], likelihoods[chosen]
            self._move_on()
            points, likelihoods = np.vstack(self.trail), np.concatenate(self.trail_likelihoods)
            independent = 2.0 * size
            if is_last:
                break
        self._seen, self._seen_independent = points, independent

    def settle(self, walkers: int) -> None:
        """Keep some walkers, under the exact likelihood, until they forget how they came here."""
        chosen = self._random.permutation(len(self._points))[:walkers]
        self._points, self._likelihoods = self._points[chosen], self._likelihoods[chosen]
        if self._is_rough:
            self._is_rough = False
            self._likelihoods = self._evaluate(self._points)
            self._refit()
            self._move_on()
            self._learn_from_trail(walkers)
        self._refit()
        self._move_on()
        self._forget_trail()

    def sweep(self) -> None:
        """One Metropolis–Hastings move for every walker."""
        random, count = self._random, len(self._points)
        is_fresh = random.random(count) < self._fresh_share
        steps = np.minimum(self._step * np.exp(random.normal(0, 0.5, count)), 0.99)
        proposed = self.proposal.moved(self._points, np.where(is_fresh, 1.0, steps), random)
        likelihoods = self._evaluate(proposed)
        before = self.log_ratio(self._points, self._likelihoods)
        after = self.log_ratio(proposed, likelihoods)
        with np.errstate(invalid="ignore"):
            accepted = after - before > -random.exponential(size=count)
        self._points = np.where(accepted[:, None], proposed, self._points)
        self._likelihoods = np.where(accepted, likelihoods, self._likelihoods)
        self.trail.append(self._points)
        self.trail_likelihoods.append(self._likelihoods)
        self.fresh_ratios.append(after[is_fresh])
        self.trail_ratios.append(np.where(accepted, after, before))
        self._tune(accepted[is_fresh], accepted[~is_fresh])

    def log_ratio(self, points: Floats, likelihoods: Floats) -> Floats:
        """The logarithm of prior times likelihood, over the proposal's density."""
        prior = -0.5 * (np.sum(points**2, axis=1) + self._dimensions * np.log(2 * np.pi))
        return np.asarray(self._power * likelihoods + prior - self.proposal.log_density(points))

    def _tune(self, fresh: Mask, local: Mask) -> None:
        """Steer short steps towards being accepted a third of the time, and favour what pays."""
        local_rate = (local.sum() + 1) / (local.size + 3)
        fresh_rate = (fresh.sum() + 0.1) / (fresh.size + 1)
        progress = local_rate * (1 - np.sqrt(1 - self._step**2))
        self._fresh_share = float(np.clip(fresh_rate / (fresh_rate + 2 * progress), 0.1, 0.8))
        self._step = float(np.clip(self._step * np.exp(1.5 * (local_rate - 0.33)), 1e-4, 0.9))

    def _move_on(self) -> None:
        self._forget_trail()
        start = self._points - self._points.mean(axis=0)
        for done in range(1, 6 + self._dimensions):
            self.sweep()
            now = self._points - self._points.mean(axis=0)
            sizes = np.sqrt(np.sum(start**2, axis=0) * np.sum(now**2, axis=0)) + 1e-300
            if done > 1 and np.mean(np.sum(start * now, axis=0) / sizes) < _MOVED_ON:
                break

    def _learn_from_trail(self, independent: float) -> None:
        self._seen = np.vstack([self._seen, *self.trail])
        self._seen_independent += independent

    def _refit(self) -> None:
        weights = np.ones(len(self._seen))
        self.proposal = Proposal.fitted(self._seen, weights, self._seen_independent, self._random)

    def _forget_trail(self) -> None:
        self.trail, self.trail_likelihoods, self.fresh_ratios, self.trail_ratios = [], [], [], []

    def _evaluate(self, points: Floats) -> Floats:
        self.evaluations += len(points)
        return self._likelihood(points, int(self._random.integers(2**62)), rough=self._is_rough)


def _next_rise(likelihoods: Floats, most: float) -> float:
    """The rise in the likelihood's power that leaves the usual share of the effective sample."""
    relative = likelihoods - likelihoods.max()

    def excess(log_rise: float) -> float:
        weights = np.exp(np.exp(log_rise) * relative)
        return float(weights.sum() ** 2 / np.sum(weights**2) / weights.size - _KEPT)

    if excess(np.log(most)) >= 0:
        return most
    return float(np.exp(optimize.brentq(excess, -740, np.log(most), xtol=1e-3)))
