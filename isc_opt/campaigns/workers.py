"""Where the cases run: this process, the local cores, or a Dask cluster."""

import math
import os
import threading
import time
from collections.abc import Generator
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import suppress
from typing import Any

# loky also ends its workers with psutil, and would otherwise need pgrep.
import psutil  # type: ignore[import-untyped, unused-ignore]

from isc_opt._errors import InputError
from isc_opt._version import VERSION
from isc_opt.campaigns.outcome import Outcome
from isc_opt.campaigns.plan import Plan
from isc_opt.campaigns.trial import try_cases

Batches = Generator[list[Outcome], None, None]

_BATCH_STEPS = 200_000  # about half a second
_PATIENCE = 10  # s, for a scheduler and its first worker
_RESTART = 30  # s, for a worker to come back once all are lost
_RESUME = "The finished cases are kept: run the same command to go on."


def _batches(plan: Plan, numbers: list[int]) -> list[list[int]]:
    size = min(math.ceil(_BATCH_STEPS * plan.motor.t_s / plan.duration), len(numbers) // 8 + 1)
    return [numbers[start : start + size] for start in range(0, len(numbers), size)]


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so they watch it."""

    def watch() -> None:
        if os.name == "posix":
            while os.getppid() == parent:
                time.sleep(1)
        else:  # there, a process keeps the number of a parent that has gone
            with suppress(psutil.NoSuchProcess):
                psutil.Process(parent).wait()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def run_locally(plan: Plan, numbers: list[int], workers: int | None) -> Batches:
    """Unlike multiprocessing, loky does not run the caller's script again in each worker."""
    from loky import ProcessPoolExecutor, cpu_count

    batches = _batches(plan, numbers)
    workers = min(workers or cpu_count(), len(batches))
    if workers <= 1:
        yield from (try_cases(plan, batch, VERSION) for batch in batches)
        return
    pool = ProcessPoolExecutor(
        workers, initializer=_end_with, initargs=(os.getpid(),), env={"OPENBLAS_NUM_THREADS": "1"}
    )
    try:
        futures = [pool.submit(try_cases, plan, batch, VERSION) for batch in batches]
        yield from (future.result() for future in as_completed(futures))
    except BrokenExecutor:
        raise InputError(f"a worker process was killed. {_RESUME}") from None
    finally:
        pool.shutdown(kill_workers=True)


def _has_workers(client: Any, patience: float) -> bool:
    with suppress(TimeoutError):
        client.wait_for_workers(1, timeout=patience)
    return bool(client.nthreads())


def _while_workers_last(client: Any, finished: Any) -> Batches:
    """Dask itself would wait for a new worker for ever."""
    asked = time.monotonic()
    while not finished.is_empty():
        if finished.has_ready():
            yield next(finished).result()
        elif time.monotonic() < asked + 1:
            time.sleep(0.02)
        elif _has_workers(client, _RESTART):
            asked = time.monotonic()
        else:
            raise InputError(
                f"the last Dask worker was lost, and none came back in {_RESTART:g} s. {_RESUME}"
            )


def run_on_cluster(plan: Plan, numbers: list[int], address: str) -> Batches:
    """Dask runs a lost worker's batches again elsewhere."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'isc-opt[cluster]'") from None
    try:
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
    try:
        if not _has_workers(client, _PATIENCE):
            raise InputError(f"the Dask scheduler at {address!r} has no workers")
        futures = [
            client.submit(try_cases, plan, batch, VERSION, pure=False)
            for batch in _batches(plan, numbers)
        ]
        yield from _while_workers_last(client, distributed.as_completed(futures, loop=client.loop))
    except InputError:
        raise
    except Exception as error:  # Dask hands on whatever went wrong on a worker or on the way
        raise InputError(
            f"the cluster failed ({type(error).__name__}: {error}). Each worker needs isc-opt "
            f"{VERSION} and a C compiler. {_RESUME}"
        ) from None
    finally:
        client.close()
