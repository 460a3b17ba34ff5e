"""Jobs in processes of their own, so that they can be cancelled and hold up no browser tab."""

import atexit
import inspect
import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal

import psutil  # type: ignore[import-untyped, unused-ignore]

from isc_opt import InputError, SolverError

State = Literal["running", "finished", "failed", "cancelled"]

_SPAWN = multiprocessing.get_context("spawn")  # Windows has no other, and threads make fork unsafe
_MAX_IDLE = 2  # a worker that is used again has its imports and its controller ready
_TICK = 0.1  # s


def _end_children(pid: int) -> None:
    """Such as a compiler, or the processes of a campaign."""
    with suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                child.terminate()


def _end_with_server(folder: str) -> None:
    """A server that is killed cannot stop its workers, so they watch it."""
    server = multiprocessing.parent_process()
    assert server is not None
    server.join()
    _end_children(os.getpid())
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _answer(pipe: Any, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    last = "", 0.0

    def progress(message: str, share: float) -> None:
        nonlocal last
        if message != last[0] or time.monotonic() > last[1] + _TICK:
            last = message, time.monotonic()
            pipe.send(("running", (message, share)))

    options = {"progress": progress} if "progress" in inspect.signature(function).parameters else {}
    try:
        pipe.send(("finished", function(*arguments, **options)))
    except (InputError, SolverError) as error:
        pipe.send(("failed", str(error)))
    except Exception as error:
        traceback.print_exc()
        cause = f"{type(error).__name__}: {error}"
        pipe.send(("failed", f"An unexpected error, {cause}. The app's terminal has the details."))


def _serve(pipe: Any, folder: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl+C is the server's to handle
    tempfile.tempdir = os.environ["TMPDIR"] = folder
    # loky cleans up after a cancelled campaign, and would say so in the terminal.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    watch = threading.Thread(target=_end_with_server, args=(folder,))
    watch.start()
    with suppress(EOFError, OSError):
        while True:
            _answer(pipe, *pipe.recv())
    watch.join()


class _Worker:
    def __init__(self) -> None:
        self._folder = tempfile.mkdtemp(prefix="isc-opt-")  # for what a cancelled job leaves
        self.pipe, far_end = _SPAWN.Pipe()
        # No daemon, as that could not start the processes of a campaign.
        self.process = _SPAWN.Process(target=_serve, args=(far_end, self._folder), daemon=False)
        self.process.start()
        far_end.close()
        atexit.register(self.end)

    def end(self) -> None:
        atexit.unregister(self.end)
        if self.process.is_alive() and self.process.pid:
            with suppress(psutil.Error):  # or it could start another child meanwhile
                psutil.Process(self.process.pid).suspend()
            _end_children(self.process.pid)
            self.process.kill()
        self.process.join()
        shutil.rmtree(self._folder, ignore_errors=True)


_idle: list[_Worker] = []
_lock = threading.Lock()


def _take_worker() -> _Worker:
    with _lock:
        while _idle:
            if (worker := _idle.pop()).process.is_alive():
                return worker
            worker.end()
        return _Worker()


def _give_back(worker: _Worker) -> None:
    with _lock:
        _idle.append(worker)
        if len(_idle) > _MAX_IDLE:
            _idle.pop(0).end()


class Job:
    """`function(*arguments)`, started at once. It gets `progress` too, if it has that parameter."""

    def __init__(self, function: Callable[..., Any], *arguments: Any, context: Any = None) -> None:
        self.call, self.context = (function, arguments), context
        self.state: State = "running"
        self.progress = "Starting", 0.0  # what is being done, and the share done
        self.value: Any = None  # the result, or why it failed
        self._cancelled = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def running(self) -> bool:
        return self.state == "running"

    def wait(self, seconds: float) -> None:
        self._thread.join(seconds)

    def cancel(self) -> None:
        self._cancelled = True

    def _follow(self, worker: _Worker) -> tuple[State, Any]:
        worker.pipe.send(self.call)
        while not self._cancelled:
            if worker.pipe.poll(_TICK):
                state, value = worker.pipe.recv()
                if state != "running":
                    return state, value
                self.progress = value
            elif not worker.process.is_alive():
                raise EOFError
        return "cancelled", None

    def _run(self) -> None:
        worker, reusable = None, False
        state: State = "failed"
        try:
            worker = _take_worker()
            state, self.value = self._follow(worker)
            reusable = state != "cancelled"
        except (EOFError, ConnectionError):
            self.value = "The job's process ended without an answer. It may have run out of memory."
        except Exception as error:
            self.value = f"The job could not be run: {error}"
        if worker:
            (_give_back if reusable else _Worker.end)(worker)
        self.state = state
