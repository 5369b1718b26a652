"""The one thing that stands between a model and a search or a sampler."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager

import numpy as np
import xarray as xr

from geocal._models.model import Model, is_stock
from geocal._models.parameters import Space
from geocal._models.running import Runner
from geocal._spatial.survey import Survey
from geocal._support.messages import listing
from geocal._support.threads import spans, thread_map
from geocal._support.types import Floats
from geocal._support.workers import ExecutorLike, Workers

_RUNS_AT_ONCE = 32


class Evaluator(AbstractContextManager["Evaluator"]):
    """Runs a model at fixed sites in batches, and counts its runs and failures.

    Within a `with` block the runs of a model that is the user's own may go to other processes;
    outside one they all stay in this one.
    """

    def __init__(
        self,
        model: Model,
        sites: xr.Dataset,
        quantities: Mapping[str, str | None] | None = None,
        *,
        executor: ExecutorLike = None,
        advice: str = "",
        on_runs: Callable[[int], object] = int,
    ) -> None:
        self.model, self.space = model, Space(model.free)
        self.sites: int = sites.sizes["site"]
        self.runs = self.failures = 0
        self._first_failure: tuple[Mapping[str, float], Floats] | None = None
        self._runner = Runner(model, sites, quantities)
        self._portable = _PortableRunner(model, sites, quantities)
        self._executor, self._advice, self._on_runs = executor, advice, on_runs
        self._workers: Workers | None = None

    def __enter__(self) -> Evaluator:
        if self._executor is not None or not is_stock(self.model):
            self._workers = Workers(self._portable, self._executor, advice=self._advice).__enter__()
        return self

    def __exit__(self, *failure: object) -> None:
        if (workers := self._workers) is not None:
            self._workers = None
            workers.__exit__(*failure)

    def __call__(self, values: Floats) -> Floats:
        """Predictions on (run, quantity, site), for rows of the free parameters' values."""
        rows = [dict(zip(self.space.names, row, strict=True)) for row in values.tolist()]
        predicted = np.array(self._run(rows))
        self.runs += len(rows)
        if (failed := np.flatnonzero(~np.isfinite(predicted).all(axis=(1, 2)))).size:
            self.failures += failed.size
            self._first_failure = self._first_failure or (rows[failed[0]], predicted[failed[0]])
        return predicted

    def _run(self, rows: list[dict[str, float]]) -> list[Floats]:
        if self._workers is None and is_stock(self.model):
            pieces = thread_map(
                lambda span: list(map(self._runner, rows[span])), spans(len(rows), _RUNS_AT_ONCE)
            )
            self._on_runs(len(rows))
            return [predicted for piece in pieces for predicted in piece]
        # The very first run stays here, where its warnings can be heard.
        here = len(rows) if self._workers is None else int(self.runs == 0)
        results = {}
        for index, row in enumerate(rows[:here]):
            results[index] = self._runner(row)
            self._on_runs(1)
        for index, predicted in self._workers.map(rows[here:]) if self._workers else ():
            results[here + index] = predicted
            self._on_runs(1)
        return [results[index] for index in range(len(rows))]

    def first_failure(self, survey: Survey) -> str:
        """Where and with which values the model first gave NaN or infinity."""
        assert self._first_failure is not None
        values, predicted = self._first_failure
        settings = listing(f"{name}={value:.4g}" for name, value in values.items())
        failed = np.asarray(~np.isfinite(predicted).all(axis=0))
        sites = survey.sites.isel(site=failed)
        gaps = [
            name
            for name, column in sites.variables.items()
            if column.size and column.isnull().all() and name not in _MAY_BE_BLANK
        ]
        reason = f", where there is no {listing(gaps)}" if gaps else ""
        return f"first at {survey.names(failed)}{reason}, with {settings or 'its fixed parameters'}"


_MAY_BE_BLANK = ("at_least", "at_most", "measurement_sd")


class _PortableRunner:
    """Prepares the model where it is called, as what `prepare` returns may not travel."""

    def __init__(
        self, model: Model, sites: xr.Dataset, quantities: Mapping[str, str | None] | None
    ) -> None:
        self._arguments = model, sites, quantities
        self._idle: list[Runner] = []

    def __call__(self, values: Mapping[str, float]) -> Floats:
        # Threads never share a runner, whose function may reuse a buffer.
        try:
            runner = self._idle.pop()
        except IndexError:
            runner = Runner(*self._arguments)
        predicted = runner(values)
        self._idle.append(runner)
        return predicted
