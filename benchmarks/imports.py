"""Starting up, against the two libraries that geocal extends."""

import subprocess
import sys

import numpy as np

from benchmarks.harness import Row, timed

PEER = "import xarray, rioxarray"
WORK = {
    "`import geocal`": ["-c", "import geocal"],
    "`geocal --help`": ["-m", "geocal", "--help"],
    "importing, and then loading every name": ["-c", "from geocal import *"],
}


def _seconds(arguments):
    command = [sys.executable, *arguments]
    return timed(lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True))[1]


def imports(options):
    """Fresh processes take turns, so that a busy moment slows them all."""
    runs = [["-c", PEER], *WORK.values()]
    # The first round writes the bytecode, and is not counted.
    theirs, *ours = np.median([[_seconds(run) for run in runs] for _ in range(6)][1:], axis=0)
    for work, seconds in zip(WORK, ours, strict=True):
        yield Row(work, seconds, f"`{PEER}`", theirs, f"{seconds / theirs:.2f} times as long")


BENCHMARKS = [imports]
