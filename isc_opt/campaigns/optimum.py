"""What the motor of a case could do at best, as it was drawn."""

from dataclasses import replace

from isc_opt.control.calibration import planned_u_dc, with_margins
from isc_opt.machine import steady
from isc_opt.machine.fault import HEALTHY, Fault
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Requests, Solutions, unshaped
from isc_opt.references.solvers.choice import solve_exactly
from isc_opt.references.unbalanced.answer import Answer, firmware_answer
from isc_opt.simulation.drive import true_motor
from isc_opt.simulation.scenario import Scenario


def last_request(scenario: Scenario) -> tuple[float, float]:
    """The speed, rad/s, and the torque request or the load, Nm, at the end."""
    return scenario.omega_e[-1][1], (scenario.torque or scenario.load or ((0.0, 0.0),))[-1][1]


def drawn_motor(motor: Motor, scenario: Scenario) -> Motor:
    """The true motor, with the limits that the firmware aims at."""
    real = true_motor(with_margins(motor), scenario)
    # The firmware's loss limit is one on the current squared, so it moves with R_s.
    return replace(real, p_res_limit=motor.p_res_limit and motor.p_res_limit * real.r_s / motor.r_s)


def _requests(motor: Motor, scenario: Scenario, fault: Fault, omega_e: float) -> Requests:
    dc_link = planned_u_dc(motor, scenario.u_dc[-1][1] if scenario.u_dc else motor.u_dc, omega_e)
    torque = last_request(scenario)[1]
    return Requests.of(drawn_motor(motor, scenario), omega_e, torque, fault, dc_link)


def optimum(motor: Motor, scenario: Scenario, fault: Fault, omega_e: float) -> Solutions:
    """The balanced one, for the last torque request, at `omega_e`, rad/s."""
    real = drawn_motor(motor, scenario)
    strategy = unshaped(scenario.strategy) if real.salient else scenario.strategy
    return solve_exactly(real, _requests(motor, scenario, fault, omega_e), strategy)


def ordered_optimum(motor: Motor, scenario: Scenario, fault: Fault, omega_e: float) -> Answer:
    """The same with the negative sequence, and with the firmware's limits in their order."""
    real = replace(drawn_motor(motor, scenario), thermal=None)  # a case keeps the fixed limits
    return firmware_answer(real, _requests(motor, scenario, fault, omega_e))


def fault_loss(motor: Motor, scenario: Scenario, fault: Fault) -> float:
    """W that a short wastes at the healthy drive's voltage, so that no verdict moves it."""
    real, (omega_e, _) = drawn_motor(motor, scenario), last_request(scenario)
    u = steady.voltage(real, optimum(motor, scenario, HEALTHY, omega_e).i_h, omega_e).abs()
    return float(steady.fault_loss(real, fault, u, omega_e)[0])
