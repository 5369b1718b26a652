"""Saying how long a run will take, before it does."""

from __future__ import annotations

from geocal._support.messages import warn

_LONG = 600.0  # seconds


def warn_if_long(work: str, runs: float, seconds_each: float, advice: str) -> None:
    if (seconds := runs * seconds_each) >= _LONG:
        warn(
            f"{work} will take about {_in_words(seconds)} on one worker: some "
            f"{float(f'{runs:.2g}'):,.0f} runs of the model, at {_in_words(seconds_each)} each. "
            f"{advice}"
        )


def _in_words(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds:.2g} s"
