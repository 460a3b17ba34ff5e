"""The speeds, shorts and scenarios that a motor is verified on, derived from its parameters.

They are the paper's experiment, carried over: the same shares of base speed and rated torque,
and shorts that waste the same shares of the loss limit. For the paper's motor they are its own.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from isc_opt.control.calibration import calibrate, planned_u_dc, speed_bandwidth, with_margins
from isc_opt.machine import steady
from isc_opt.machine.fault import HEALTHY, Fault, largest_sigma
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Requests, Solutions, Strategy
from isc_opt.references.solvers.choice import exact_solver
from isc_opt.references.trajectories import speed_limit
from isc_opt.references.unbalanced.answer import Answer
from isc_opt.references.unbalanced.merge import in_firmware, with_ripple
from isc_opt.simulation.heating import as_in_the_file
from isc_opt.simulation.scenario import Scenario, load_scenario

_SPEED_SHARES = (0.72, 1.03)  # of base speed
_LOSS_SHARES = np.array([0.016815, 0.071661, 0.102267, 0.106033])  # at zero current
# On a very efficient motor, such shorts would move the current by less than a sensor resolves.
_LEAST_CURRENTS = np.array([1.2e-3, 1.8e-3, 2.4e-3, 2.5e-3])  # of I_max, at the terminals
_SIGMAS = (0.24, 0.36, 0.5, 0.75, 1.0)


class Cases(NamedTuple):
    motor: Motor
    speeds: tuple[float, float]  # rad/s
    sigma: float
    r_sc: tuple[float, ...]  # ohm, in the order of the steps

    @property
    def worst(self) -> Fault:
        return Fault(self.sigma, self.r_sc[-1])

    @property
    def wasteful(self) -> Fault:
        """The bolted short that wastes the most at base speed. Inductance chokes larger ones."""
        motor, top = self.motor, largest_sigma(self.motor)
        sigmas = np.geomspace(1e-3, 1, 100) * top
        losses = steady.fault_loss(motor, Fault(sigmas), motor.u_max, motor.omega_scale)
        return Fault(min(_rounded(sigmas[losses.argmax()], 2), top), 0.0)

    @property
    def hold(self) -> float:
        """Time, s, in which the diagnostics and the current loop settle at the lower speed."""
        cal = calibrate(self.motor)
        slowest = min(cal.window_rate, cal.weakening_rate * 4, cal.current_rate)
        return _rounded(max(100 / self.speeds[0], 64 * self.motor.t_s / slowest), 2)

    @property
    def speed_hold(self) -> float:
        """Time, s, in which the speed loop settles too."""
        return _rounded(max(self.hold, 16 / speed_bandwidth(self.motor)), 2)

    @property
    def mildest_loss(self) -> tuple[float, float]:
        """W that the first short would waste by the paper's share, and W that it does."""
        motor, omega_e = self.motor, self.speeds[0]
        short = Fault(self.sigma, self.r_sc[0])
        wasted = steady.fault_loss(motor, short, omega_e * motor.lambda_pm, omega_e)
        return float(_LOSS_SHARES[0] * motor.p_res_max), float(wasted)

    def _requests(
        self, omega_e: float, torque: float, fault: Fault, u_dc: float | None
    ) -> Requests:
        dc_link = planned_u_dc(self.motor, u_dc or self.motor.u_dc, omega_e)
        return Requests.of(with_margins(self.motor), omega_e, torque, fault, dc_link)

    def balanced(
        self,
        omega_e: float,
        torque: float,
        fault: Fault,
        strategy: Strategy = "isc-aware",
        u_dc: float | None = None,
    ) -> Solutions:
        """The strategy's own answer, with the voltage and limits that the firmware plans with."""
        motor, requests = with_margins(self.motor), self._requests(omega_e, torque, fault, u_dc)
        return exact_solver(motor, strategy).solve(motor, requests, strategy)

    def optimum(
        self,
        omega_e: float,
        torque: float,
        fault: Fault,
        strategy: Strategy = "isc-aware",
        u_dc: float | None = None,
    ) -> Answer:
        """What the firmware aims for under its fixed limits, with the negative sequence."""
        motor = replace(with_margins(self.motor), thermal=None)
        requests = self._requests(omega_e, torque, fault, u_dc)
        balanced = self.balanced(omega_e, torque, fault, strategy, u_dc)
        return in_firmware(
            motor, requests, with_ripple(motor, requests, balanced, strategy), strategy
        )

    def reach(self, omega_e: float, sign: float, u_dc: float | None = None) -> float:
        """The largest balanced torque of that sign, Nm, with the worst short."""
        return _reach(self, omega_e, sign, u_dc)

    def scenario(self, phase: str, r_sc: Sequence[float], hold: float, **keys: Any) -> Scenario:
        """Healthy for one hold, then each resistance for another."""
        steps = [
            {"t": hold * number, "phase": phase, "sigma": self.sigma, "r_sc": value}
            for number, value in enumerate(r_sc, start=1)
        ]
        return load_scenario({"duration": hold * (len(steps) + 1), "fault": steps, **keys})

    def steady(self, scenario: Scenario) -> Scenario:
        """With the resistance and the limits that `optimum` has, whatever the temperature."""
        return scenario.model_copy(update={"thermal": as_in_the_file(self.motor)})


# A solve on a flux map is slow, and many checks ask for the same ones.
@lru_cache(maxsize=32)
def _reach(cases: Cases, omega_e: float, sign: float, u_dc: float | None) -> float:
    beyond = 2 * sign * cases.motor.torque_rated
    return float(cases.balanced(omega_e, beyond, cases.worst, u_dc=u_dc).torque[0])


@lru_cache(maxsize=1)
def top_speed(motor: Motor) -> float:
    """rad/s, up to which the healthy motor is run: within its range, and clear of its limit."""
    return min(motor.omega_e_max, 0.95 * speed_limit(motor, HEALTHY))


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _shorts(motor: Motor, omega_e: float) -> tuple[float, tuple[float, ...]]:
    r_sc = motor.r_s * np.geomspace(1e6, 1e-4, 4000)
    sigmas = (motor.overrides.sigma,) if motor.overrides.sigma else _SIGMAS
    emf = omega_e * motor.lambda_pm
    shares = {
        sigma: steady.fault_loss(motor, Fault(sigma, r_sc), emf, omega_e) / motor.p_res_max
        for sigma in sigmas
    }
    targets = np.maximum(_LOSS_SHARES, 0.75 * _LEAST_CURRENTS * motor.i_max * emf / motor.p_res_max)
    enough = [sigma for sigma in sigmas if shares[sigma].max() > targets[-1]]
    sigma = enough[0] if enough else max(sigmas, key=lambda value: shares[value].max())
    # The loss peaks where R_f = omega_e L_f; the steps come from the high-resistance side.
    rising = slice(int(shares[sigma].argmax()) + 1)
    targets *= 1.0 if enough else 0.9 * shares[sigma].max() / targets[-1]
    found = np.interp(targets, shares[sigma][rising], r_sc[rising])
    return sigma, motor.overrides.r_sc or tuple(_rounded(value, 3) for value in found)


def derive_cases(motor: Motor) -> Cases:
    low, high = (_rounded(share * motor.omega_scale, 2) for share in _SPEED_SHARES)
    if motor.overrides.omega_e:
        low, high = motor.overrides.omega_e, motor.overrides.omega_e * high / low
    return Cases(motor, (low, min(high, motor.omega_e_max)), *_shorts(motor, low))
