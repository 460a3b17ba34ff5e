"""Two ways to step the closed loop, with the same results: machine code, and CasADi's evaluator."""

import ctypes
from functools import lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Any, Protocol

import casadi as ca
import numpy as np

from isc_opt._maths import Array
from isc_opt._native import build_library, evaluate, find_compiler, library_of
from isc_opt.blocks.assembly import Law

_ROUNDS = (256, 16, 1)  # in one call of the evaluator


class Engine(Protocol):
    def advance(self, state: Array, parameters: Array, stimulus: Array, start: int) -> Array:
        """Take a step for each row of `stimulus`, from step `start`, and update `state` in place.

        Gives a row for each step: the controller's input and output, and the truth.
        """


class _Loop(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("sense", "control", "actuate")),
        *((f"size_{k}", ctypes.c_longlong) for k in range(6)),
        *((name, ctypes.c_void_p) for name in ("calibration", "spare", "arg", "res", "iw", "w")),
    )


@lru_cache(maxsize=64)
def _address(function: ca.Function, library: Path | None = None) -> int | None:
    loaded = ctypes.CDLL(str(library or library_of(function)))
    return ctypes.cast(getattr(loaded, function.name()), ctypes.c_void_p).value


class _Compiled:
    def __init__(
        self, compiler: tuple[str, ...], sense: ca.Function, actuate: ca.Function, law: Law
    ) -> None:
        source = (files("isc_opt.simulation") / "loop.c").read_text(encoding="utf-8")
        self._run = ctypes.CDLL(str(build_library(compiler, {"loop.c": source}))).run_loop
        self._run.argtypes, self._run.restype = [ctypes.c_void_p] * 5 + [ctypes.c_longlong], None
        states = sense.numel_in(0), law.step.numel_in(0)
        columns = sense.numel_out(0), law.step.numel_out(1), actuate.numel_out(1)
        work = max(
            f.sz_arg() + f.sz_res() + f.sz_iw() + f.sz_w() for f in (sense, law.step, actuate)
        )
        self._width = sum(columns)
        self._arrays = [law.calibration, np.zeros(sum(states)), *np.zeros((4, work))]
        self._loop = _Loop(
            *(_address(sense), _address(law.step, law.library), _address(actuate)),
            *(*states, sense.numel_in(1), *columns),
            *(array.ctypes.data for array in self._arrays),
        )

    def advance(self, state: Array, parameters: Array, stimulus: Array, start: int) -> Array:
        values = np.empty((len(stimulus), self._width))
        arrays = state, parameters, np.ascontiguousarray(stimulus), values
        self._run(ctypes.addressof(self._loop), *(a.ctypes.data for a in arrays), len(stimulus))
        return values


class _Interpreted:
    """A whole round of the schedule is one expression, with the run's constants folded in."""

    def __init__(
        self, sense: ca.Function, actuate: ca.Function, law: Law, fixed: tuple[float, ...]
    ) -> None:
        self._parts, self._fixed = (sense, actuate, law), fixed
        self._turns = law.turns() or (law.step,)
        self._functions: dict[tuple[Any, ...], ca.Function] = {}

    def _steps(self, turns: tuple[ca.Function, ...]) -> ca.Function:
        sense, actuate, law = self._parts
        hardware, memory = ca.SX.sym("x", sense.numel_in(0)), ca.SX.sym("z", len(law.state))
        stimuli = ca.SX.sym("stimuli", sense.numel_in(1), len(turns))
        changing = ca.SX.sym("parameters", sense.numel_in(2) - len(self._fixed))
        inputs, rows = [ca.vertcat(hardware, memory), stimuli, changing], []
        parameters = ca.vertcat(*self._fixed, changing)
        for turn, stimulus in zip(turns, ca.horzsplit(stimuli), strict=True):
            given = sense(hardware, stimulus, parameters)
            memory, output = turn(memory, given, law.calibration)
            hardware, truth = actuate(hardware, stimulus, output[: actuate.numel_in(2)], parameters)
            rows.append(ca.vertcat(given, output, truth))
        outputs = [ca.densify(ca.vertcat(hardware, memory)), ca.densify(ca.horzcat(*rows))]
        return ca.Function("steps", inputs, outputs, {"cse": True})

    def _function(self, turn: int | None, rounds: int) -> ca.Function:
        if (turn, rounds) not in self._functions:
            if rounds > 1:
                function = self._function(None, 1).mapaccum("rounds", rounds, {"base": -1})
            else:
                function = self._steps(self._turns if turn is None else (self._turns[turn],))
            self._functions[turn, rounds] = function
        return self._functions[turn, rounds]

    def advance(self, state: Array, parameters: Array, stimulus: Array, start: int) -> Array:
        done, blocks, size = 0, [], len(self._turns)
        while left := len(stimulus) - done:
            turn = (start + done) % size
            rounds = 0 if turn else next((n for n in _ROUNDS if n * size <= left), 0)
            function = self._function(None, rounds) if rounds else self._function(turn, 1)
            count, changing = rounds * size or 1, parameters[len(self._fixed) :]
            given = stimulus[done : done + count], np.tile(changing, (rounds or 1, 1))
            states, values = evaluate(function, state, *given)
            state[:], done = states[-1], done + count
            blocks.append(values)
        return np.concatenate(blocks)


_compiled = lru_cache(maxsize=32)(_Compiled)
_interpreted = lru_cache(maxsize=16)(_Interpreted)


def engine(
    sense: ca.Function, actuate: ca.Function, law: Law, fixed: tuple[float, ...], native: bool
) -> Engine:
    """`fixed` are the leading parameters, which stay as they are for the whole run."""
    if (native or law.library) and (compiler := find_compiler()):
        return _compiled(compiler, sense, actuate, law)
    return _interpreted(sense, actuate, law, fixed)
