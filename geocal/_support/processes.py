"""Running another program, so that nothing that it starts is left behind."""

from __future__ import annotations

import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from geocal._support.leases import is_withdrawn

STDOUT, STDERR = "stdout.txt", "stderr.txt"
# Seconds between looks at a running program.
LOOK_EVERY = 0.1

# If we are killed outright we can end nothing, but the guard's input then closes.
_GUARD = "import os, sys; sys.stdin.read(); os.killpg(int(sys.argv[1]), 9)"


def run_program(command: Sequence[str], folder: Path, timeout: float | None) -> int | None:
    """The exit status, or None after `timeout` seconds. What it prints is kept in `folder`."""
    deadline = time.monotonic() + (timeout or math.inf)
    descendants: set[psutil.Process] = set()
    with ExitStack() as stack:
        _stop_if_withdrawn()
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=_environment(folder),
            stdin=subprocess.DEVNULL,
            stdout=stack.enter_context((folder / STDOUT).open("wb")),
            stderr=stack.enter_context((folder / STDERR).open("wb")),
            start_new_session=True,
        )
        stack.callback(_end, process, descendants)
        if os.name == "posix":
            guard = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _GUARD, str(process.pid)],
                stdin=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            stack.enter_context(guard)
            stack.callback(guard.kill)
        while (left := deadline - time.monotonic()) > 0:
            with suppress(subprocess.TimeoutExpired):
                return process.wait(min(left, LOOK_EVERY))
            _stop_if_withdrawn()
            # One that leaves the process group can be found only while its parent lives.
            with suppress(psutil.Error):
                descendants.update(psutil.Process(process.pid).children(recursive=True))
        return None


def _stop_if_withdrawn() -> None:
    if is_withdrawn():
        raise CancelledError


def _end(process: subprocess.Popen[bytes], descendants: set[psutil.Process]) -> None:
    if os.name == "posix":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    for each in descendants:
        with suppress(psutil.Error):
            each.kill()
    process.wait()


def _environment(folder: Path) -> dict[str, str]:
    """Ours, but with a decimal point: in some locales C reads 1.5 as 1."""
    environment = dict(os.environ)
    if everything := environment.pop("LC_ALL", None):
        environment = {key: value for key, value in environment.items() if key[:3] != "LC_"}
        environment["LANG"] = everything
    return environment | {"LC_NUMERIC": "C", "PWD": str(folder)}
