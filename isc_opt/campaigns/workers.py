"""Where the cases run: this process, the local cores, or a Dask cluster."""

import math
import os
import threading
import time
from collections.abc import Generator
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import suppress

from isc_opt._errors import InputError
from isc_opt._version import VERSION
from isc_opt.campaigns.outcome import Outcome
from isc_opt.campaigns.plan import Plan
from isc_opt.campaigns.trial import try_cases

Batches = Generator[list[Outcome], None, None]

_BATCH_STEPS = 200_000  # about half a second
_PATIENCE = 10  # s, for a scheduler and its first worker
_RESUME = "The finished cases are kept: run the same command to go on."


def _batches(plan: Plan, numbers: list[int]) -> list[list[int]]:
    size = min(math.ceil(_BATCH_STEPS * plan.motor.t_s / plan.duration), len(numbers) // 8 + 1)
    return [numbers[start : start + size] for start in range(0, len(numbers), size)]


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so they watch it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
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
        with suppress(TimeoutError):
            client.wait_for_workers(1, timeout=_PATIENCE)
        if not client.nthreads():
            raise InputError(f"the Dask scheduler at {address!r} has no workers")
        futures = [
            client.submit(try_cases, plan, batch, VERSION, pure=False)
            for batch in _batches(plan, numbers)
        ]
        yield from (
            future.result() for future in distributed.as_completed(futures, loop=client.loop)
        )
    except InputError:
        raise
    except Exception as error:  # Dask hands on whatever went wrong on a worker or on the way
        raise InputError(
            f"the cluster failed ({type(error).__name__}: {error}). Each worker needs isc-opt "
            f"{VERSION} and a C compiler. {_RESUME}"
        ) from None
    finally:
        client.close()
