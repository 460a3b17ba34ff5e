"""The exported C as the controller of motulator's machine, linear and saturated.

Usage: python benchmarks/motulator_plant.py [MOTOR [FLUX_MAP]]
With FLUX_MAP, only the plant has that map. It needs the `bench` extra and a C compiler.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from isc_opt import InputError, Motor, load_motor
from isc_opt._maths import Array, Vec, to_phases
from isc_opt.blocks.assembly import Law
from isc_opt.blocks.records import leaves
from isc_opt.control.interface import Flag, Input, Output, has_flag
from isc_opt.export.host import exported_controller
from isc_opt.simulation.drive import true_motor
from isc_opt.simulation.runner import run
from isc_opt.simulation.scenario import Scenario, load_scenario, sample_profile

_INPUTS, _OUTPUTS = ([leaf.path for leaf in leaves(kind)] for kind in (Input, Output))
_STEPS = (0.3, 0.8, -0.8, 0.1)  # of the rated torque
_DWELL = 0.1  # s


def current_of_flux(motor: Motor) -> Callable[[Any], Any]:
    """The inverse of the motor's map as motulator takes it, on complex numbers: a fine spline."""
    from scipy.interpolate import RectBivariateSpline

    model, reach = motor.magnetics, 2 * motor.i_max
    ends = model.flux(Vec(np.array([-reach, reach, 0]), np.array([0, 0, reach])))
    psi_d, psi_q = np.linspace(ends.re[0], ends.re[1], 121), np.linspace(-1, 1, 241) * ends.im[2]
    i_h = model.current(Vec(*np.meshgrid(psi_d, psi_q, indexing="ij")))
    i_d, i_q = (RectBivariateSpline(psi_d, psi_q, part) for part in (i_h.re, i_h.im))
    return lambda psi: i_d.ev(psi.real, psi.imag) + 1j * i_q.ev(psi.real, psi.imag)


class _Controller:
    """A law in torque mode, with the interface of motulator's controllers."""

    def __init__(self, law: Law, motor: Motor, scenario: Scenario) -> None:
        self._law, self._motor, self._scenario, self._state = law, motor, scenario, law.state
        self.rows: list[list[float]] = []

    def __call__(self, drive: Any) -> tuple[float, Array]:
        motor, machine = self._motor, drive.machine
        t = np.array(len(self.rows) * motor.t_s)
        given = dict.fromkeys(_INPUTS, 0.0)
        known = dict(zip(("i_a", "i_b", "i_c"), machine.meas_currents(), strict=True)) | {
            "theta_e": np.angle(machine.state.exp_j_theta_m),
            "omega_e": self._scenario.omega_e[0][1],
            "u_dc": motor.u_dc,
            "torque_ref": sample_profile(self._scenario.torque or (), t),
            "mitigation_enabled": 1.0,
        }
        values = [float(value) for value in (given | known).values()]
        self._state, output = self._law.step(self._state, ca.DM(values), self._law.calibration)
        output = output.full().ravel()
        self.rows.append([*values[:3], float(machine.tau_M), output[_OUTPUTS.index("flags")]])
        return motor.t_s, output[:3]

    def post_process(self) -> None:
        """motulator calls it; the rows are complete as they are."""


def in_motulator(
    motor: Motor, scenario: Scenario, law: Law, i_s: Callable[[Any], Any] | None
) -> dict[str, Array]:
    """The samples of a healthy run at constant speed. `i_s` gives the current of a flux."""
    from motulator.drive import model
    from motulator.drive.utils import SynchronousMachinePars

    real = true_motor(motor, scenario)
    values = SynchronousMachinePars(real.pole_pairs, real.r_s, real.l_d, real.l_q, real.lambda_pm)
    speed = scenario.omega_e[0][1] / motor.pole_pairs
    drive = model.Drive(
        model.VoltageSourceConverter(u_dc=motor.u_dc),
        model.SynchronousMachine(values, i_s=i_s),
        model.ExternalRotorSpeed(lambda t: speed + 0 * t),
    )
    # Its gates are never off. The back-EMF as the first voltage stands in for that.
    emf = Vec.unit(0.5 * scenario.omega_e[0][1] * motor.t_s).times_j()
    emf = emf * (2 * real.lambda_pm * np.sin(0.5 * scenario.omega_e[0][1] * motor.t_s) / motor.t_s)
    drive.delay(0.5 + np.array(to_phases(emf)) / motor.u_dc)
    controller = _Controller(law, motor, scenario)
    model.Simulation(drive, controller).simulate(t_stop=scenario.duration - motor.t_s / 2)
    names = "i_a", "i_b", "i_c", "torque", "flags"
    return dict(zip(names, np.array(controller.rows).T, strict=True))


def compare(motor: Motor, flux_map: str | None = None) -> None:
    """Torque steps at half the typical speed, on both plants."""
    requests = motor.torque_rated * np.array(_STEPS)
    profile = [[(k + end) * _DWELL, value] for k, value in enumerate(requests) for end in (0, 1)]
    keys = {"mode": "torque", "omega_e": 0.5 * motor.omega_scale, "torque": profile}
    keys["imperfections"] = {"flux_map": flux_map}
    scenario = load_scenario({**keys, "duration": len(_STEPS) * _DWELL})
    real, law = true_motor(motor, scenario), exported_controller(motor, "isc-aware")
    peer_run = partial(
        in_motulator, motor, scenario, law, current_of_flux(real) if real.flux_map else None
    )
    start = time.process_time()
    peer = peer_run()
    peer_rate = scenario.duration / (time.process_time() - start)
    ours = np.concatenate([chunk["i_a_true"] for chunk in run(motor, scenario, law, native=True)])
    long, start = load_scenario({**keys, "duration": 20}), time.process_time()
    stopped = any([chunk["bridge"].any() for chunk in run(motor, long, law, native=True)])  # noqa: C419
    rate = long.duration / (time.process_time() - start)
    settled = [
        part[len(part) // 2 :].mean() for part in np.array_split(peer["torque"], len(_STEPS))
    ]
    apart = np.abs(ours - peer["i_a"]) / motor.i_max
    print(f"{motor.name}, on a plant with {'a' if real.flux_map else 'no'} flux map")
    print(f"  torque asked {np.round(requests, 2)}, made {np.round(settled, 2)} Nm")
    print(f"  peak current {np.abs(peer['i_a']).max() / motor.i_max:.2f} I_max", end="; ")
    print(f"alarm: {has_flag(peer['flags'], Flag.FAULT).any()}; stopped: {stopped}")
    print(f"  the plants' currents differ by {apart.max():.1e} I_max at most")
    print(f"  {rate:.1f} simulated s/s, {rate / peer_rate:.0f} times motulator's {peer_rate:.3f}")


def main(arguments: list[str]) -> None:
    if arguments:
        compare(load_motor(arguments[0]), *arguments[1:2])
        return
    compare(load_motor("salient"))
    real = load_motor("saturating")
    assert real.flux_map
    compare(real)
    compare(replace(real, flux_map=None), real.flux_map.file)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except InputError as error:
        sys.exit(str(error))
