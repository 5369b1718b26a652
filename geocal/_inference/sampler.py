"""Independent populations, run until they agree and hold the draws that were asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from geocal._inference import diagnostics
from geocal._inference.population import LogLikelihood, Population
from geocal._support.messages import listing
from geocal._support.types import Floats

POPULATIONS = 2
_ATTEMPTS = 3
# The sampler gives up after this many evaluations for each 1,000 effective draws.
BUDGET = 600_000
# Each walker's trail must be worth this many draws, or it may still remember its start.
_LEAST_FOR_A_WALKER = 2.5
_EVIDENCE_TOLERANCE = 0.7


@dataclass(frozen=True)
class Draws:
    """Equally weighted points, one population after the other and walker by walker."""

    points: Floats
    log_likelihoods: Floats
    effective: float
    log_evidence: float
    evaluations: int
    doubt: str  # why they have not converged, if so


def sample(likelihood: LogLikelihood, names: Sequence[str], wanted: int, seed: int) -> Draws:
    """Draw from the posterior under a standard normal prior.

    Populations that disagree have missed something, so new ones start, twice as large.
    """
    budget, spent, best = BUDGET * max(1.0, wanted / 1000), 0, -np.inf
    for attempt, seeds in enumerate(np.random.SeedSequence(seed).spawn(_ATTEMPTS)):
        size = max(250, 25 * len(names)) << attempt
        populations = [
            Population(likelihood, len(names), np.random.default_rng(each))
            for each in seeds.spawn(POPULATIONS)
        ]
        for population in populations:
            population.temper(size)
            population.settle(min(size, max(64 << attempt, wanted // 8)))
        draws, evidences = _explore(populations, names, wanted, budget - spent)
        spent += draws.evaluations
        if not draws.doubt and draws.log_evidence < best - 2 * _EVIDENCE_TOLERANCE:
            draws = replace(draws, doubt="a population found a mode that the later ones missed")
        best = max(best, *evidences)
        if not draws.doubt or spent + 2 * draws.evaluations > budget:
            break
    return replace(draws, evaluations=spent)


def _explore(
    populations: list[Population], names: Sequence[str], wanted: int, budget: float
) -> tuple[Draws, list[float]]:
    """Sweep until the trails are long enough, the populations clearly differ, or runs give out."""
    sweeps = 8
    while True:
        for population in populations:
            while len(population.trail) < sweeps:
                population.sweep()
        walkers = len(populations) * len(populations[0].trail[0])
        kept = np.unique(np.linspace(sweeps - 1, 0, max(16, 4 * wanted // walkers)).astype(int))
        trails = np.array([np.stack(each.trail, axis=1)[:, kept] for each in populations])
        effective = float(diagnostics.effective_draws(np.concatenate(trails)).min())
        needed = max(wanted, _LEAST_FOR_A_WALKER * walkers)
        evaluations = sum(population.evaluations for population in populations)
        evidences = [_log_evidence(population) for population in populations]
        # Pooling trails that differ never adds up to many draws, so that is tested on the way.
        has_mixed = all(
            diagnostics.effective_draws(trail).min() > _LEAST_FOR_A_WALKER * len(trail)
            for trail in trails
        )
        is_done = effective >= needed
        doubt = _disagreement(populations, trails, evidences, names) if has_mixed or is_done else ""
        left = int((budget - evaluations) / walkers)
        if is_done or doubt or left < 1:
            break
        sweeps += min(max(int(sweeps * min(needed / effective - 1, 0.5)), 2), left)
    if not (is_done or doubt):
        doubt = _disagreement(populations, trails, evidences, names) or (
            "its walkers moved too slowly to reach the effective draws that it needs"
        )
    likelihoods = [np.stack(each.trail_likelihoods, axis=1)[:, kept] for each in populations]
    points = trails.reshape(-1, len(names))
    evidence = float(np.mean(evidences))
    return Draws(points, np.ravel(likelihoods), effective, evidence, evaluations, doubt), evidences


def _log_evidence(population: Population) -> float:
    # The proposal was fitted to where the walkers began, and so flatters their first sweeps.
    later = population.trail_ratios[len(population.trail) // 3 :]
    return diagnostics.log_evidence(np.concatenate(population.fresh_ratios), np.concatenate(later))


def _disagreement(
    populations: list[Population], trails: Floats, evidences: list[float], names: Sequence[str]
) -> str:
    if unlike := diagnostics.differing(*trails):
        return f"independent populations disagree about {listing(names[i] for i in unlike)}"
    if (gap := np.ptp(evidences)) > _EVIDENCE_TOLERANCE:
        return f"independent populations differ by {gap:.1f} in log-evidence"
    if _has_missed(*populations) or _has_missed(*populations[::-1]):
        return "one population found a mode that another missed"
    if drifting := diagnostics.differing(*np.array_split(np.concatenate(trails), 2, axis=1)):
        return f"its walkers were still drifting in {listing(names[i] for i in drifting)}"
    return ""


def _has_missed(own: Population, other: Population) -> bool:
    """Whether many of the other's walkers are where this one's proposal hardly ever looks.

    That shows a minor mode long before the distributions would differ by more than chance.
    """
    ratios = own.log_ratio(np.vstack(other.trail), np.concatenate(other.trail_likelihoods))
    return bool(np.mean(ratios > np.max(own.trail_ratios) + 3) > 0.02)
