"""Running many independent tasks: here, on local processes, or on the caller's executor."""

from __future__ import annotations

import multiprocessing
import pickle
import time
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, Executor, as_completed
from contextlib import closing
from typing import Any

import cloudpickle
import loky

from geocal._support.checkpoints import Checkpoint
from geocal._support.messages import progress_bar, quiet
from geocal._support.threads import core_count, one_blas_thread, serial
from geocal.errors import GeocalError, InputError

# A concurrent.futures executor, a Dask client, or None for this machine's cores.
ExecutorLike = Any
Results = Generator[tuple[int, Any], None, None]

# Starting worker processes takes a few seconds, so shorter runs stay in this one.
_WORTH_WORKERS = 8.0


class _Task:
    """Runs alike wherever it is sent, and travels even if it holds a lambda."""

    def __init__(self, function: Callable[[int], Any]) -> None:
        self._function = function

    def __call__(self, index: int) -> tuple[int, Any]:
        with quiet(), serial(), one_blas_thread:
            return index, self._function(index)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (cloudpickle.dumps(self._function),)

    def can_travel(self) -> bool:
        try:
            self.__reduce__()
        except (pickle.PicklingError, TypeError):
            return False
        return True


def _unpack(packed: bytes) -> _Task:
    return _Task(pickle.loads(packed))


def run_tasks(
    function: Callable[[int], Any],
    count: int,
    label: str,
    *,
    executor: ExecutorLike = None,
    checkpoint: Checkpoint | None = None,
    progress: bool = True,
) -> list[Any]:
    """`function(index)` for each index below `count`, in order, skipping what is checkpointed."""
    done = {} if checkpoint is None else checkpoint.open()
    waiting = [index for index in range(count) if index not in done]
    task = _Task(function)
    results = (
        _locally(task, waiting) if executor is None else _on(_as_executor(executor), task, waiting)
    )
    try:
        with progress_bar(label, "fits", len(waiting), show=progress) as bar, closing(results):
            for index, result in results:
                done[index] = result
                bar.update()
                if checkpoint is not None:
                    checkpoint.save_now_and_then(done)
    except BrokenExecutor as error:
        advice = "Run again to resume." if checkpoint else "Give checkpoint= to be able to resume."
        raise GeocalError(f"A worker process died, perhaps for lack of memory. {advice}") from error
    finally:
        if checkpoint is not None:
            checkpoint.save(done)
    return [done[index] for index in range(count)]


def _as_executor(executor: ExecutorLike) -> Executor:
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise InputError("executor must be a concurrent.futures executor, a Dask client, or None.")
    return executor


def _locally(task: _Task, waiting: list[int]) -> Results:
    may_spread = (
        core_count() > 1 and not multiprocessing.current_process().daemon and task.can_travel()
    )
    started = time.monotonic()
    for finished, index in enumerate(waiting, 1):
        yield task(index)
        left = len(waiting) - finished
        seconds_left = (time.monotonic() - started) / finished * left
        if may_spread and left > 1 and seconds_left > _WORTH_WORKERS:
            # loky needs neither fork nor a main guard in the user's script.
            pool = loky.ProcessPoolExecutor(min(core_count(), left))
            try:
                yield from _on(pool, task, waiting[finished:], cancel=False)
            finally:
                pool.shutdown(kill_workers=True)
            return


def _on(executor: Executor, task: _Task, waiting: list[int], *, cancel: bool = True) -> Results:
    futures = [executor.submit(task, index) for index in waiting]
    try:
        for future in as_completed(futures):
            yield future.result()
    finally:
        for future in futures if cancel else ():
            future.cancel()
