"""The calibration loop: fit, weigh the sites by the residuals, and fit again."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geocal._fitting.descent import Descent
from geocal._fitting.fisher import fisher_weights
from geocal._fitting.objective import Objective, Surface
from geocal._fitting.problem import Problem
from geocal._fitting.search import Search
from geocal._geostats.covariance import Covariance
from geocal._geostats.variogram import Variogram
from geocal._geostats.weights import cell_weights, ci_weights, voronoi_weights
from geocal._support.messages import listing, progress_bar, warn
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


@dataclass(frozen=True, eq=False)
class Round:
    """One fit, with the weights and variogram that it used. Arrays cover the usable sites."""

    parameters: dict[str, float]
    cost: float
    predicted: Floats
    weights: Floats
    variogram: Variogram | None
    is_weighted: bool
    weight_change: float = np.nan  # the most that a weight then moved

    def errors(self, purpose: str) -> Covariance:
        """The covariance of the residuals, which `purpose` needs."""
        if self.variogram is None:
            raise InputError(
                f"{purpose} needs a variogram, and this fit has none: it is exact, or has too few "
                "sites. Give one to fit with variogram=."
            )
        return self.variogram.model

    def objective(self, problem: Problem) -> Objective:
        """What this round minimised."""
        is_full = problem.weighting == "gls" and self.is_weighted
        return problem.objective(
            self.weights, self.variogram.model if is_full and self.variogram else None
        )


@dataclass(frozen=True, eq=False)
class Outcome:
    """The unweighted fit and each weighted one, and why the loop ended."""

    rounds: list[Round]
    converged: bool = True
    note: str = ""


def run_loop(problem: Problem, *, progress: bool = False) -> Outcome:
    """Calibrate. The result depends on the problem alone, its seed included."""
    with one_blas_thread, progress_bar("Fitting", "model runs", show=progress) as bar:
        surface = Surface(problem.model, problem.survey.sites, bar.update)
        outcome = _Loop(problem, surface).run()
    if surface.failures:
        warn(
            f"The model gave NaN or infinity in {surface.failures:,} of {surface.runs:,} runs, "
            f"which the search passed over: {_first_failure(problem, surface)}. Narrow the ranges."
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
    if problem.weighting == "given" or is_exact or not after > _ALARMING_RISE * before > 0:
        return ""
    return (
        f"Weighting made the plain loss over all sites {after / before:.1f} times as large, so "
        "some sites now fit far worse. The model may not suit the whole survey. Check the "
        "residuals, and consider the unweighted fit."
    )


class _Loop:
    def __init__(self, problem: Problem, surface: Surface) -> None:
        self._problem, self._surface = problem, surface
        self._search = Search(surface, problem.seed, problem.effort)
        self._plain = problem.objective()
        self._rounds: list[Round] = []

    def run(self) -> Outcome:
        problem = self._problem
        best = self._record(self._search.minimise(self._plain))
        variogram = self._variogram(best)
        self._amend(variogram=variogram)
        if problem.weighting == "none":
            return Outcome(self._rounds)
        if problem.weighting not in ("ci", "gls"):
            outcome = self._reweight(best, None)
            self._amend(variogram=self._variogram(self._rounds[-1]))
            return outcome
        if variogram is None:
            return Outcome(
                self._rounds, note="The model fits exactly, so there is nothing to weight."
            )
        if problem.noise_test and not problem.holds_variogram and not variogram.is_correlated:
            return Outcome(
                self._rounds,
                note="The residuals show no spatial correlation beyond pure noise, so the "
                "unweighted fit stands.",
            )
        return (
            self._generalise(variogram)
            if problem.weighting == "gls"
            else self._reweight(best, variogram)
        )

    def _reweight(self, best: Descent, variogram: Variogram | None) -> Outcome:
        problem = self._problem
        is_iterated = problem.weighting == "fisher" or (
            variogram is not None and not problem.holds_variogram
        )
        weights = self._weights(best, variogram)
        self._amend(weight_change=np.abs(weights - 1).max())
        for _ in range(MOST_ROUNDS):
            best = self._record(
                self._search.minimise(problem.objective(weights)), weights, variogram
            )
            used = weights
            if is_iterated:
                variogram = variogram and (self._variogram(best) or variogram)
                weights = self._weights(best, variogram)
            self._amend(weight_change=(change := np.abs(weights - used).max()))
            if change < _SETTLED_WEIGHTS:
                return Outcome(self._rounds)
        return Outcome(
            self._rounds,
            False,
            f"The weights had not converged after {MOST_ROUNDS} rounds: one still moved by "
            f"{change:.2f}. See fit.history.",
        )

    def _generalise(self, variogram: Variogram) -> Outcome:
        likelihood = -np.inf
        for done in range(_MOST_GLS_ROUNDS):
            objective = self._problem.objective(full_covariance=variogram.model)
            best = self._search.minimise(objective) if done < 2 else self._search.refine(objective)
            self._record(best, variogram=variogram)
            refitted = (
                None if self._problem.holds_variogram else self._variogram(best, zero_mean=True)
            )
            if refitted is None or refitted.log_likelihood < likelihood + _SETTLED_LIKELIHOOD:
                return Outcome(self._rounds)
            variogram, likelihood = refitted, refitted.log_likelihood
        return Outcome(
            self._rounds,
            False,
            f"The likelihood had not converged after {_MOST_GLS_ROUNDS} rounds. See fit.history.",
        )

    def _weights(self, best: Descent, variogram: Variogram | None) -> Floats:
        problem = self._problem
        if variogram is not None:
            return ci_weights(variogram.model, problem.survey.points, problem.neighbours)
        if problem.given_weights is not None:
            return problem.given_weights[problem.survey.usable]
        if problem.weighting == "fisher":
            return fisher_weights(self._surface, self._plain, best.point)
        return (voronoi_weights if problem.weighting == "voronoi" else cell_weights)(
            problem.survey.points
        )

    def _variogram(self, fit: Descent | Round, *, zero_mean: bool = False) -> Variogram | None:
        return self._problem.variogram(self._plain.residuals(fit.predicted), zero_mean=zero_mean)

    def _record(
        self, best: Descent, weights: Floats | None = None, variogram: Variogram | None = None
    ) -> Descent:
        problem, surface = self._problem, self._surface
        if not np.isfinite(best.loss):
            raise InputError(
                f"The model gave NaN or infinity: {_first_failure(problem, surface)}. Check the "
                "model, its inputs and its ranges."
                if surface.failures
                else f"The cost {problem.cost.name!r} cannot take the model's predictions, which "
                f"reach {best.predicted.min():g}. Change the ranges or the cost."
            )
        self._rounds.append(
            Round(
                surface.values(best.point),
                problem.cost._reported(best.loss),
                best.predicted,
                self._plain.weights if weights is None else weights,
                variogram,
                bool(self._rounds),
            )
        )
        return best

    def _amend(self, **changes: Any) -> None:
        self._rounds[-1] = replace(self._rounds[-1], **changes)


def _first_failure(problem: Problem, surface: Surface) -> str:
    assert surface.first_failure is not None
    values, predicted = surface.first_failure
    settings = (
        listing(f"{name}={value:.4g}" for name, value in values.items()) or "its fixed parameters"
    )
    failed = ~np.isfinite(predicted)
    sites = problem.survey.sites.isel(site=failed)
    gaps = [name for name, each in sites.variables.items() if each.size and each.isnull().all()]
    where = problem.survey.names(failed) + f", where there is no {listing(gaps)}" * bool(gaps)
    return f"first at {where}, with {settings}"
