"""Timing, checking and reporting."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

import geocal


class Absent(Exception):
    """A peer or a data set is not on this machine."""


@dataclass
class Row:
    """One line of the report. Without a peer, `note` carries the result."""

    work: str
    seconds: float
    peer: str = ""
    peer_seconds: float | None = None
    note: str = ""

    def __str__(self):
        theirs = ratio = ""
        if self.peer_seconds is not None:
            theirs, ratio = duration(self.peer_seconds), f"{self.peer_seconds / self.seconds:,.1f}×"
        cells = [self.work, duration(self.seconds), self.peer, theirs, ratio, self.note]
        return f"| {' | '.join(cells)} |"


HEADER = "| work | geocal | peer | its time | ratio | notes |\n|---|---|---|---|---|---|"


def data_folder(options):
    if options.data is None:
        raise Absent("give --data")
    return options.data.resolve()


def kelud(options):
    return geocal.datasets.kelud(data_folder(options) / "data/kelud")


def duration(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"


def timed(function, repeats=1):
    """The last result, and the median time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return result, float(np.median(times))


def against(work, seconds, peer, measure):
    """A row for one peer. `measure` gives its time and a note, or finds it absent."""
    try:
        return Row(work, seconds, peer, *measure())
    except (Absent, ImportError) as reason:
        return Row(work, seconds, peer, note=f"absent: {reason}")


def agreement(ours, theirs, tolerance):
    """A time counts only if the answers agree."""
    difference = float(np.max(np.abs(np.asarray(ours) / np.asarray(theirs) - 1)))
    if not difference <= tolerance:
        raise AssertionError(f"The answers differ by {difference:.2g}, over {tolerance:g}.")
    return f"agree within {difference:.0e}"


@contextmanager
def one_thread():
    before = dict(os.environ)
    os.environ["GEOCAL_THREADS"] = "1"
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def in_new_process(module, function, *arguments, environment=None):
    """The numbers that a function returns, then the peak memory of its process in GB."""
    code = (
        f"from benchmarks import harness, {module}\n"
        f"print(*{module}.{function}(*{arguments!r}), harness.peak_memory())"
    )
    output = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | (environment or {}),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return [float(word) for word in output.stdout.split()]


def peak_memory():
    if sys.platform == "linux":
        # The usual figure would include the parent's memory at the time of the fork.
        with open("/proc/self/status") as status:  # noqa: PTH123
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e9
    import psutil

    memory = psutil.Process().memory_info()
    return getattr(memory, "peak_wset", np.nan) / 1e9
