"""The calibration loop: fit, weigh the sites by the residuals, and fit again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from geocal._fitting.descent import Descent
from geocal._fitting.problem import Problem
from geocal._fitting.rounds import Outcome, Round
from geocal._fitting.search import Search
from geocal._fitting.trials import Trials
from geocal._geostats.variogram import Variogram
from geocal._models.evaluator import Evaluator
from geocal._support.messages import progress_bar, warn
from geocal._support.threads import one_blas_thread
from geocal._support.types import Floats
from geocal.errors import InputError

MOST_ROUNDS = 10
_SETTLED_WEIGHTS = 0.1
# Rounds of `gls` after the second are a single descent each, so more of them cost little.
_MOST_GLS_ROUNDS = 30
_SETTLED_LIKELIHOOD = 1e-4
# Weighting always raises the unweighted loss a little: by a tenth on Kelud.
_ALARMING_RISE = 1.5


def run_loop(problem: Problem, *, progress: bool = False) -> Outcome:
    """Calibrate. The result depends on the problem alone, its seed included."""
    with one_blas_thread, progress_bar("Fitting", "model runs", show=progress) as bar:
        evaluator = Evaluator(problem.model, problem.survey.sites, on_runs=bar.update)
        outcome = Loop(problem, Trials(evaluator)).run()
    if evaluator.failures:
        warn(
            f"The model gave NaN or infinity in {evaluator.failures:,} of {evaluator.runs:,} runs, "
            f"which the search passed over: {evaluator.first_failure(problem.survey)}. Narrow the ranges."
        )
    if not outcome.converged:
        warn(outcome.note)
    if doubt := _doubt_about_weighting(problem, outcome):
        warn(doubt)
        outcome = replace(outcome, note=f"{outcome.note}\n{doubt}".strip())
    return outcome


def _doubt_about_weighting(problem: Problem, outcome: Outcome) -> str:
    """A cluster counts for so little that a fit can give up on it altogether."""
    plain = problem.objective()
    before, after = (float(plain(outcome.rounds[each].predicted)) for each in (0, -1))
    is_exact = outcome.rounds[0].variogram is None
    if not problem.weighting.may_mislead or is_exact or not after > _ALARMING_RISE * before > 0:
        return ""
    return (
        f"Weighting made the plain loss over all sites {after / before:.1f} times as large, so "
        "some sites now fit far worse. The model may not suit the whole survey. Check the "
        "residuals, and consider the unweighted fit."
    )


class Loop:
    """The rounds so far, and the two ways in which a weighting can add to them."""

    def __init__(self, problem: Problem, trials: Trials) -> None:
        self.problem, self.trials = problem, trials
        self.rounds: list[Round] = []
        self._search = Search(trials, problem.seed, problem.effort)

    def run(self) -> Outcome:
        self._record(self._search.minimise(self.problem.objective()))
        self._amend(variogram=self._variogram())
        return self.problem.weighting.run(self)

    def without_correlation(self) -> Outcome | None:
        """The end of the loop, if the unweighted fit leaves no correlation to allow for."""
        problem, variogram = self.problem, self.rounds[0].variogram
        if variogram is None:
            return Outcome(
                self.rounds, note="The model fits exactly, so there is nothing to weight."
            )
        if problem.noise_test and not problem.holds_variogram and not variogram.is_correlated:
            return Outcome(
                self.rounds,
                note="The residuals show no spatial correlation beyond pure noise, so the "
                "unweighted fit stands.",
            )
        return None

    def reweight(
        self, weigh: Callable[[Floats, Any], Floats], *, by_variogram: bool = False
    ) -> Outcome:
        """Fit again until `weigh(optimum, covariance)` has settled.

        A round keeps the variogram that its weights came from, or else that of its own residuals.
        """
        variogram = self.rounds[0].variogram if by_variogram else None
        weights = weigh(self._optimum, variogram and variogram.model)
        self._amend(weight_change=np.abs(weights - 1).max())
        for _ in range(MOST_ROUNDS):
            self._record(self._search.minimise(self.problem.objective(weights)), weights, variogram)
            if by_variogram and not self.problem.holds_variogram:
                variogram = self._variogram() or variogram
            used = weights
            if not (by_variogram and self.problem.holds_variogram):
                weights = weigh(self._optimum, variogram and variogram.model)
            self._amend(weight_change=(change := np.abs(weights - used).max()))
            if change < _SETTLED_WEIGHTS:
                break
        if not by_variogram:
            self._amend(variogram=self._variogram())
        if change < _SETTLED_WEIGHTS:
            return Outcome(self.rounds)
        return Outcome(
            self.rounds,
            False,
            f"The weights had not converged after {MOST_ROUNDS} rounds: one still moved by "
            f"{change:.2f}. See fit.history.",
        )

    def generalise(self) -> Outcome:
        """Fit the parameters and the covariance in turn, until the likelihood stops rising."""
        variogram, likelihood = self.rounds[0].variogram, -np.inf
        assert variogram is not None
        for done in range(_MOST_GLS_ROUNDS):
            objective = self.problem.objective(full_covariance=variogram.model)
            best = self._search.minimise(objective) if done < 2 else self._search.refine(objective)
            self._record(best, variogram=variogram)
            refitted = None if self.problem.holds_variogram else self._variogram(zero_mean=True)
            if refitted is None or refitted.log_likelihood < likelihood + _SETTLED_LIKELIHOOD:
                return Outcome(self.rounds)
            variogram, likelihood = refitted, refitted.log_likelihood
        return Outcome(
            self.rounds,
            False,
            f"The likelihood had not converged after {_MOST_GLS_ROUNDS} rounds. See fit.history.",
        )

    def _variogram(self, *, zero_mean: bool = False) -> Variogram | None:
        return self.problem.variogram(self.rounds[-1].predicted, zero_mean=zero_mean)

    def _record(
        self, best: Descent, weights: Floats | None = None, variogram: Variogram | None = None
    ) -> None:
        problem, evaluator = self.problem, self.trials.evaluator
        if not np.isfinite(best.loss):
            raise InputError(
                f"The model gave NaN or infinity: {evaluator.first_failure(problem.survey)}. Check the "
                "model, its inputs and its ranges."
                if evaluator.failures
                else f"The cost {problem.cost.name!r} cannot take the model's predictions, which "
                f"reach {best.predicted.min():g}. Change the ranges or the cost."
            )
        self.rounds.append(
            Round(
                self.trials.values(best.point),
                problem.cost._reported(best.loss),
                best.predicted,
                np.ones_like(best.predicted) if weights is None else weights,
                variogram,
                bool(self.rounds),
            )
        )
        self._optimum = best.point

    def _amend(self, **changes: Any) -> None:
        self.rounds[-1] = replace(self.rounds[-1], **changes)
