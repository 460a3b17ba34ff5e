"""Running blocks of the law on numbers, without a plant."""

from dataclasses import replace

import casadi as ca
import numpy as np

from isc_opt._maths import Vec
from isc_opt.blocks.records import column, flatten, initial, symbolic, unflatten
from isc_opt.blocks.wiring import Task, block, owned_by
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration, calibrate
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.fast import Measurement
from isc_opt.control.tuning import Tuning
from isc_opt.machine import fault as model
from isc_opt.machine.discrete import short_circuit_current


class Chain:
    """Some blocks in a row. `records` holds what they read and write, from its initial values."""

    def __init__(self, motor, *steps, present=(), period=4):
        fixed = {Build: Build(motor), Tuning: initial(Tuning), Task: Task([], period)}
        blocks = [block(step, {*map(owned_by, steps), *present}) for step in steps]
        kinds = dict.fromkeys(k for b in blocks for k in (b.owns, *b.reads.values()))
        before = {kind: symbolic(kind) for kind in kinds if kind not in fixed}
        after = before | fixed
        for item in blocks:
            after[item.owns] = item.run(after)
        outputs = ca.densify(column(*(after[kind] for kind in before)))
        self._step = ca.Function("chain", [column(*before.values())], [outputs])
        self._start = {kind: initial(kind) for kind in before} | {Calibration: calibrate(motor)}
        self._kinds = list(before)
        self.reset()

    def reset(self):
        self.records = dict(self._start)
        return self

    def set(self, *records):
        self.records |= {type(record): record for record in records}
        return self

    def change(self, kind, /, **fields):
        return self.set(replace(self.records[kind], **fields))

    def run(self, times=1):
        values = np.array([x for kind in self._kinds for x in flatten(self.records[kind])], float)
        for _ in range(times):
            values = self._step(values)
        rest = iter(ca.DM(values).elements())
        self.records |= {kind: unflatten(kind, rest) for kind in self._kinds}
        return self

    def __getitem__(self, kind):
        return self.records[kind]


def measured(motor, omega_e):
    half = Vec.unit(0.5 * omega_e * motor.t_s)
    i_sc = short_circuit_current(omega_e, motor.r_s, motor.l_eq, motor.lambda_pm)
    known = {"omega_e": omega_e, "u_dc": motor.u_dc, "i_sc": i_sc, "good_steps": 3}
    return replace(initial(Measurement), half_turn=half, turn=half * half, **known)


def diagnosed(motor, fault, omega_e):
    """A confirmed short in the first winding, identified exactly."""
    theta_1, theta_2 = map(float, model.theta_f(motor, fault))
    known = {"kind": 1, "location": 1, "confirmed": 1, "axis": model.winding_axes(motor)[0]}
    known |= {"theta_1": theta_1, "theta_2": theta_2}
    short = replace(initial(Diagnosis), g_f=float(model.g_f(motor, fault, omega_e)), **known)
    admittance = short.admittance(measured(motor, omega_e).difference).abs()
    return replace(short, coupling=admittance * np.hypot(motor.r_s, omega_e * motor.l_eq))
